"""Estimate each of many files, and write their labels and one summary table.

  jaxclust batch chains/*.npz -o results --loss pear,vi
  jaxclust batch --manifest study.csv -o results --shard 3/20
  jaxclust batch study.csv -o results --method greedy,average,mine:MyMethod --seed 0-4

Each problem is run under every combination of the losses, costs, methods, efforts and seeds.
Run it again to redo only what is missing, failed or changed. The exit status is 1 if any
problem failed.
"""

import argparse
import os
import re
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxclust._batch.settings import Setting
from jaxclust._cli import collect, devices, grid, messages, options, process, status
from jaxclust._cli.clusterings import add_clustering_options, clustering_options
from jaxclust._cli.inputs import add_input_options, input_options
from jaxclust._runtime import slurm
from jaxclust._runtime.blocks import cores
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.progress import progress_bar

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
    parser.add_argument(
        "--workers",
        type=options.whole(1),
        metavar="N",
        help="processes that share the problems on a CPU (default: one a core for small ones)",
    )
    options.add_progress_option(parser)
    grid.add_arguments(parser)
    add_input_options(parser)
    add_clustering_options(parser, "truth", "the truth: the manifest's file, or else each FILE")


def _problems(args: argparse.Namespace) -> list["Problem"]:
    from jaxclust._batch.problems import from_files, from_manifest, is_manifest

    if bool(args.files) == (args.manifest is not None):
        raise InputError("conflict", "Give either the files of draws or ", Option("manifest"), ".")
    for name in args.files:
        if name in options.LOSSES and not os.path.exists(name):
            raise ValueError(f"There is no file {name}. Join losses by commas: --loss pear,vi.")
    if len(args.files) == 1 and is_manifest(args.files[0]):
        args.manifest = args.files[0]
    if args.manifest is not None:
        return from_manifest(args.manifest, grid.cell_readers(args))
    options.refuse(args, "takes settings from a manifest. Give --manifest.", "per_row")
    return from_files(args.files)


def _changed(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value != defaults.get(name)}


def _search_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those that no `Setting` holds."""
    every = options.search_options(argparse.Namespace(**vars(args) | {"method": "greedy"}))
    return {name: value for name, value in every.items() if name not in Setting._fields}


def _plan(args: argparse.Namespace) -> "Plan":
    """Only options that differ from their defaults count, so that a new flag redoes nothing."""
    from jaxclust._batch.folder import Plan

    add_arguments(parser := argparse.ArgumentParser())
    plain = parser.parse_args(["-o", "."])
    plain.memory_limit, plain.names = args.memory_limit, args.names  # so neither is among them
    plan = Plan(
        _problems(args),
        grid=(settings := grid.from_flags(args)),
        search=_changed(_search_options(args), _search_options(plain)),
        reading=_changed(input_options(args), input_options(plain)),
        names=args.names,
        truth=clustering_options(args, "truth"),
        code=grid.own_code_digests(settings),
    )
    grid.check(plan, args)
    grid.warn_of_copied(plan)
    return plan


def _explain(flags: list[str], error: BaseException) -> str:
    if process.is_interrupt(error):
        raise KeyboardInterrupt
    return messages.reason(error, flags)


def _devices(args: argparse.Namespace) -> tuple[list[Any], bool]:
    """The devices, and whether they are one CPU."""
    from jaxclust._runtime.devices import as_devices, own_devices

    chosen = devices.local(args.devices) if args.devices else own_devices(None)
    one_cpu = len(chosen) == 1 and as_devices(chosen[0]) is None
    if not one_cpu and args.workers not in (None, 1):
        raise InputError(
            "conflict",
            Option("workers"),
            " share one CPU. Add ",
            Option("devices", "cpu"),
            ", or leave it out.",
        )
    return chosen, one_cpu


def _cores(args: argparse.Namespace) -> int:
    """Those that this shard may fill. Without a scheduler, the other shards may be here too."""
    shares = args.shard[1] if args.shard and slurm.cores() is None else 1
    return max(1, cores() // shares)


def run(args: argparse.Namespace) -> int:
    from jaxclust._batch import accelerated, outputs, runner, summary, workers
    from jaxclust._batch.folder import Folder

    args.output = os.path.expanduser(args.output)  # a shell leaves --output=~/results as it is
    if not args.output or (os.path.exists(args.output) and not os.path.isdir(args.output)):
        raise ValueError(f"The output {args.output!r} is not a folder. Give -o a folder's name.")
    folder, (chosen, one_cpu) = Folder(args.output, _plan(args)), _devices(args)
    table = "summary.{}-of-{}.csv".format(*args.shard) if args.shard else outputs.SUMMARY
    outputs.check_free(
        folder, [table, outputs.SUMMARY, outputs.MEANS, outputs.PICTURE], args.manifest
    )
    is_replanned = folder.start()

    mine = folder.plan.shard(*args.shard or (1, 1))
    jobs = runner.pending(folder, mine)
    outputs.retire(folder, mine)
    if jobs or is_replanned:
        outputs.remove_tables(folder, args.shard[1] if args.shard else 0)
    settings = [setting for problem in mine for setting in folder.plan.settings(problem)]
    total, left = len(settings), sum(len(job.settings) for job in jobs)
    messages.say(
        f"{counted(len({problem.id for problem in mine}), 'problem')}, "
        f"{counted(len(set(settings)), 'setting')}: {total - left:,} done before, {left:,} to do."
    )
    parts, explain = partial(grid.parts, folder.plan.code), partial(_explain, list(vars(args)))
    solver = runner.Runner(folder, parts, args.memory_limit, explain)

    def report(row: summary.Row) -> None:
        if row["message"]:
            kind = "Warning" if row["status"] == summary.OK else "Failed"
            messages.say(f"{kind}: {collect.line(row)}")
        bar.update()

    interrupted = False
    try:
        with progress_bar(args.progress, total=total, initial=total - left, unit="job") as bar:
            if one_cpu:
                machine = {"cores": _cores(args), "workers": args.workers}
                workers.run(solver, jobs, report, device=args.devices and chosen[0], **machine)
            else:
                accelerated.run(solver, jobs, chosen, report)
    except KeyboardInterrupt:
        messages.say("Interrupted. Run the same command again to go on.")
        interrupted = True
    code = collect.tally(summary.summarize(folder, mine, folder.place(table)), folder.place(table))
    return status.INTERRUPTED if interrupted else code
