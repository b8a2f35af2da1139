"""The page's style sheet, for a laptop, a phone and paper."""

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; print-color-adjust: exact }
h1 { font-size: 1rem; color: #555; margin: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .6rem; border-bottom: 1px solid #ddd; break-after: avoid }
.headline { font-size: 1.5rem; font-weight: 600; line-height: 1.25; margin: .3rem 0 .6rem }
.warning { background: #fff4e0; border-left: 4px solid #D55E00; padding: .5rem .8rem;
  margin: .5rem 0 }
.note, figcaption, footer, .key { color: #555; font-size: .9rem }
.note, .key { margin: .3rem 0 } .note { break-after: avoid }
small { opacity: .75 }
.figures { display: grid; gap: 1.2rem 1.5rem; margin: .8rem 0;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0; min-width: 0; break-inside: avoid } .wide { grid-column: 1 / -1 }
svg { display: block; width: 100%; margin: 0 auto .3rem; font-size: 12px }
text { fill: #333 } .blocky { image-rendering: pixelated }
.names text { font-weight: 700; fill: #111; stroke: #fff; stroke-width: 3px; paint-order: stroke;
  stroke-linejoin: round }
.trace, .mean { stroke-linecap: round; stroke-linejoin: round } .trace { opacity: .8 }
.mean { stroke-width: 1.5 }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(10rem, 1fr)) }
.scroll { overflow-x: auto }
.swatch { display: inline-block; width: .75em; height: .75em; border-radius: 50%;
  margin-right: .4em }
.key > span, .list > span { display: inline-block; margin-right: .7em }
.list > span { white-space: nowrap }
.beside { display: flex; flex-wrap: wrap; gap: 0 1.5rem; align-items: start }
.beside figure { flex: 1 1 24rem; max-width: 33rem; margin-top: .6rem }
.long { max-height: 32rem }
.rows { overflow: auto; margin: .6rem 0; width: fit-content; max-width: 100% }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .15rem .7rem; border-bottom: 1px solid #eee }
th { position: sticky; top: 0; background: #f3f3f3 } tr { break-inside: avoid }
.words { text-align: left; white-space: nowrap }
.left th, .left td, .counts th:first-child { text-align: left } .left td { vertical-align: top }
.counts th, .counts td { padding: .15em .4em }
.counts th { vertical-align: bottom } .upright { writing-mode: vertical-rl }
.parts { max-width: 100% }
.share { min-width: 4rem; background: linear-gradient(90deg, #cfe5f3 var(--p), #fff0 0)
  content-box }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem 1rem } dd { margin: 0 }
dt { color: #555 } footer { margin-top: 2rem }
@media (max-width: 30rem) { body { margin: 1rem auto } th, td { padding: .15rem .4rem }
  table { font-size: .8rem } .counts .words { white-space: normal }
  .rows, .scroll { background: linear-gradient(270deg, #fff 40%, #fff0) right / 3rem
    local no-repeat, linear-gradient(270deg, #0005, #0000) right / .8rem no-repeat }
  dl { display: block } dd { margin-bottom: .4rem } }
@media print { html { font-size: 12px } body { font-size: 1rem; margin: 0; padding: 0 }
  .beside { display: block } .beside figure { width: 50% }
  .rows { max-height: none; overflow: visible } th { position: static }
  .figures { grid-template-columns: 1fr 1fr } .scroll svg { min-width: 0 !important }
  .figures:has(.wide) { display: block } .wide { margin-bottom: 1rem }
  .words { white-space: normal } .counts { font-size: .8rem } }
"""
