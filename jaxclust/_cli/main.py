"""Choose a command, run it, and turn what goes wrong into a line and an exit status."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from jaxclust._cli import messages, process, status
from jaxclust._version import __version__

COMMANDS = {
    "cluster": "find the groups among the rows of a table, by many short runs",
    "gene-modules": "find modules of genes that rise and fall together across samples",
    "predict": "give new rows the clusters that `cluster` found",
    "consensus": "see how clearly a table divides into each number of clusters",
    "estimate": "find the best clustering of a set of draws",
    "fit": "sample a mixture model's posterior for the rows of a table",
    "demo": "run estimate on draws that it generates",
    "report": "write a web page on the best clustering, and how sure it is",
    "modes": "find a few clusterings with weights, where one does not stand for the draws",
    "score": "give the expected losses of clusterings",
    "compare": "give the indices between clusterings",
    "psm": "write the posterior similarity matrix, or its large entries",
    "batch": "estimate many files, and resume where it stopped",
    "collect": "merge and average the results of a batch, and list what is unfinished",
}
"""Each is the module of its name in this package. Its docstring heads its `--help`."""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments, with the command's `run`. Only that command's module is imported."""
    parser = argparse.ArgumentParser(
        prog="jaxclust",
        description="The best clustering of a set of MCMC draws, and how sure it is.",
        epilog="Start with `jaxclust demo`. `jaxclust COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"jaxclust {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or any new flag could break a script that shortens an old one
        )
        if argv and argv[0] == name:
            module = import_module(f"jaxclust._cli.{name.replace('-', '_')}")
            command.description = module.__doc__
            module.add_arguments(command)
            args = command.parse_intermixed_args(argv[1:])
            args.run = module.run
            return args
    return parser.parse_args(argv or ["--help"])  # it can only exit


def _run(argv: Sequence[str]) -> int:
    names: Sequence[str] = ()
    try:
        try:
            args = parse(argv)
            with messages.plain_warnings(names := list(vars(args))):
                return args.run(args) or 0
        finally:
            sys.stdout.flush()
    except SystemExit as stop:  # --help, or a bad flag
        return stop.code if isinstance(stop.code, int) else status.BAD_INPUT
    except (KeyboardInterrupt, Exception) as error:
        if process.is_interrupt(error):
            messages.say("jaxclust: interrupted.")
            return status.INTERRUPTED
        if not isinstance(error, messages.EXPECTED) or os.environ.get("JAXCLUST_TRACEBACK"):
            raise
        messages.say(f"jaxclust: error: {messages.reason(error, names)}")
        return status.of_error(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `argv`, the process is the command's."""
    if argv is not None:
        return _run(argv)
    process.prepare()
    return process.finish(_run(sys.argv[1:]))
