"""Draw the README's figure from generated draws: python docs/figures/overview.py"""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import jaxclust as jc
from jaxclust import plot


def main() -> None:
    draws, _ = jc.simulate_draws(n_items=5000, n_clusters=5, separation=4.0, seed=1)
    fit = jc.estimate(draws, max_clusters=5)
    figure = Figure((11, 3.4), dpi=110, layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    panels = {
        "Which items go together": plot.heatmap,
        "Where the doubt lies": partial(plot.item_map, coordinates="islands"),
        "How sure each item is": plot.confidence,
    }
    for ax, (title, draw) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        draw(fit, draws, ax=ax).set_title(title)
    path = Path(__file__).with_suffix(".png")
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    main()
