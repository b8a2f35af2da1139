"""Choose a command, run it, and turn what goes wrong into a line and an exit status."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from jaxclust._cli import messages, process, status
from jaxclust._version import __version__

COMMANDS = {
    "estimate": "find the best clustering of a set of draws",
    "fit": "cluster the rows of a table, with a mixture model",
    "demo": "run estimate on draws that it generates",
    "score": "give the expected losses of clusterings",
    "compare": "give the indices between clusterings",
    "psm": "write the posterior similarity matrix, or its large entries",
    "batch": "estimate many files, and resume where it stopped",
    "collect": "merge the summaries of a batch, and list what is unfinished",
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
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if argv and argv[0] == name:
            module = import_module(f"jaxclust._cli.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            args = command.parse_intermixed_args(argv[1:])
            args.run = module.run
            return args
    return parser.parse_args(argv or ["--help"])  # it can only exit


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `argv`, the process is the command's."""
    names: Sequence[str] = ()
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        names = list(vars(args))
        if argv is None:
            process.prepare()
        with messages.plain_warnings(names):
            code = args.run(args) or 0
        sys.stdout.flush()
    except KeyboardInterrupt:
        messages.say("jaxclust: interrupted.")
        code = status.INTERRUPTED
    except messages.EXPECTED as error:
        if os.environ.get("JAXCLUST_TRACEBACK"):
            raise
        messages.say(f"jaxclust: error: {messages.reason(error, names)}")
        code = status.of_error(error)
    return process.finish(code) if argv is None else code
