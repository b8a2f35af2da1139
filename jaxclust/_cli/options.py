"""The flags for a loss and a search, shared by the commands that take them."""

import argparse
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxclust._cli import own_code
from jaxclust._cli.messages import flag
from jaxclust._runtime.checks import int_if_whole
from jaxclust._search.methods import NAMES as METHODS

if TYPE_CHECKING:
    from jaxclust._losses import AnyLoss

LOSSES = ("pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", "vi_lb")
"""`_losses.NAMES`, which `--help` cannot import without JAX."""

EFFORTS = ("quick", "default", "thorough")

CLUSTERINGS = "an -o file of `estimate`, a column of labels, or a clustering in each row"

Changes = Mapping[str, Mapping[str, Any]]
"""For some flags, keywords of `add_argument` that replace the usual ones."""

_SEARCH = (
    "method",
    "effort",
    "n_clusters",
    "min_cluster_size",
    "seed",
    "time_limit",
    "memory_limit",
)


def whole(least: int, **words: Any) -> Callable[[str], Any]:
    """A parser of whole numbers from `least` up, and of `words` that stand for other values."""

    def parse(text: str) -> Any:
        if text.lower() in words:
            return words[text.lower()]
        value = int(text) if text.isdecimal() else int_if_whole(number(text))  # R writes 1e+05
        if isinstance(value, int) and value >= least:
            return value
        others = "".join(f" or {word!r}" for word in words)
        raise argparse.ArgumentTypeError(
            f"must be a whole number of at least {least}{others}, got {text!r}"
        )

    return parse


def number(text: str) -> float:
    """`text` as a float, or NaN, which fails every test of range."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def positive(text: str) -> float:
    if not 0 < number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number above 0, got {text!r}")
    return float(text)


def cost(text: str) -> float:
    if not 0 <= number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a finite number of at least 0, got {text!r}")
    return float(text)


def share(text: str) -> float:
    if not 0 <= number(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 0 and below 1, got {text!r}")
    return float(text)


def size(text: str) -> int:
    """Bytes from text.

    >>> size("4GB"), size("1.5 MiB"), size("2g"), size("1e6")
    (4000000000, 1572864, 2000000000, 1000000)
    """
    if match := re.fullmatch(r"([\d.e+]+) *(?:([kmgt])(i?))?b?", text.strip().lower()):
        power = " kmgt".index(match[2] or " ")
        if 1 <= (n_bytes := number(match[1]) * (1024 if match[3] else 1000) ** power) < math.inf:
            return int(n_bytes)
    raise argparse.ArgumentTypeError(f"must be a size such as 4GB or 500MiB, got {text!r}")


class OursOrOwn(tuple[str, ...]):
    """The choices of a flag that also takes MODULE:NAME."""

    def __contains__(self, name: Any) -> bool:
        return super().__contains__(name) or own_code.is_own(name)


def _name(text: str) -> str:
    return text.strip() if own_code.is_own(text) else text.strip().lower()


def names_from(choices: Sequence[str], noun: str) -> Callable[[str], list[str]]:
    """A parser of "all", or of some of `choices` with commas between."""

    def parse(text: str) -> list[str]:
        names = [*map(_name, text.split(","))]
        if names == ["all"]:
            return list(choices)
        if unknown := [name for name in names if name not in choices]:
            raise argparse.ArgumentTypeError(
                f"unknown {noun} {unknown[0]!r}: choose from {', '.join(choices)}, or all"
            )
        return names

    return parse


def _add(group: Any, name: str, changes: Changes | None, **usual: Any) -> None:
    group.add_argument(name, **{**usual, **(changes or {}).get(name, {})})


def add_loss_options(
    parser: argparse.ArgumentParser,
    *,
    several: bool = False,
    default: str | None = None,
    changes: Changes | None = None,
) -> None:
    """Add `--loss`, for one loss or for several, and the costs."""
    group = parser.add_argument_group("the loss")
    listed = f"{', '.join(LOSSES)} (default: {default or 'pear'}), or your own as MODULE:NAME"
    if several:
        group.add_argument(
            "--loss",
            type=names_from(OursOrOwn(LOSSES), "loss"),
            action="extend",
            metavar="L[,L...]",
            help=f"all, or any of {listed}",
        )
    else:
        group.add_argument(
            "--loss",
            type=_name,
            choices=OursOrOwn(LOSSES),
            default=default,
            metavar="L",
            help=listed,
        )
    for fault, effect in (("split", "fewer"), ("merge", "more")):
        _add(
            group,
            f"--{fault}-cost",
            changes,
            type=cost,
            metavar="COST",
            help=f"binder and vi: the cost of a wrong {fault}; above 1 gives {effect} clusters",
        )


def _loss_names(args: argparse.Namespace) -> list[str]:
    return [args.loss] if isinstance(args.loss, str) else list(dict.fromkeys(args.loss or ["pear"]))


def loss_costs(args: argparse.Namespace) -> dict[str, float]:
    """The costs that were set, refused unless a chosen loss has them."""
    costs, names = given(args, "split_cost", "merge_cost"), _loss_names(args)
    if costs and not {"binder", "vi"} & set(names):
        raise ValueError(
            f"{flag(next(iter(costs)))} has no meaning for {', '.join(names)}. "
            "Add --loss binder or --loss vi."
        )
    return costs


def chosen_losses(args: argparse.Namespace) -> list["AnyLoss"]:
    """The losses that the flags name, each once."""
    from jaxclust._losses import VI, Binder, as_loss

    costs = loss_costs(args)
    weighted = {"binder": Binder(**costs), "vi": VI(**costs)}
    return [
        own_code.loss(name) if own_code.is_own(name) else as_loss(weighted.get(name, name))
        for name in _loss_names(args)
    ]


def chosen_method(name: str) -> Any:
    """`method` for `estimate`, from the value of the flag."""
    return own_code.method(name) if own_code.is_own(name) else name


def add_search_options(parser: argparse.ArgumentParser, changes: Changes | None = None) -> Any:
    """Add the options of `estimate`, but for `init` and `fixed`. Returns their group."""
    group = parser.add_argument_group("the search")
    _add(
        group,
        "--method",
        changes,
        type=_name,
        choices=OursOrOwn(METHODS),
        default="greedy",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: greedy), or your own as MODULE:NAME",
    )
    add_effort_option(group, changes)
    group.add_argument(
        "--max-clusters",
        type=whole(1, none=None, draws="draws"),
        default="draws",
        metavar="N|none|draws",
        help="the most clusters in the answer (default: draws, the most that any draw has)",
    )
    group.add_argument("--n-clusters", type=whole(1), metavar="N", help="exactly so many clusters")
    group.add_argument(
        "--min-cluster-size", type=whole(1), metavar="N", help="no cluster has fewer items"
    )
    add_seed_option(group, changes)
    group.add_argument(
        "--time-limit",
        type=positive,
        metavar="SECONDS",
        help="stop then, with the best clustering so far",
    )
    add_memory_option(group)
    return group


def add_effort_option(group: Any, changes: Changes | None = None) -> None:
    _add(group, "--effort", changes, choices=EFFORTS, default="default", help="how hard to search")


def add_seed_option(group: Any, changes: Changes | None = None) -> None:
    meaning = "of the search (default: 0)"
    _add(group, "--seed", changes, type=whole(0), default=0, metavar="N", help=meaning)


def add_memory_option(group: Any) -> None:
    group.add_argument(
        "--memory-limit",
        type=size,
        metavar="SIZE",
        help="of working memory, such as 4GB (default: half of the machine's)",
    )


def add_progress_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: only on a terminal)",
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of `names` that were set, as keywords."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def refuse(args: argparse.Namespace, reason: str, *names: str, **defaults: Any) -> None:
    """Refuse the first of `names` that was given, or of `defaults` that was changed."""
    for name, default in (dict.fromkeys(names) | defaults).items():
        if getattr(args, name) != default:
            raise ValueError(f"{flag(name)} {reason}")


def search_options(args: argparse.Namespace) -> dict[str, Any]:
    """The parsed flags as keywords for `estimate`."""
    chosen = {"max_clusters": args.max_clusters, "method": chosen_method(args.method)}
    return given(args, *_SEARCH) | chosen
