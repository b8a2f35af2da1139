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
from jaxclust._batch.fingerprints import fingerprint, unchanged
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

_STARTED = {"status": UNFINISHED, "message": "started, but still running or stopped"}
_said: set[str] = set()
"""What reading has left out so far. A study of like files is told of each thing once."""

_reading = threading.Lock()
"""Readers hold the GIL and take the most memory, so threads would gain nothing by overlapping."""


class Job(NamedTuple):
    problem: Problem
    settings: list[Setting]
    suspect: bool = False  # started and never ended, so it may be what killed the process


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
        lock = threading.Lock()

        def work(device: Any, job: Job) -> None:
            for row in self.solve(job, device):
                with lock:
                    report(row)

        work_through(jobs, [partial(work, device) for device in devices])

    def solve(self, job: Job, device: Any = None) -> Iterator[Row]:
        """Estimate and record each setting. Only a fault in writing is raised.

        One that needs more than a share of the memory is left unfinished.
        """
        folder, problem = self.folder, job.problem
        inputs = [fingerprint(path) for path in folder.plan.inputs(problem)]
        read = cache(lambda: self._read(problem))
        for setting in job.settings:
            kept = folder.find(problem, setting)
            path = folder.place(kept.labels_name)
            keep = partial(folder.keep, kept, problem, setting, inputs=inputs)
            if kept.record and kept.record["row"] == _STARTED:
                remove_partials(path)
                remove_partials(kept.record_path)
            if kept.record and kept.has_result and not unchanged(path, kept.record["labels"]):
                folder.set_aside(kept, "edited")
            keep(row=_STARTED)
            try:
                draws, truth, notes = read()
                fit, row = self._estimate(draws, truth, setting, device, notes)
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

    def _read(self, problem: Problem) -> tuple[Draws, Any, list[InputWarning]]:
        """The draws, the truth in their order or None, and the warnings that reading gave."""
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
        return draws, truth, notes

    def _estimate(
        self, draws: Draws, truth: Any, setting: Setting, device: Any, notes: list[InputWarning]
    ) -> tuple["jc.Estimate", Row]:
        loss, method = self.parts(setting)
        options = {**self.folder.plan.search, **setting.search, "method": method}
        options |= {"devices": device, "memory_limit": self.memory_limit, "progress": False}
        with held_warnings() as advice, compile_spans() as compiles:
            fit = jc.estimate(draws, loss, **options)
        if fit.stop_reason == "memory_limit" and self.shares_memory:
            raise MemoryError
        fields = ("expected_loss", "n_clusters", "converged", "at_max_clusters", "version")
        row = {
            "status": OK,
            **{name: getattr(fit, name) for name in fields},
            "seconds": round(fit.seconds, 4),
            "warm_seconds": round(max(0.0, fit.seconds - covered(compiles)), 4),
            "n_items": draws.n_items,
            "n_draws": draws.n_draws,
            "message": " ".join(dict.fromkeys(map(self.explain, notes + advice))),
        }
        if truth is not None:
            row["ari"] = jc.adjusted_rand(fit.labels, truth)
            row["vi"] = jc.variation_of_information(fit.labels, truth)
            row["true_n_clusters"] = int(truth.max()) + 1
        return fit, row
