"""From a table to draws: the one driver of every sampler."""

import dataclasses
import functools
import os
import time
from typing import Any

import jax
import numpy as np

from jaxclust._data.table import as_table
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import cores, thread_map
from jaxclust._runtime.checks import one_of, true_or_false, warn, whole_number
from jaxclust._runtime.devices import as_devices, host_device, note_host, own_devices
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar
from jaxclust.models._blocked import Blocked
from jaxclust.models._chains import Batch, Record, SamplingJob, Schedule, label_type
from jaxclust.models._checkpoint import Checkpoint
from jaxclust.models._collapsed import Collapsed
from jaxclust.models._family import Family
from jaxclust.models._gaps import Gaps
from jaxclust.models._model import BLOCK, Items, MixtureModel, n_statistics
from jaxclust.models._normal_gamma import Diagonal
from jaxclust.models._normal_wishart import Full
from jaxclust.models._posterior import Posterior
from jaxclust.models._random import seed_words
from jaxclust.models._rows import rows_of
from jaxclust.models._sampler import Sampler
from jaxclust.models._starts import first_labels
from jaxclust.priors import DirichletProcess, Gamma, Prior
from jaxclust.priors._numerics import in_float64

CONCENTRATION = Gamma(4, 2)
"""The default hyperprior, Fritsch and Ickstadt's."""

MOST_FULL_COLUMNS = 12
"""Up to here the default family is `Full`: a covariance's entries grow as the square."""

_MOST_COLLAPSED_VALUES = 20_000
_MOST_COLLAPSED_ITEMS = 2_000
"""Up to both the default sampler is `Collapsed`."""

_TRUNCATED_SHARE = 0.05
"""The share of sweeps in which the truncation may show without a warning."""


@in_float64
def sample(
    data: Any,
    family: Family | None = None,
    prior: Prior | None = None,
    *,
    sampler: str | Sampler = "auto",
    n_chains: int = 4,
    n_draws: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    init: Any = None,
    seed: int = 0,
    item_names: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    vectorize: bool | None = None,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw clusterings of a table from a mixture model's posterior.

    That is proportional to the prior times the product, over the clusters, of the family's marginal
    likelihood.

    Args:
        data: (n, d) numbers, with items in rows; (n,) is one column. A data frame's index names
            the items. The columns of a `Categorical` family may hold text.
        family: By default `Full()`, or `Diagonal()` for over 12 columns.
        prior: By default `DirichletProcess(Gamma(4, 2))`.
        sampler: "collapsed", "blocked", or a `Collapsed` or `Blocked` with options. "auto" is
            collapsed up to 2,000 items and 20,000 values, or where the model needs it.
        n_chains: Independent chains.
        n_draws: The draws kept from each. By default 250 collapsed or 125 blocked.
        burn_in: Sweeps left out at first. By default 1,000 collapsed or 500 blocked.
        thin: Sweeps to a draw. By default 10 collapsed or 4 blocked.
        init: A number of clusters, formed about random items; or (n,) or (chains, n) labels. By
            default the chains start from 10, 1, 20 and 4 clusters in turn.
        seed: The same seed and options give the same draws on one version and kind of device.
        item_names: n distinct names.
        checkpoint: A file in which the run is kept every few seconds, on Ctrl-C and at its end.
            If it exists the run goes on from there, to the same draws as an unbroken one.
        vectorize: Whether to vmap the chains. By default they are vmapped on an accelerator,
            and run on threads on a CPU, where that is faster.
        memory_limit: In bytes.
        devices: This process's JAX devices, among which the chains are dealt out. By default,
            JAX's first. The collapsed sampler always runs on the CPU.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> from jaxclust.models import Spherical
    >>> data = np.random.default_rng(0).normal(size=(30, 2)) + np.repeat([[0], [20]], 15, axis=0)
    >>> posterior = sample(data, Spherical(), n_chains=2, n_draws=20, burn_in=50)
    >>> posterior.labels.shape, int(np.median(posterior.n_labels))
    ((40, 30), 2)
    """
    began = time.perf_counter()
    given = as_table(data, as_is=True)
    if isinstance(family, Family):
        family = family._by_position(given.column_names)
    table = rows_of(
        given,
        takes_gaps=getattr(family, "takes_gaps", True),
        categorical=family._categorical if isinstance(family, Family) else lambda _: False,
    )
    item_names = given.item_names if item_names is None else item_names
    named = Draws(np.zeros((1, len(table)), np.int8), item_names=item_names)
    model = _model(table, family, prior)
    method = _sampler(sampler, model, table)
    n_chains, seed = whole_number(n_chains, "n_chains", 1), whole_number(seed, "seed", 0)
    schedule = Schedule(
        whole_number(method._default_burn_in if burn_in is None else burn_in, "burn_in", 0),
        whole_number(method._default_thin if thin is None else thin, "thin", 1),
        whole_number(method._default_draws if n_draws is None else n_draws, "n_draws", 1),
    )
    places = _places(method, devices)
    on_cpu = places[0].platform == "cpu"
    vectorize = not on_cpu if vectorize is None else true_or_false(vectorize, "vectorize")
    n_groups = min(n_chains, len(places)) if vectorize else n_chains
    groups = [chains.tolist() for chains in np.array_split(np.arange(n_chains), n_groups)]

    least, most = method._slots(model, len(table))
    at_once = n_chains if vectorize else min(n_chains, cores())
    check = functools.partial(
        _check_memory, method, model, table, n_chains * schedule.n_draws, at_once, memory_limit
    )
    check(least)
    allowed = min(most, model.prior.most_clusters() or most)
    starts = first_labels(init, table, named, n_chains, allowed, seed)
    run = {"sampler": method.name, "sampler_options": dataclasses.asdict(method)}  # type: ignore[call-overload]
    run |= {"burn_in": schedule.burn_in, "thin": schedule.thin, "seed": seed}
    settings = {**run, "n_chains": n_chains, "n_draws": schedule.n_draws, "vectorize": vectorize}
    settings |= {"devices": n_groups} if vectorize and n_groups > 1 else {}
    with jax.default_device(places[0]):
        items, gaps = Items.of(table, one_block=method._sequential), Gaps.of(model.family, table)
        job = SamplingJob(method, model, items, gaps, schedule, most, check)
        keeper = Checkpoint(checkpoint, job, settings, table, starts)
        batches = keeper.resume([_first_batch(job, starts, c, least, seed) for c in groups])
    batches = _finish(job, batches, keeper, places, progress)

    counts = np.concatenate([batch.counts for batch in batches]).T.tolist()
    run |= dict(zip(("splits", "merges", "truncated_sweeps"), counts, strict=True))
    _warn_of_truncation(job, batches)
    draws = jax.tree.map(lambda *parts: np.concatenate(parts), *(b.draws for b in batches))
    return Posterior(
        draws.labels,
        data=table,
        family=model.family,
        prior=model.prior,
        hyperparameters={k: v.reshape(-1, *v.shape[2:]) for k, v in draws.values.items()},
        log_joint=draws.log_joint.ravel(),
        run={**run, "seconds": time.perf_counter() - began},
        item_names=named.item_names,
    )


def default_family(table: np.ndarray) -> Family:
    """The normal components that suit an (n, d) table of measurements."""
    return Full() if table.shape[1] <= MOST_FULL_COLUMNS else Diagonal()


def _model(table: np.ndarray, family: Family | None, prior: Prior | None) -> MixtureModel:
    family = default_family(table) if family is None else family
    prior = DirichletProcess(CONCENTRATION) if prior is None else prior
    if not isinstance(family, Family):
        raise TypeError(f"`family` must be a Family, such as models.Full(), got {family!r}.")
    if not isinstance(prior, Prior):
        raise TypeError(f"`prior` must be a Prior, such as priors.PitmanYor(), got {prior!r}.")
    if shared := family.hyperpriors().keys() & prior.hyperpriors().keys():
        raise ValueError(f"`family` and `prior` both sample a field {shared.pop()!r}. Rename one.")
    return MixtureModel(family.for_data(table), prior)


def _sampler(sampler: str | Sampler, model: MixtureModel, table: np.ndarray) -> Sampler:
    if not isinstance(sampler, Sampler):
        name = one_of(sampler, "sampler", ("auto", "collapsed", "blocked"))
        small = len(table) <= _MOST_COLLAPSED_ITEMS and table.size <= _MOST_COLLAPSED_VALUES
        collapsed = name == "collapsed" or (name == "auto" and (small or Blocked()._lacks(model)))
        sampler = Collapsed() if collapsed else Blocked()
    if lack := sampler._lacks(model):
        text = f"The {sampler.name} sampler needs {lack}. Use "
        raise InputError("option_conflict", text, Option("sampler", "collapsed"), ".")
    return sampler


def _places(sampler: Sampler, devices: Any) -> list[Any]:
    """The devices that run the chains."""
    places = own_devices(devices)
    if places[0].platform == "cpu" or not sampler._sequential:
        return places
    note_host(as_devices(devices), "the collapsed sampler takes the items one by one")
    return [host_device()]


def _check_memory(
    sampler: Sampler,
    model: MixtureModel,
    table: np.ndarray,
    n_kept: int,
    at_once: int,
    memory_limit: float | None,
    capacity: int,
) -> None:
    (n, d), width = table.shape, n_statistics(model.family, table.shape[1])
    rows = n if sampler._sequential else min(n, BLOCK)
    working = 8 * (n * (d + 12) + 3 * rows * (width + capacity) + 16 * capacity * width)
    kept = 2 * n_kept * n * label_type(capacity).itemsize  # the chains' draws, then all joined
    what = f"Sampling {n_kept:,} draws of {n:,} items in {d:,} columns"
    fix = "Keep fewer draws or columns, or raise ", Option("memory_limit"), "."
    require(kept + at_once * working + 2 * table.nbytes, memory_limit, what, *fix)


def _first_batch(
    job: SamplingJob, starts: list[np.ndarray], chains: list[int], capacity: int, seed: int
) -> Batch:
    while capacity <= max(starts[c].max() + 1 for c in chains) and capacity < job.most_slots:
        capacity = min(2 * capacity, job.most_slots)
    job.check_memory(capacity)
    values, m = job.model.start(), job.schedule.n_draws
    labels = np.stack([job.items.pad(starts[c]) for c in chains])
    fills = None
    if job.gaps is not None:
        means = np.nanmean(job.items.rows, axis=(0, 1))
        fills = np.stack([np.where(job.gaps.sampled, means, 0)] * len(chains))
    state = job.states(
        labels, {k: np.stack([v] * len(chains)) for k, v in values.items()}, fills, capacity
    )
    keys = np.stack([seed_words(seed, c) for c in chains])
    draws = Record(
        np.zeros((len(chains), m, len(starts[0])), label_type(capacity)),
        np.zeros((len(chains), m)),
        {name: np.zeros((len(chains), m, *value.shape)) for name, value in values.items()},
    )
    return Batch(keys, state, 0, np.zeros((len(chains), 3), int), draws)


def _finish(
    job: SamplingJob,
    batches: list[Batch],
    keeper: Checkpoint,
    places: list[Any],
    progress: bool | None,
) -> list[Batch]:
    """Give each batch a stretch in turn, until all have ended."""
    n_sweeps = job.schedule.n_sweeps

    def done() -> int:
        return sum(batch.sweeps * len(batch.keys) for batch in batches)

    def stretch(b: int) -> None:
        with jax.default_device(places[b % len(places)]):
            batches[b] = batches[b].advance(job)

    total = n_sweeps * sum(len(batch.keys) for batch in batches)
    with progress_bar(progress, total=total, initial=done(), desc="Sampling", unit="sweep") as bar:
        try:
            while pending := [b for b, batch in enumerate(batches) if batch.sweeps < n_sweeps]:
                thread_map(stretch, pending)
                used = np.concatenate([(b.states.stats[..., 0] > 0).sum(1) for b in batches])
                bar.set_postfix_str(f"clusters {' '.join(map(str, used[:8]))}", refresh=False)
                bar.update(done() - bar.n)
                keeper.keep(batches)
        except KeyboardInterrupt:
            keeper.keep(batches, now=True)
            raise
    keeper.keep(batches, now=True)
    return batches


def _warn_of_truncation(job: SamplingJob, batches: list[Batch]) -> None:
    worst = max(batches, key=lambda batch: batch.counts[:, 2].max())
    share = worst.counts[:, 2].max() / (job.schedule.thin * job.schedule.n_draws)
    if share > _TRUNCATED_SHARE:
        warn(
            InputWarning(
                "truncation_binds",
                f"The truncation at {worst.capacity} components bound in {share:.0%} of a chain's "
                "sweeps, so the draws may have too few clusters. Give the blocked sampler ",
                Option("truncation", 2 * worst.capacity),
                ".",
            )
        )
