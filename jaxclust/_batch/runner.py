"""Estimate the problems that a folder still lacks, and record each result as it comes."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import jaxclust as jc
from jaxclust._batch import summary
from jaxclust._batch.compiling import compile_spans, covered
from jaxclust._batch.fingerprints import fingerprint, size_of, unchanged
from jaxclust._batch.folder import Folder, Kept
from jaxclust._batch.problems import Problem
from jaxclust._batch.settings import Setting
from jaxclust._batch.summary import FAILED, OK, UNFINISHED, Row
from jaxclust._draws import Draws, as_clustering
from jaxclust._io.write import remove_partials
from jaxclust._io.write_csv import write_labels
from jaxclust._runtime.checks import held_warnings
from jaxclust._runtime.errors import InputWarning
from jaxclust._search.clusterings import forget_numbers, read_clusterings
from jaxclust._search.worker_pool import work_through

SMALL_BYTES = 20 * 10**6
"""A problem with more input than this keeps a machine busy by itself."""

_STARTED = {"status": UNFINISHED, "message": "started, but still running or stopped"}
_said: set[str] = set()
"""What reading has left out so far. A study of like files is told of each thing once."""

_reading = threading.Lock()
"""Readers hold the GIL and take the most memory, so threads would gain nothing by overlapping."""


class Job(NamedTuple):
    problem: Problem
    settings: list[Setting]
    suspect: bool = False  # started and never ended, so it may be what killed the process

    @property
    def is_small(self) -> bool:
        """Whether it may share the machine with others."""
        return not self.suspect and sum(map(size_of, self.problem.draws)) <= SMALL_BYTES


class ProblemFiles(NamedTuple):
    """What a problem's files hold, and the warnings that reading them gave."""

    draws: Draws
    truth: Any  # in the order of the draws' items, or None
    notes: list[InputWarning]


class Ahead(NamedTuple):
    """What was done for a job before its turn."""

    inputs: list[dict[str, Any]]
    contents: ProblemFiles
    solved: dict[Setting, tuple[Any, float]]  # the method with the answer, and seconds compiling


def pending(folder: Folder, problems: Sequence[Problem]) -> list[Job]:
    """Each problem with the settings that it lacks. The suspects go last."""
    jobs = []
    for problem in problems:
        rows = [summary.row(folder, problem, setting) for setting in folder.plan.settings(problem)]
        for suspect in (False, True):
            lacking = [
                row["setting"]
                for row in rows
                if row["status"] != OK and (row["message"] == _STARTED["message"]) == suspect
            ]
            jobs += [Job(problem, lacking, suspect)] if lacking else []
    return sorted(jobs, key=lambda job: job.suspect)


@dataclass(frozen=True)
class Runner:
    """What a process needs to do jobs. It can be pickled, for a worker."""

    folder: Folder
    parts: Callable[[Setting], tuple[Any, Any]]  # the loss and the method, for `estimate`
    memory_limit: float | None  # no part of the plan, so that raising it redoes nothing
    explain: Callable[[BaseException], str]
    shares_memory: bool = False  # if so, `memory_limit` is only a share of what a job may have

    def run(
        self, jobs: Sequence[Job], devices: Sequence[Any], report: Callable[[Row], None]
    ) -> None:
        """Let each device take the next job when it is free."""
        self.deal(jobs, self.solve, devices, report)

    @staticmethod
    def deal(
        tasks: Sequence[Any],
        solve: Callable[[Any, Any], Iterator[Row]],
        devices: Sequence[Any],
        report: Callable[[Row], None],
    ) -> None:
        """The same for any `tasks`, whose rows are reported one at a time."""
        lock = threading.Lock()

        def work(device: Any, task: Any) -> None:
            for row in solve(task, device):
                with lock:
                    report(row)

        work_through(tasks, [partial(work, device) for device in devices])

    def fingerprints(self, problem: Problem) -> list[dict[str, Any]]:
        return [fingerprint(path) for path in self.folder.plan.inputs(problem)]

    def solve(self, job: Job, device: Any = None, ahead: Ahead | None = None) -> Iterator[Row]:
        """Estimate and record each setting. Only a fault in writing is raised.

        One that needs more than a share of the memory is left unfinished.
        """
        folder, problem = self.folder, job.problem
        inputs = ahead.inputs if ahead else self.fingerprints(problem)
        read = cache(lambda: ahead.contents if ahead else self.read(problem))
        for setting in job.settings:
            kept = folder.find(problem, setting)
            path = folder.place(kept.labels_name)
            keep = partial(folder.keep, kept, problem, setting, inputs=inputs)
            if kept.record and kept.record["row"] == _STARTED:
                remove_partials(path)
                remove_partials(kept.record_path)
            if not kept.record or (kept.has_result and not unchanged(path, kept.record["labels"])):
                folder.set_aside(kept, "edited")  # any file that is there is not as we wrote it
            keep(row=_STARTED)
            try:
                solved = ahead.solved.get(setting) if ahead else None
                fit, row = self._estimate(read(), setting, device, solved)
            except Exception as error:  # whatever it is, the other problems go on
                if isinstance(error, MemoryError) and self.shares_memory:
                    row = _STARTED
                else:
                    keep(row=(row := self._failure(kept, error)))
            else:
                os.makedirs(os.path.dirname(path), exist_ok=True)
                write_labels(path, fit)
                with suppress(FileNotFoundError):
                    os.remove(f"{path}.stale")
                row["labels"] = kept.labels_name
                keep(labels=fingerprint(path), row=row)
            yield summary.labelled(folder.plan, problem, setting, row)

    def _failure(self, kept: Kept, error: Exception) -> Row:
        row = {"status": FAILED, "message": self.explain(error)}
        self.folder.set_aside(kept, "stale")
        return row

    def read(self, problem: Problem) -> ProblemFiles:
        plan = self.folder.plan
        limit, truth = self.memory_limit, None
        with _reading, held_warnings() as notes:
            draws = jc.read_draws(
                problem.draws, item_names=plan.names, memory_limit=limit, quiet=True, **plan.reading
            )
            for note in draws._notes:
                if note.startswith(("left out", "skipped")) and note not in _said:
                    _said.add(note)
                    print(f"In {problem.id}, and any file like it: {note}.", file=sys.stderr)
            if source := plan.truth_file(problem):
                stack = read_clusterings(source, "truth", memory_limit=limit, **plan.truth)
                forget_numbers(stack, draws)
                truth = as_clustering(stack, draws, "truth")
        return ProblemFiles(draws, truth, notes)

    def arguments(self, setting: Setting, device: Any) -> tuple[Any, dict[str, Any]]:
        """The loss and the keywords for `estimate`."""
        loss, method = self.parts(setting)
        options = {**self.folder.plan.search, **setting.search, "method": method}
        return loss, options | {
            "devices": device,
            "memory_limit": self.memory_limit,
            "progress": False,
        }

    def _estimate(
        self, contents: ProblemFiles, setting: Setting, device: Any, solved: Any
    ) -> tuple["jc.Estimate", Row]:
        (draws, truth, notes), (loss, options) = contents, self.arguments(setting, device)
        options["method"], compiling = solved or (options["method"], 0.0)
        with held_warnings() as advice, compile_spans() as compiles:
            fit = jc.estimate(draws, loss, **options)
        if fit.stop_reason == "memory_limit" and self.shares_memory:
            raise MemoryError
        seconds = fit.seconds + (solved[0].seconds if solved else 0.0)
        fields = ("expected_loss", "n_clusters", "converged", "at_max_clusters", "version")
        row = {
            "status": OK,
            **{name: getattr(fit, name) for name in fields},
            "seconds": round(seconds, 4),
            "warm_seconds": round(max(0.0, seconds - compiling - covered(compiles)), 4),
            "n_items": draws.n_items,
            "n_draws": draws.n_draws,
            "message": " ".join(dict.fromkeys(map(self.explain, notes + advice))),
        }
        if truth is not None:
            row["ari"] = jc.adjusted_rand(fit.labels, truth)
            row["vi"] = jc.variation_of_information(fit.labels, truth)
            row["true_n_clusters"] = int(truth.max()) + 1
        return fit, row
