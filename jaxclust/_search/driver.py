"""What every method shares: seeds, the clock, Ctrl-C, progress and the best clustering so far."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxclust._draws import Draws
from jaxclust._draws.repeats import merge_repeats
from jaxclust._runtime.devices import OUT_OF_STEP, Devices, PeerError, host_device
from jaxclust._runtime.progress import progress_bar, wanted
from jaxclust._search.objective.binding import Source, bind
from jaxclust._search.objective.constraints import NONE, Constraints
from jaxclust._search.objective.protocol import Objective, Outgrown, SearchState

EFFORTS = ("quick", "default", "thorough")

GRACE = 0.5
"""Seconds that an interrupted search gets to hand in its state. It may be busy compiling."""

SHARED_GRACE = 60.0
"""The same across processes, where leaving in the middle of a step would break the others."""

FEW_REPEATS = 4096
"""With more items, equal draws are so rare that a local search gains nothing by seeking them."""

halt: ContextVar[threading.Event | None] = ContextVar("halt", default=None)
"""Ctrl-C reaches only the main thread. Setting this event passes it on to another's search."""


class Stop(Exception):
    """Unwinds a search whose time is up."""


class Answer(NamedTuple):
    labels: np.ndarray
    loss: float


class SearchRun:
    """One call of `estimate`, as its method sees it.

    Attributes:
        source: The `Draws`, or a `Similarity`.
        max_clusters: The most clusters allowed, at most n.
        constraints: What else the answer must keep to.
        init: The user's (n,) start, numbered from 0, or None.
        best: The answer so far.
        converged: Whether no single move improves `best`; None until that has been checked.
        distributed: Whether other processes take the same steps, so that one thread must take all.
        lower_bound: A loss that no allowed clustering can beat, if one has been proved.
        outgrown: Why the memory limit ended the search, if it did.
        helped_by: The names of devices that the method has used by itself.
        done: The share of the search that is behind it, for the progress bar.
    """

    def __init__(
        self,
        source: Source,
        loss: Any,
        *,
        effort: str,
        max_clusters: int | None,
        init: np.ndarray | None,
        seed: int,
        started: float | None = None,
        time_limit: float | None = None,
        memory_limit: float | None,
        devices: Devices | None = None,
        constraints: Constraints = NONE,
    ) -> None:
        self.source, self.loss, self.effort, self.init = source, loss, effort, init
        self.max_clusters = min(max_clusters or source.n_items, source.n_items)
        self.memory_limit, self.devices, self.constraints = memory_limit, devices, constraints
        self.distributed = devices is not None and devices.distributed
        self.best: Answer | None = None
        self.converged: bool | None = None
        self.stopped_by: str | None = None
        self.outgrown: str | None = None
        self.lower_bound: float | None = None
        self.trace: list[tuple[float, float]] = []
        self.done = 0.0
        self.helped_by = set[str]()
        self._seed, self._started = seed, started or time.perf_counter()
        self._deadline = self._started + (np.inf if time_limit is None else time_limit)
        self._distinct: Draws | None = None
        self._objective: Objective | None = None
        self._whole: SearchRun | None = None
        self._lock, self._halt = threading.Lock(), halt.get()

    @property
    def distinct(self) -> Source:
        """`source`, with equal draws merged, unless that would read another process's items."""
        if self._distinct is None and isinstance(self.source, Draws) and not self.distributed:
            self._distinct = merge_repeats(self.source)
        return self.source if self._distinct is None else self._distinct

    @property
    def objective(self) -> Objective:
        if self._objective is None:
            is_large = isinstance(self.source, Draws) and self.source.n_items > FEW_REPEATS
            source = self.source if is_large and self._distinct is None else self.distinct
            limits = self.max_clusters, self.memory_limit, self.devices
            self._objective = bind(source, self.loss, *limits)
        return self._objective

    @property
    def device(self) -> Any:
        """The one for work that is not shared out. It is JAX's default while a method runs."""
        return self.devices.local[0] if self.devices else host_device()

    @property
    def devices_used(self) -> tuple[str, ...]:
        """The names of those that have worked on the draws. The host's, if no other has."""
        names = self.helped_by | (self._objective.devices_used if self._objective else set())
        return tuple(sorted(names)) or (str(host_device()),)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def rng(self, stream: int = 0) -> np.random.Generator:
        """Random numbers that depend on the seed and `stream` alone."""
        return np.random.default_rng([self._seed, stream])

    def on_sample(self, draws: Draws, rng: np.random.Generator) -> "SearchRun":
        """This search on the `draws` of some items, in one process. It stops when this does."""
        part = SearchRun(
            draws,
            self.loss,
            effort="quick" if self.effort == "quick" else "default",
            max_clusters=min(self.max_clusters, int(draws.n_labels.max())),
            init=None,
            seed=int(rng.integers(2**31)),
            started=self._started,
            memory_limit=self.memory_limit,
        )
        part._whole = None if self.distributed else self  # processes stop only in step
        return part

    def state(self, labels: np.ndarray) -> SearchState:
        return self.objective.state(labels, self.max_clusters, self.pulse, self.constraints)

    def pulse(self) -> None:
        """Call this every 0.1 s or so. The time limit waits until there is an answer to give."""
        if self._whole:
            self._whole.pulse()
        if self._halt and self._halt.is_set():
            self.stopped_by = "interrupted"
        if self.stopped_by is None and self.best and time.perf_counter() > self._deadline:
            self.stopped_by = "time_limit"
        reason = self.stopped_by
        if self.devices and self.distributed:  # all must stop at the same step
            reasons = self.devices.exchange((reason or "").encode())
            if not set(reasons) <= {b"", b"time_limit", b"interrupted"}:
                raise PeerError(OUT_OF_STEP)
            reason = min(filter(None, reasons), default=b"").decode()
        if reason:
            self.stopped_by = reason
            raise Stop

    def offer(self, labels: np.ndarray, loss: float) -> None:
        """Keep `labels`, whose exact loss is `loss`, if they are the best yet. Thread-safe."""
        with self._lock:
            if self.best is None or loss < self.best.loss:
                self.best, self.converged = Answer(labels.copy(), float(loss)), None
                self.trace.append((self.seconds, float(loss)))

    def conclude(self, labels: np.ndarray, loss: float, converged: bool | None) -> None:
        """Make `labels` the answer, whichever of equally good ones a thread offered first."""
        self.offer(labels, loss)
        self.best, self.converged = Answer(labels.copy(), float(loss)), converged


@dataclass(frozen=True)
class SearchMethod(ABC):
    """A way to search. Its fields are its options."""

    name: ClassVar[str]

    def _is_limited_by(self, draws: Draws) -> bool:
        """Whether max_clusters="draws" means a limit."""
        return True

    def _takes_constraints(self, n_items: int) -> bool:
        """Whether it keeps to `SearchRun.constraints`."""
        return False

    @abstractmethod
    def _search(self, run: SearchRun) -> None:
        """Offer `run` at least one clustering, or refuse what this method cannot do."""

    def _settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _options(self) -> dict[str, Any]:
        """The settings as JSON values."""
        values = {
            k: v.item() if isinstance(v, np.generic) else v for k, v in self._settings().items()
        }
        plain = str | int | float | None
        return {key: v if isinstance(v, plain) else "custom" for key, v in values.items()}


def _search_and_check(method: SearchMethod, run: SearchRun) -> None:
    try:
        with jax.default_device(run.device):
            method._search(run)
        if run.converged is None and run.best:
            state = run.state(run.best.labels)
            state.price()
            run.converged = not state.sweep(state.doubtful(), rounds=1, exact=True)
    except Stop:
        pass
    except Outgrown as error:
        if run.best is None:
            raise
        run.stopped_by, run.outgrown = "memory_limit", str(error)


def drive(method: SearchMethod, run: SearchRun, progress: bool | None) -> None:
    """Search in a thread, so that this one is free to draw the bar and to hear Ctrl-C at once."""
    shown = wanted(progress)
    if threading.current_thread() is not threading.main_thread() and not shown:
        _search_and_check(method, run)
        if run.best is None:
            raise KeyboardInterrupt
        return
    pool = ThreadPoolExecutor(1, "jaxclust")
    job = pool.submit(_search_and_check, method, run)
    try:
        _watch(run, lambda seconds: bool(wait([job], seconds).done), shown)
        job.result()
        if run.best is None and run.stopped_by:  # by Ctrl-C in another process
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        run.stopped_by = "interrupted"
        wait([job], SHARED_GRACE if run.distributed else GRACE)
        if run.best is None:
            raise
    finally:
        pool.shutdown(wait=False)


def _watch(run: SearchRun, finishes_in: Callable[[float], bool], shown: bool) -> None:
    if not shown:
        while not finishes_in(0.1):
            pass
        return
    style = "Searching {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with progress_bar(True, total=1, bar_format=style) as bar:
        while not finishes_in(0.1):
            bar.n = min(max(bar.n, run.done), 1)
            bar.set_postfix_str(f"{run.loss.name} loss {run.best.loss:.6f}" if run.best else "")
