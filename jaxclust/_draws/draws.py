"""`Draws`: partitions of the same items, checked once and then reused."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._draws.chain import BLOCK, Chain
from jaxclust._draws.pool import unpack
from jaxclust._draws.probabilities import sample_labels
from jaxclust._io.arrays import as_chains, names_of, plain_rows, spelled_like
from jaxclust._io.item_names import checked_names, match_names
from jaxclust._io.objects import needs_search, warn_of_items_in_rows
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_index, counted, some, true_or_false, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.forks import refuse_if_stranded


class Draws:
    """M partitions of n items, such as the draws of an MCMC run.

    The input is not copied, so it may be memory-mapped, and must not change afterwards.

    Args:
        labels: An (M, n) array, data frame or nested list of integers, whole floats or strings.
            A (chains, M, n) array, or a list of chains of any lengths, is pooled.
        weights: One for each draw of `labels`, before burn-in and thinning: finite, not negative
            and not all zero. Draws of weight zero are left out.
        missing: The value, such as -1 or NaN, that marks an item absent from a draw.
        item_names: n names. By default, a data frame's columns.
        burn_in: Draws to leave out at the start of each chain.
        thin: Keep every `thin`-th draw after that.
        independent: Whether the draws are separate runs, as of k-means or Leiden, and no Markov
            chain. Halves of the runs are then compared in place of the chain checks.
        devices: Those that will be given to `estimate` or `expected_loss`. It matters only if they
            belong to several processes: each then checks just its own items.

    Attributes:
        n_draws: M, the number of draws kept.
        n_items: n.
        item_names: A tuple of n strings, or None.
        weights: (M,) weights that sum to 1.
        chain: (M,) the chain of each draw, from 0.
        index: (M,) the position of each draw in the pooled input, before any was left out.
        n_labels: (M,) the number of clusters in each draw.
        n_present: (M,) the number of items that each draw holds.
        has_missing: Whether any item is absent from any draw.
        independent: As given.

    >>> draws = Draws([["a", "a", "b"], ["y", "x", "x"]], weights=[3, 1])
    >>> draws.labels.tolist(), draws.n_labels.tolist(), draws.weights.tolist()
    ([[0, 0, 1], [1, 0, 0]], [2, 2], [0.75, 0.25])
    """

    independent: bool = False
    _notes: tuple[str, ...] = ()  # of `read_draws`, on what it did

    def __init__(
        self,
        labels: Any,
        *,
        weights: Any = None,
        missing: Any = None,
        item_names: Any = None,
        burn_in: int = 0,
        thin: int = 1,
        independent: bool = False,
        devices: Any = None,
    ) -> None:
        self.independent = true_or_false(independent, "independent")
        self._build(labels, "labels", weights, missing, item_names, burn_in, thin, devices)
        self._warn_of_negatives(missing)

    @classmethod
    def from_probabilities(
        cls,
        probabilities: Any,
        *,
        seed: int = 0,
        log: bool = False,
        memory_limit: float | None = None,
        **options: Any,
    ) -> "Draws":
        """Draw the labels that a sampler, such as Stan or NUTS, summed out.

        In draw m, item i gets label k with probability `probabilities[m, i, k]`, independently.

        Args:
            probabilities: (M, n, K) or (chains, M, n, K). It is read a block at a time, so it may
                be memory-mapped or a lazy xarray.
            seed: The same seed gives the same labels.
            log: Whether these are log probabilities, which need not be normalised.
            memory_limit: The most bytes that the labels may take.
            options: `weights`, `item_names`, `burn_in`, `thin` and `independent`, as for `Draws`.

        >>> Draws.from_probabilities([[[1, 0], [0, 1], [1, 0]]]).labels.tolist()
        [[0, 1, 0]]
        """
        labels, names = sample_labels(probabilities, seed, log, memory_limit)
        return cls(labels, **{"item_names": names, **options})

    def _build(
        self,
        labels: Any,
        name: str,
        weights: Any = None,
        missing: Any = None,
        item_names: Any = None,
        burn_in: int = 0,
        thin: int = 1,
        devices: Any = None,
    ) -> None:
        if isinstance(labels, Draws):
            raise TypeError(f"`{name}` is already a Draws: use it as it is, or `.select` from it.")
        if np.ndim(missing):
            raise InputError(
                "bad_value",
                Option("missing"),
                f" must be one value, such as -1 or NaN, got {missing!r}.",
            )
        if needs_search(labels):
            sources, frame_names, missing = unpack(labels, name, missing)
        else:
            sources, frame_names = _sources(labels, name)
            warn_of_items_in_rows(labels, name)
        self.n_items: int = sources[0].shape[1]
        item_names = frame_names if item_names is None else item_names
        self.item_names = checked_names(item_names, self.n_items)
        lengths = [len(source) for source in sources]
        kept = _kept(lengths, burn_in, thin)
        firsts = np.cumsum([0, *lengths])
        given = _weights(weights, int(firsts[-1]))
        kept = [rows[given[first + rows] > 0] for rows, first in zip(kept, firsts, strict=False)]
        if not any(map(len, kept)):
            raise InputError(
                "bad_value",
                Option("weights"),
                " is zero for every draw kept. Give one a positive weight.",
            )

        self._chains: dict[int, Chain] = {}
        for c in (c for c, rows in enumerate(kept) if len(rows)):
            where = f"chain {c}, " * (len(sources) > 1) + "draw {draw}, item {item}"
            kind = sources[c].dtype.kind
            marker = missing if kind == "O" else spelled_like(missing, text=kind in "UT")
            self._chains[c] = Chain(sources[c], kept[c], marker, f"{where} (from 0) of `{name}`")
        held, cover = zip(*(_scan(chain, devices) for chain in self._chains.values()), strict=True)

        self.chain = np.repeat(np.arange(len(kept)), [len(rows) for rows in kept])
        self.index = firsts[self.chain] + np.concatenate(kept)
        self.weights = given[self.index]
        self.n_labels = np.concatenate([chain.found.counts for chain in self._chains.values()])
        self.n_present = np.concatenate(held)
        self._row = np.concatenate([np.arange(len(rows)) for rows in kept])
        usable = np.ones(len(self.index), bool)
        if (self.n_present < self.n_items).any():
            usable = self.n_present > 1
            self._check_cover(np.sum(cover, axis=0), usable)
        self._keep(np.flatnonzero(usable))

    def _check_cover(self, cover: np.ndarray, usable: np.ndarray) -> None:
        if not cover.all():
            lost = np.flatnonzero(cover == 0)
            names = lost if self.item_names is None else [self.item_names[i] for i in lost]
            raise InputError(
                "item_in_no_draw",
                f"No draw of two or more items holds item{'s' * (len(lost) > 1)} {some(names)}"
                f"{' (from 0)' * (self.item_names is None)}. Leave out each such column.",
            )
        if not usable.all():
            warn(
                InputWarning(
                    "empty_draws",
                    f"Left out {(~usable).sum()} draw(s) with fewer than two items: "
                    f"{some(self.index[~usable])} (from 0).",
                )
            )

    def _keep(self, draws: np.ndarray) -> None:
        for field in ("chain", "index", "weights", "n_labels", "n_present", "_row"):
            setattr(self, field, getattr(self, field)[draws])
        self.weights = self.weights / self.weights.max()  # so that the sum cannot overflow
        self.weights /= self.weights.sum()
        self.n_draws: int = len(draws)
        self.has_missing = bool((self.n_present < self.n_items).any())
        self._dtype = np.min_scalar_type(-int(self.n_labels.max()))
        for array in (self.chain, self.index, self.weights, self.n_labels, self.n_present):
            array.flags.writeable = False

    def _warn_of_negatives(self, missing: Any, call: str = "") -> None:
        values = [chain.found.values for chain in self._chains.values()]
        least = min((v.min() for v in values if v.dtype.kind in "if"), default=0)
        if missing is None and least < 0:
            warn(
                InputWarning(
                    "negative_labels",
                    f"The draws hold negative labels, such as {int(least)}, which count as "
                    "ordinary clusters. If that marks an absent item, pass ",
                    Option("missing", int(least), call),
                    ".",
                )
            )

    def select(self, draws: Any) -> "Draws":
        """Some of the draws, by slice, positions or mask. The labels are shared, not copied.

        >>> Draws([[0, 0], [0, 1], [1, 1]]).select(slice(1, None)).index.tolist()
        [1, 2]
        """
        positions = np.atleast_1d(np.arange(self.n_draws)[as_index(draws)])
        if not len(positions):
            raise ValueError(f"`draws` selects none of the {self.n_draws} draws: got {draws!r}.")
        part = object.__new__(Draws)
        vars(part).update({key: value for key, value in vars(self).items() if key != "labels"})
        part._keep(positions)
        return part

    def block(self, draws: Any = slice(None), items: Any = slice(None)) -> np.ndarray:
        """Part of `labels`, made without the rest. Each takes a slice, positions or a mask."""
        positions = np.atleast_1d(np.arange(self.n_draws)[as_index(draws)])
        if not isinstance(items, slice) and (items := np.atleast_1d(as_index(items))).dtype == bool:
            items = np.arange(self.n_items)[items]
        width = len(range(self.n_items)[items] if isinstance(items, slice) else items)
        out = np.empty((len(positions), width), self._dtype)
        for span in spans(len(positions) if width else 0, BLOCK // max(width, 1)):
            chains, rows = self.chain[positions[span]], self._row[positions[span]]
            for c in np.unique(chains) if len(self._chains) > 1 else chains[:1]:
                mine = chains == c if len(self._chains) > 1 else slice(None)
                out[span][mine] = self._chains[c].block(rows[mine], items, self._dtype)
        return out

    @cached_property
    def labels(self) -> np.ndarray:
        """(M, n) labels, each draw numbered 0..L-1, with -1 for an absent item.

        This is a copy in the narrowest signed type. `block` gives a part of it.
        """
        labels = self.block()
        labels.flags.writeable = False
        return labels

    def _pick(self, rng: np.random.Generator) -> int:
        """A draw at random, by weight."""
        return int(np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(), side="right"))

    def _reweighted(self, weights: np.ndarray) -> "Draws":
        """The same labels with other (M,) weights. Draws of weight zero are left out."""
        whole = self.select(slice(None))
        whole.weights = weights
        return whole.select(weights > 0)

    def _release(self) -> None:
        """Hand back the pages of a memory-mapped input, once a copy is held."""
        for chain in self._chains.values():
            chain.release()

    def original_labels(self, draw: int) -> np.ndarray:
        """The user's labels in one draw, sorted: entry l is the label that became l."""
        draw = as_index(draw)
        return self._chains[self.chain[draw]].found.take(self._row[[draw]]).values

    def __len__(self) -> int:
        return self.n_draws

    def __repr__(self) -> str:
        low, high = self.n_labels.min(), self.n_labels.max()
        parts = [f"{counted(self.n_draws, 'draw')} of {counted(self.n_items, 'item')}"]
        parts.append(counted(low, "cluster") if low == high else f"{low:,} to {high:,} clusters")
        if self.independent:
            parts.append("independent runs")
        elif (chains := len(np.unique(self.chain))) > 1:
            parts.append(f"{chains} chains")
        if self.has_missing:
            parts.append(f"{1 - self.n_present.mean() / self.n_items:.0%} absent")
        return f"<Draws: {', '.join(parts)}>"


def as_draws(draws: Any, name: str = "draws", *, quiet: bool = False, devices: Any = None) -> Draws:
    """`draws` itself, or plain labels checked under the argument's `name`."""
    refuse_if_stranded()
    if isinstance(draws, Draws):
        return draws
    checked = object.__new__(Draws)
    checked._build(draws, name, devices=devices)
    if not quiet:
        checked._warn_of_negatives(None, "Draws")
    return checked


def outline(draws: Draws) -> tuple[Any, ...]:
    """Enough of `draws` for processes to see that all were given the same, at almost no cost."""
    return draws.n_items, draws.n_labels, draws.weights, draws.block(0, slice(256))


def _scan(chain: Chain, devices: Any) -> tuple[np.ndarray, np.ndarray]:
    if devices is None:  # so no need of JAX
        return chain.scan()
    from jaxclust._draws.spread import scan_together
    from jaxclust._runtime.devices import as_devices

    devices = as_devices(devices)
    return scan_together(chain, devices) if devices and devices.distributed else chain.scan()


def _sources(labels: Any, name: str) -> tuple[list[np.ndarray], list[Any] | None]:
    """The chains as arrays, and their item names. Named chains take the first one's order."""
    rows, names = plain_rows(labels, name)
    sources = as_chains(rows, name)
    if not (isinstance(labels, list | tuple) and hasattr(labels[0], "columns")):
        return sources, names
    first = names_of(labels[0])
    for c, names in enumerate(map(names_of, labels)):
        if first is not None and names is not None and names != first:
            sources[c] = sources[c][:, match_names(names, first, f"{name}[{c}]", f"{name}[0]")]
    return sources, first


def _kept(lengths: list[int], burn_in: int, thin: int) -> list[np.ndarray]:
    burn_in, thin = whole_number(burn_in, "burn_in", 0), whole_number(thin, "thin", 1)
    if burn_in >= min(lengths):
        raise InputError(
            "bad_value",
            Option("burn_in"),
            f" is {burn_in}, which leaves nothing of a chain of {min(lengths)} draws. Give a "
            "smaller one.",
        )
    return [np.arange(burn_in, length, thin) for length in lengths]


def _weights(weights: Any, m: int) -> np.ndarray:
    if weights is None:
        return np.ones(m)
    try:
        nested = isinstance(weights, list | tuple) and len(weights) and np.ndim(weights[0])
        array = np.asarray(np.concatenate(weights) if nested else weights, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "bad_value", Option("weights"), f" must be numbers, got {weights!r:.60}."
        ) from None
    if array.size != m or not 1 <= array.ndim <= 2:
        raise InputError(
            "bad_value",
            Option("weights"),
            f" must have one number for each of the {m} draws, counted before burn-in and "
            f"thinning, got shape {array.shape}.",
        )
    array = array.ravel()
    bad = np.flatnonzero(~np.isfinite(array) | (array < 0))
    if len(bad):
        raise InputError(
            "bad_value",
            Option("weights"),
            f" must be finite and not negative, got {array[bad[0]]} at position {bad[0]}. "
            "Exponentiate log weights first.",
        )
    return array
