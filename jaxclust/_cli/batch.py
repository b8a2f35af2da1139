"""Estimate each of many files, and write their labels and one summary table.

  jaxclust batch chains/*.npz -o results --loss pear,vi
  jaxclust batch --manifest study.csv -o results --shard 3/20

Run it again to redo only what is missing, failed or changed. The exit status is 1 if any
problem failed.
"""

import argparse
import os
import re
from typing import TYPE_CHECKING, Any

from jaxclust._checks import counted
from jaxclust._cli import collect, devices, messages, options, process, status
from jaxclust._cli.clusterings import add_clustering_options, clustering_options
from jaxclust._cli.inputs import add_input_options, input_options
from jaxclust._progress import progress_bar

if TYPE_CHECKING:
    from jaxclust._batch.folder import Plan
    from jaxclust._batch.problems import Problem


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"must be I/N with I from 1 to N, as in 1/8, got {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="a problem's draws, or a quoted pattern of files"
    )
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the batch's folder")
    parser.add_argument(
        "--manifest",
        metavar="CSV",
        help="a table of problems, with the columns id, draws, truth and any others to copy",
    )
    parser.add_argument(
        "--shard",
        type=_shard,
        metavar="I/N",
        help="do only part I, from 1 to N; `jaxclust collect DIR` then merges the parts",
    )
    devices.add_devices_flag(parser, "deal the problems out to")
    options.add_progress_option(parser)
    options.add_loss_options(parser, several=True)
    options.add_search_options(parser)
    add_input_options(parser)
    add_clustering_options(parser, "truth", "the truth: the manifest's file, or else each FILE")


def _problems(args: argparse.Namespace) -> list["Problem"]:
    from jaxclust._batch.problems import from_files, from_manifest, is_manifest

    if bool(args.files) == (args.manifest is not None):
        raise ValueError("Give either the files of draws or `manifest`.")
    for name in args.files:
        if name in options.LOSSES and not os.path.exists(name):
            raise ValueError(f"There is no file {name}. Join losses by commas: --loss pear,vi.")
    if len(args.files) == 1 and is_manifest(args.files[0]):
        args.manifest = args.files[0]
    return from_files(args.files) if args.manifest is None else from_manifest(args.manifest)


def _changed(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value != defaults.get(name)}


def _plan(args: argparse.Namespace, problems: list["Problem"], losses: dict) -> "Plan":
    """Only options that differ from their defaults count, so that a new flag redoes nothing."""
    from jaxclust._batch.folder import Plan

    add_arguments(parser := argparse.ArgumentParser())
    plain = parser.parse_args(["-o", "."])
    plain.memory_limit, plain.names = args.memory_limit, args.names  # so neither is among them
    return Plan(
        problems,
        losses={name: dict(loss.parameters) for name, loss in losses.items()},
        search=_changed(options.search_options(args), options.search_options(plain)),
        reading=_changed(input_options(args), input_options(plain)),
        names=args.names,
        truth=clustering_options(args, "truth"),
    )


def run(args: argparse.Namespace) -> int:
    from jaxclust._batch import runner, summary
    from jaxclust._batch.folder import Folder

    args.output = os.path.expanduser(args.output)  # a shell leaves --output=~/results as it is
    if not args.output or (os.path.exists(args.output) and not os.path.isdir(args.output)):
        raise ValueError(f"The output {args.output!r} is not a folder. Give -o a folder's name.")
    problems, chosen = _problems(args), devices.local(args.devices) if args.devices else [None]
    losses = {loss.name: loss for loss in options.chosen_losses(args)}
    folder = Folder(args.output, _plan(args, problems, losses))
    table = "summary.{}-of-{}.csv".format(*args.shard) if args.shard else "summary.csv"
    runner.check_outputs(folder, [table, "summary.csv"], args.manifest)
    folder.start()

    mine = folder.plan.shard(*args.shard or (1, 1))
    work = runner.pending(folder, mine)
    total, left = len(mine) * len(losses), sum(len(names) for _, names in work)
    messages.say(
        f"{counted(len(mine), 'problem')} x {len(losses)} loss{'es' * (len(losses) > 1)}: "
        f"{total - left:,} done before, {left:,} to do."
    )

    def explain(error: BaseException) -> str:
        if process.is_interrupt(error):
            raise KeyboardInterrupt
        return messages.reason(error, vars(args))

    def report(row: summary.Row) -> None:
        if row["message"]:
            kind = "Warning" if row["status"] == summary.OK else "Failed"
            messages.say(f"{kind}: {collect.line(row)}")
        bar.update()

    interrupted = False
    try:
        with progress_bar(args.progress, total=total, initial=total - left, unit="job") as bar:
            runner.Runner(folder, losses, args.memory_limit, explain).run(work, chosen, report)
    except KeyboardInterrupt:
        messages.say("Interrupted. Run the same command again to go on.")
        interrupted = True
    code = collect.tally(summary.summarize(folder, mine, folder.place(table)), folder.place(table))
    return status.INTERRUPTED if interrupted else code
