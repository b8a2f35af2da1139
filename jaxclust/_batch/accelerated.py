"""A batch on accelerators, where small problems of like size are solved as one program."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from jaxclust._batch.compiling import compile_spans, covered
from jaxclust._batch.runner import Ahead, Job, Runner
from jaxclust._batch.summary import Row
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import allowance
from jaxclust._search.together import like_problems, terms_for


def run(
    runner: Runner, jobs: Sequence[Job], devices: Sequence[Any], report: Callable[[Row], None]
) -> None:
    """Deal the small jobs out in bundles, and the others one by one."""
    small, rest = list[Job](), list[Job]()
    for job in jobs:
        (small if job.is_small else rest).append(job)
    size = min(terms_for(devices[0]).at_once, -(-len(small) // len(devices)))
    bundles = [small[span] for span in spans(len(small), size)]
    room = allowance(runner.memory_limit) // (4 * len(devices))

    def solve(bundle: list[Job], device: Any) -> Iterator[Row]:
        ahead = _read_ahead(runner, bundle, room)
        _solve_together(runner, bundle, ahead, device)
        for index, job in enumerate(bundle):
            yield from runner.solve(job, device, ahead.pop(index, None))

    runner.deal(bundles, solve, devices, report)
    runner.run(rest, devices, report)


def _read_ahead(runner: Runner, bundle: list[Job], room: int) -> dict[int, Ahead]:
    """As many problems as fit in `room` bytes. One that fails is read again in its turn."""
    ahead = {}
    for index, job in enumerate(bundle):
        with suppress(Exception):
            ahead[index] = Ahead(runner.fingerprints(job.problem), runner.read(job.problem), {})
            room -= ahead[index].contents.draws.labels.nbytes
        if room < 0:
            break
    return ahead


def _solve_together(
    runner: Runner, bundle: list[Job], ahead: dict[int, Ahead], device: Any
) -> None:
    """Put the answers in `ahead`, each with its share of the time spent compiling."""
    askers = defaultdict(list)
    for index, one in ahead.items():
        for setting in bundle[index].settings:
            askers[setting].append(one)
    for setting, ones in askers.items():
        with suppress(Exception):  # each then searches alone, and records any fault as its own
            loss, options = runner.arguments(setting, device)
            for group in like_problems([one.contents.draws for one in ones], loss, device, options):
                with compile_spans() as compiles:
                    solved = group.solve(device)
                compiling = covered(compiles) / len(group.members)
                for index, method in solved.items():
                    ones[index].solved[setting] = method, compiling
