"""Take each part out of the search in turn, and see what that costs against salso.

    python benchmarks/ablation.py FOLDER [--seeds 100 106] [PART...]

FOLDER is as for quality.py. The work that a part leaves goes to the others. The line "another seed"
shows how much of a difference is chance.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from quality import generated, judge

from jaxclust._search.local import kicks, small_kicks
from jaxclust._search.local.tuning import BY_EFFORT

NAMED = [
    "small",
    *(name for name, kick in kicks.KICKS.items() if not kick.is_small),
    *small_kicks.KINDS,
]

PARTS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "another seed": {},
    "second start": {"starts": 1},
    "other draws": {"descents": 1},
    "replacement": {"replacement": 10**6},
    "adaptation": {"credit": 0},
    **{name: {"without": (name,)} for name in NAMED},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "parts", nargs="*", help=f"any of {', '.join(PARTS)}; a+b is two kicks at once"
    )
    parser.add_argument("--seeds", nargs=2, type=int, default=(100, 106), metavar=("FROM", "TO"))
    parser.add_argument("--skip", default="none", help="a kind of problem to leave out")
    args = parser.parse_intermixed_args()
    cases, whole = generated(range(*args.seeds), args.folder), BY_EFFORT["default"]
    cases = [case for case in cases if not case.name.startswith(args.skip)]
    for part in args.parts or PARTS:
        if not set(names := tuple(part.split("+"))) <= set(PARTS):
            parser.error(f"unknown part {part!r}")
        BY_EFFORT["default"] = replace(whole, **PARTS.get(part, {"without": names}))
        judge(part, cases, seed=int(part == "another seed"))


if __name__ == "__main__":
    main()
