"""First and last steps that several methods share."""

import numpy as np

from jaxclust._draws import Draws, by_size
from jaxclust._draws.repeats import merge_repeats
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search.driver import SearchRun
from jaxclust._search.local.search import LocalSearch
from jaxclust._search.local.starts import first_start
from jaxclust._similarity import Similarity, as_similarity


def refuse_init(run: SearchRun, method: str) -> None:
    if run.init is not None:
        raise InputError(
            "unused_init",
            *(f"The method {method!r} has no use for ", Option("init")),
            ". Leave it out, or use a method that improves on a start, such as 'greedy'.",
        )


def distinct_draws(run: SearchRun, method: str) -> Draws:
    """The draws, with each partition once, for a method that cannot work from a matrix."""
    if isinstance(source := run.distinct, Draws):
        return source
    if source.draws is None:
        raise ValueError(
            f"The method {method!r} needs the draws themselves, but got a Similarity made from a "
            "matrix. Pass the draws, or use another method, such as 'greedy' or 'average'."
        )
    return merge_repeats(source.draws)


def similarity(run: SearchRun) -> Similarity:
    """The PSM, on the run's devices."""
    made = as_similarity(run.source, run.memory_limit, run.devices)
    run.helped_by |= made._devices_used()
    return made


def start(run: SearchRun, stream: int = 0) -> np.ndarray:
    """`init` for the first stream, if there is one. Otherwise a draw, cut down to the limit."""
    if run.init is not None and stream == 0:
        return run.init
    return first_start(run, run.rng(stream))


def offer(run: SearchRun, candidates: np.ndarray) -> None:
    """Score (n,) or (C, n) labels, and offer the first of the best."""
    candidates = np.array([by_size(labels) for labels in np.atleast_2d(candidates)])
    losses = run.objective.score(candidates)
    run.offer(candidates[losses.argmin()], losses.min())


def polish(run: SearchRun, labels: np.ndarray, stream: int = 0) -> None:
    """Move items and merge clusters while that gains, and offer the result."""
    search = LocalSearch(run, stream, by_size(labels))
    search.finish(search.incumbent.labels)
