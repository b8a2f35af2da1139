"""The settings of a batch: lists of values from its flags, and single values from its manifest."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxclust._batch.settings import COSTS, WITH_COSTS, Setting
from jaxclust._cli import options, own_code
from jaxclust._cli.messages import flag, say
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Option, Place
from jaxclust._search.methods import as_method

if TYPE_CHECKING:
    from jaxclust._batch.folder import Plan

_MOST_SEEDS = 10**6
_FOR_ALL_ROWS = ("n_clusters", "min_cluster_size", "time_limit", "burn_in", "thin")

_CHOICES = {
    "loss": options.LOSSES,
    "method": options.METHODS,
    "effort": options.EFFORTS,
}
_NUMBERS = {
    **dict.fromkeys(COSTS, options.cost),
    "seed": options.whole(0),
    "max_clusters": options.whole(1, none=None, draws="draws"),
}


class _Checked(tuple[str, ...]):
    """Choices that the flag's type has checked already, one by one."""

    def __contains__(self, _: object) -> bool:
        return True


def _costs(text: str) -> list[float]:
    return [options.cost(part) for part in text.split(",")]


def _seeds(text: str) -> list[int]:
    """Whole numbers, and ranges with both ends.

    >>> _seeds("7,0-2")
    [7, 0, 1, 2]
    """
    seeds: list[int] = []
    for part in map(str.strip, text.split(",")):
        ends = re.fullmatch(r"(\d+)-(\d+)", part)
        if ends and not 0 <= int(ends[2]) - int(ends[1]) < _MOST_SEEDS:
            raise argparse.ArgumentTypeError(
                f"a range must rise, over at most {_MOST_SEEDS:,} seeds, as in 0-9, got {part!r}"
            )
        seeds += range(int(ends[1]), int(ends[2]) + 1) if ends else [options.whole(0)(part)]
    return seeds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `estimate` for a loss and a search, and let the settings take lists."""
    costs = {"type": _costs, "metavar": "COST[,...]"}
    lists: options.Changes = {
        **dict.fromkeys(map(flag, COSTS), costs),
        "--method": {
            "type": options.names_from(options.OursOrOwn(options.METHODS), "method"),
            "choices": _Checked(options.METHODS),
            "metavar": "NAME[,...]",
        },
        "--effort": {
            "type": options.names_from(options.EFFORTS, "effort"),
            "choices": _Checked(options.EFFORTS),
            "metavar": "EFFORT[,...]",
            "help": f"{', '.join(options.EFFORTS)}: how hard to search",
        },
        "--seed": {"type": _seeds, "default": "0", "metavar": "N|N-N[,...]"},
    }
    options.add_loss_options(parser, several=True, changes=lists)
    group = options.add_search_options(parser, lists)
    group.add_argument(
        "--per-row",
        type=_setting_names,
        metavar="COLUMN[,...]",
        help=f"take these from each row of the manifest: any of {', '.join(Setting._fields)}, or "
        "all that it has; an empty cell leaves it to the flag",
    )


def _setting_names(text: str) -> list[str]:
    return options.names_from(Setting._fields, "setting")(text.replace("-", "_"))


def from_flags(args: argparse.Namespace) -> dict[str, list[Any]]:
    """The values of each setting."""
    given = options.given(args, *Setting._fields) | {"max_clusters": [args.max_clusters]}
    return {name: list(dict.fromkeys(values)) for name, values in given.items()}


def read_cell(name: str, text: str) -> Any:
    """One value of the setting `name`, from a manifest."""
    if name in _NUMBERS:
        try:
            return _NUMBERS[name](text)
        except argparse.ArgumentTypeError as error:
            raise ValueError(error) from None
    if own_code.is_own(text):
        raise ValueError(
            f"{text!r} would run code, which only the command line may ask for. Leave the cell "
            f"empty, and give {flag(name)} MODULE:NAME"
        )
    if text.lower() not in _CHOICES[name]:
        raise ValueError(f"unknown {name} {text!r}: choose one of {', '.join(_CHOICES[name])}")
    return text.lower()


def cell_readers(args: argparse.Namespace) -> dict[str, Callable[[str], Any]]:
    return {name: partial(read_cell, name) for name in args.per_row or ()}


def own_code_digests(grid: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """Load and check each own loss and method of the flags, before any work is done."""
    digests = {}
    for kind, check in (("loss", own_code.loss), ("method", own_code.method)):
        for name in filter(own_code.is_own, grid.get(kind, ())):
            check(name)
            digests[name] = own_code.load(name).digest
    return digests


def parts(digests: Mapping[str, str], setting: Setting) -> tuple[Any, Any]:
    """The loss and the method of `setting`, from the code that the plan has `digests` of."""
    for name in filter(own_code.is_own, (setting.loss, setting.method)):
        if digests[name] != own_code.load(name).digest:  # in a worker, which loads it later
            raise ValueError(f"The code of {name} changed as the batch started. Run it again.")
    (loss,) = options.chosen_losses(argparse.Namespace(**setting._asdict()))
    return loss, as_method(options.chosen_method(setting.method))  # imported before it is timed


def check(plan: "Plan", args: argparse.Namespace) -> None:
    """Refuse a setting that would be ignored or run twice."""
    lines: dict[tuple[str, Setting], int] = {}
    for problem, setting in plan.pairs():
        if (first := lines.setdefault((problem.id, setting), problem.line)) != problem.line:
            raise InputError(
                "repeated_id",
                f"lines {first} and {problem.line} both ask for {problem.id!r} "
                f"under {setting}. Remove one, or name the column that differs in ",
                Option("per_row"),
                ".",
                place=Place(args.manifest, problem.line),
            )
    for problem in plan.problems:
        costs = [name for name in COSTS if problem.settings.get(name, 1) != 1]
        losses = dict.fromkeys(setting.loss for setting in plan.settings(problem))
        if costs and not losses.keys() & WITH_COSTS:
            raise ValueError(
                f"{args.manifest}: line {problem.line} has a {costs[0]}, which has no meaning for "
                f"{', '.join(losses)}. Leave the cell empty, or use the loss binder or vi."
            )
    used = list(dict.fromkeys(setting.loss for _, setting in lines))
    options.loss_costs(argparse.Namespace(**vars(args) | {"loss": used}))
    if args.per_row and len(args.per_row) < len(Setting._fields):  # not "all"
        for name in args.per_row:
            if not any(name in problem.settings for problem in plan.problems):
                raise InputError(
                    "no_column",
                    f"{args.manifest} has no column {name!r}, or nothing in it. Add it, or leave "
                    "it out of ",
                    Option("per_row"),
                    ".",
                )


def warn_of_copied(plan: "Plan") -> None:
    """Say which columns of the manifest look like a setting, but set nothing."""
    from jaxclust._batch.problems import as_flag_name
    from jaxclust._batch.summary import copied_columns, heading

    for name, given in (copied := copied_columns(plan)).items():
        if (option := as_flag_name(given)) in (*Setting._fields, *_FOR_ALL_ROWS):
            fix = f"To run each row as it says, add --per-row {option}"
            fix = fix if option in Setting._fields else f"Only {flag(option)} sets it, for all rows"
            ran = f", where {heading(option, copied)} is what ran" * (option in Setting._fields)
            say(
                f"Warning: the manifest's column {some([given])} sets nothing, and is only copied "
                f"to the summary{f' as {name}' * (name != given)}{ran}. {fix}. If it means "
                "something else, rename it."
            )
