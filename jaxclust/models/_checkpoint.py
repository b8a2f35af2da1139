"""Keep a run in a file, and take it up again.

The file holds no row of the table. Nor does it hold the clusters' statistics, as format 1 did:
those of a cluster of one are its row. They are counted again from the labels.
"""

import json
import os
import time
from typing import Any

import numpy as np

from jaxclust._io import store
from jaxclust._runtime.errors import InputError, Place
from jaxclust.models._chains import Batch, Record, SamplingJob
from jaxclust.models._stored import digest, expect, reading
from jaxclust.priors._part import describe

_FORMAT = 2

_LEAST_SECONDS = 5.0
_TIME_SHARE = 0.05
"""Writes are this far apart at least, and take at most this share of the run."""


class Checkpoint:
    """The file at `path`, if there is one, for the run that the other arguments identify."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        job: SamplingJob,
        settings: dict[str, Any],
        data: np.ndarray,
        starts: list[np.ndarray],
    ) -> None:
        self.path = None if path is None else os.path.expanduser(path)
        self.job, self.due = job, 0.0
        if path is not None:
            model = {name: describe(part) for name, part in job.model._asdict().items()}
            identity = {"data": digest(data), **model, **settings, "init": digest(*starts)}
            self.identity = json.loads(json.dumps(identity))

    def resume(self, batches: list[Batch]) -> list[Batch]:
        """The batches as the file left them. With no file yet, `batches`, which are written."""
        if self.path is None or not os.path.exists(self.path):
            self.keep(batches, now=True)  # a path that cannot be written fails before the work
            return batches
        with reading(self.path, "checkpoint", _FORMAT, "Delete it to start afresh.") as stored:
            arrays, fields, version, _ = stored
            self._check_identity(fields["identity"])
            if version == 1:
                fields["capacities"] = [arrays[f"{b}_stats"].shape[1] for b in range(len(batches))]
            each = enumerate(zip(batches, fields["sweeps"], fields["capacities"], strict=True))
            batches = [
                _restored(
                    self.job,
                    batch,
                    sweeps,
                    slots,
                    {k: arrays[f"{b}_{k}"] for k in _arrays(batch, 0)},
                )
                for b, (batch, sweeps, slots) in each
            ]
        self.due = time.monotonic() + _LEAST_SECONDS
        return batches

    def _check_identity(self, stored: dict[str, Any]) -> None:
        for name, value in self.identity.items():
            if stored.get(name) != value:
                raise InputError(
                    "other_run",
                    f"this checkpoint is of another run, which differs in its {name}. Delete it "
                    "to start afresh, or give the same data and options.",
                    place=Place(self.path),
                )

    def keep(self, batches: list[Batch], *, now: bool = False) -> None:
        """Write the file, if that is due."""
        began = time.monotonic()
        if self.path is None or not (now or began >= self.due):
            return
        batches = list(batches)
        arrays = {
            f"{b}_{name}": array
            for b, batch in enumerate(batches)
            for name, array in _arrays(batch, self.job.schedule.kept(batch.sweeps)).items()
        }
        fields = {"identity": self.identity, "sweeps": [batch.sweeps for batch in batches]}
        fields["capacities"] = [batch.capacity for batch in batches]
        store.save(self.path, "checkpoint", _FORMAT, arrays, fields)
        self.due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _TIME_SHARE)


def _arrays(batch: Batch, kept: int) -> dict[str, Any]:
    state, draws = batch.states, batch.draws
    return {
        "counts": batch.counts,
        "labels": state.labels,
        **({} if state.fills is None else {"fills": state.fills}),
        **{f"value_{name}": value for name, value in state.values.items()},
        "draws": draws.labels[:, :kept],
        "log_joint": draws.log_joint[:, :kept],
        **{f"trace_{name}": value[:, :kept] for name, value in draws.values.items()},
    }


def _restored(
    job: SamplingJob, fresh: Batch, sweeps: int, capacity: int, arrays: dict[str, Any]
) -> Batch:
    expect(0 <= sweeps <= job.schedule.n_sweeps and capacity <= job.most_slots)
    expect(0 <= arrays["labels"].min() <= arrays["labels"].max() < capacity)
    for name, array in _arrays(fresh, job.schedule.kept(sweeps)).items():
        expect(arrays[name].shape == array.shape and np.isfinite(arrays[name]).all())

    def filled(blank: np.ndarray, name: str) -> np.ndarray:
        whole = blank.astype(arrays[name].dtype, copy=False)
        whole[:, : arrays[name].shape[1]] = arrays[name]
        return whole

    draws = Record(
        filled(fresh.draws.labels, "draws"),
        filled(fresh.draws.log_joint, "log_joint"),
        {name: filled(blank, f"trace_{name}") for name, blank in fresh.draws.values.items()},
    )
    values = {name: arrays[f"value_{name}"] for name in fresh.states.values}
    state = job.states(arrays["labels"], values, arrays.get("fills"), capacity)
    return Batch(fresh.keys, state, sweeps, arrays["counts"], draws)
