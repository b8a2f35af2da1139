"""Keep a run in a file, and take it up again."""

import hashlib
import json
import os
import time
from typing import Any

import numpy as np

from jaxclust._io import store
from jaxclust.models._chains import Batch, Record, SamplingJob
from jaxclust.models._model import ChainState
from jaxclust.priors._part import describe

_FORMAT = 1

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
        self.schedule, self.due = job.schedule, 0.0
        if path is not None:
            model = {name: describe(part) for name, part in job.model._asdict().items()}
            identity = {"data": _digest(data), **model, **settings, "init": _digest(*starts)}
            self.identity = json.loads(json.dumps(identity))

    def resume(self, batches: list[Batch]) -> list[Batch]:
        """The batches as the file left them. With no file yet, `batches`, which are written."""
        if self.path is None or not os.path.exists(self.path):
            self.keep(batches, now=True)  # a path that cannot be written fails before the work
            return batches
        arrays, fields, *_ = store.load(self.path, "checkpoint", _FORMAT)
        for name, value in self.identity.items():
            if fields["identity"].get(name) != value:
                raise ValueError(
                    f"The checkpoint {self.path} is of another run: its `{name}` "
                    "differs. Delete it to start afresh, or give the same data and options."
                )
        self.due = time.monotonic() + _LEAST_SECONDS
        return [
            _restored(batch, sweeps, {k: arrays[f"{b}_{k}"] for k in _arrays(batch, 0)})
            for b, (batch, sweeps) in enumerate(zip(batches, fields["sweeps"], strict=True))
        ]

    def keep(self, batches: list[Batch], *, now: bool = False) -> None:
        """Write the file, if that is due."""
        began = time.monotonic()
        if self.path is None or not (now or began >= self.due):
            return
        batches = list(batches)
        arrays = {
            f"{b}_{name}": array
            for b, batch in enumerate(batches)
            for name, array in _arrays(batch, self.schedule.kept(batch.sweeps)).items()
        }
        fields = {"identity": self.identity, "sweeps": [batch.sweeps for batch in batches]}
        store.save(self.path, "checkpoint", _FORMAT, arrays, fields)
        self.due = began + max(_LEAST_SECONDS, (time.monotonic() - began) / _TIME_SHARE)


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()


def _arrays(batch: Batch, kept: int) -> dict[str, Any]:
    state, draws = batch.states, batch.draws
    return {
        "counts": batch.counts,
        "labels": state.labels,
        "stats": state.stats,
        **{f"value_{name}": value for name, value in state.values.items()},
        "draws": draws.labels[:, :kept],
        "log_joint": draws.log_joint[:, :kept],
        **{f"trace_{name}": value[:, :kept] for name, value in draws.values.items()},
    }


def _restored(fresh: Batch, sweeps: int, arrays: dict[str, Any]) -> Batch:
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
    state = ChainState(arrays["labels"], arrays["stats"], values)
    return Batch(fresh.keys, state, sweeps, arrays["counts"], draws)
