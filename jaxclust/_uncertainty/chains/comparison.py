"""`compare_chains`: whether the draws can be trusted to stand for the posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.checks import counted, percent, some, whole_number
from jaxclust._uncertainty.chains import mixing
from jaxclust._uncertainty.chains.traces import TRACES, distance_for, traces_of
from jaxclust._uncertainty.subject import Subject, completed, distances, quick_estimate
from jaxclust._uncertainty.table import Printed, Table

R_HAT = 1.1
"""Above this, a trace has not mixed."""

FEW = 100
"""An effective sample size below this earns a note."""

SHORTEST = 20
"""The fewest draws of a chain that can be judged."""


@dataclass(frozen=True, eq=False, repr=False)
class ChainComparison(Printed):
    """The result of `compare_chains`.

    Attributes:
        ok: Whether nothing is flagged.
        flags: Any of "modes", "burn_in" and "mixing".
        warnings: A sentence or two for each flag.
        notes: Advice that is no fault: few effective draws, a single chain, or unequal ones.
        traces: A `Table` with a row for each draw: `chain`, `draw` (its place among the chain's
            draws kept), `n_clusters` and `distance` (to the clustering).
        diagnostics: A `Table` with a row for each of the two `trace`s: `mean`, `r_hat` and `ess`.
        chains: A `Table` with a row for each `chain`: `n_draws`, `burn_in` (how many more of its
            draws kept to leave out), `mean_distance` (over its own draws), of its own estimate
            `n_clusters` and `ari` (with the clustering), and `share` (of all the draws, which is
            its weight in every pooled figure, and no probability of its mode).
        estimates: (chains, n) the chains' own estimates. A single chain's is the clustering.
        agreement: (chains, chains) the adjusted Rand index between them.
        loss: The name of the distance.
        expected_loss: Its mean over all draws.
        standard_error: The Monte Carlo standard error of that mean.
    """

    flags: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    traces: Table
    diagnostics: Table
    chains: Table
    estimates: np.ndarray
    agreement: np.ndarray
    loss: str
    expected_loss: float
    standard_error: float

    @property
    def ok(self) -> bool:
        return not self.flags

    def _parts(self) -> list[str | Table]:
        verdict = [f"Warning: {text}" for text in self.warnings] or ["No sign of poor mixing."]
        error = f"{self.expected_loss:.4g}, with a Monte Carlo error of {self.standard_error:.2g}"
        mean = f"The expected loss ({self.loss}) is {error}."
        return [*verdict, *self.notes, mean, self.diagnostics, self.chains]


def obstacle(draws: Draws) -> str | None:
    """Why the draws cannot be judged as chains, if they cannot."""
    if draws.independent:
        return "the draws are independent runs, which `compare_halves` judges"
    if np.ptp(draws.weights) > 1e-12 * draws.weights.max():
        return "the draws have unequal weights, and only a chain's own sequence can be checked"
    if (shortest := np.unique(draws.chain, return_counts=True)[1].min()) < SHORTEST:
        return f"a chain has {counted(shortest, 'draw')}, and the checks need {SHORTEST}"
    return None


def compare_chains(
    labels: Any,
    draws: Any,
    loss: str | Loss | None = None,
    *,
    seed: int = 0,
    memory_limit: float | None = None,
) -> ChainComparison:
    """Check that the chains have settled and agree, in ways that label switching cannot fool.

    Two traces are checked: each draw's number of clusters, and its distance to the clustering.
    Three faults are flagged:

    - "modes": the second halves of two chains differ by 3 standard deviations or 6 standard errors,
      in how much nearer a draw is to a typical early draw of the one than to one of the other.
    - "burn_in": a trace starts far or long outside the range of its second half (the distance:
      above it).
    - "mixing": a trace's rank-normalised split R-hat is above 1.1.

    The Monte Carlo error is the distance's standard deviation over the root of its effective
    sample size. Absent items are left out of each distance.

    Args:
        labels: (n,) labels or an `Estimate`, usually from all the chains together.
        draws: (chains, M, n) labels, a list of chains or a `Draws`; a single chain is checked
            against itself. Each needs 20 draws, and weights must be equal.
        loss: The distance, and the loss of the chains' own estimates. By default that of the
            `Estimate` ("pear" for "pear_psm", "vi" for "vi_lb"), or else "pear".
        seed: Of the searches for the chains' own estimates, which use quick effort.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> stuck = [50 * [[0, 0, 0, 1, 1, 1]], 50 * [[0, 1, 0, 1, 0, 1]]]
    >>> check = compare_chains([0, 0, 0, 1, 1, 1], stuck)
    >>> check.ok, check.flags, check.chains.ari.round(2).tolist()
    (False, ('modes', 'mixing'), [1.0, -0.11])
    """
    chosen, seed = distance_for(labels, loss), whole_number(seed, "seed", 0)
    subject = Subject.of(labels, draws)
    if reason := obstacle(subject.draws):
        raise ValueError(f"`compare_chains` cannot judge these `draws`: {reason}.")
    away = distances(subject.labels[None], subject.draws, chosen, memory_limit)[0]
    return comparison_of(subject, away, chosen, seed, memory_limit)


def comparison_of(
    subject: Subject, away: np.ndarray, loss: Loss, seed: int, memory_limit: float | None
) -> ChainComparison:
    """`compare_chains`, for draws with no `obstacle` and their distances `away`."""
    draws, table = subject.draws, traces_of(subject, away)
    names = np.unique(draws.chain)
    chains = [np.flatnonzero(draws.chain == name) for name in names]
    # Equal distances must tie, whatever their last digits.
    traces = {key: [np.round(table[key][rows] * 1.0, 12) for rows in chains] for key in TRACES}
    diagnostics = Table(
        {
            "trace": list(traces),
            "mean": [table[key].mean() for key in traces],
            "r_hat": [mixing.r_hat(each) for each in traces.values()],
            "ess": [mixing.effective_size(each) for each in traces.values()],
        }
    )
    estimates, apart = subject.labels[None], np.zeros((1, 1), bool)
    agreement, with_all = np.ones((1, 1)), np.ones(1)
    if len(chains) > 1:
        estimates, apart = _own_estimates(draws, chains, loss, seed, memory_limit)
        agreement, with_all = (adjusted_rand(estimates, b) for b in (estimates, subject.labels))
    # A start that is near the clustering is no fault: the clustering may be the first draw.
    too_far = [mixing.burn_in(t) * (t[0] > np.median(t)) for t in traces["distance"]]
    by_chain = Table(
        {
            "chain": names,
            "n_draws": [len(rows) for rows in chains],
            "burn_in": np.maximum(too_far, [*map(mixing.burn_in, traces["n_clusters"])]),
            "mean_distance": [away[rows].mean() for rows in chains],
            "n_clusters": estimates.max(axis=1) + 1,
            "ari": with_all,
            "share": [len(rows) / draws.n_draws for rows in chains],
        }
    )
    found = _faults(diagnostics, by_chain, apart, agreement)
    if found and len(chains) == 1 and type(draws) is Draws:  # a sampler's own draws are a chain
        found[next(reversed(found))] += (
            " If the draws are separate runs and no Markov chain, pass independent=True to Draws "
            "(--independent)."
        )
    size = mixing.effective_size(traces["distance"], ranked=False)
    return ChainComparison(
        tuple(found),
        tuple(found.values()),
        _notes(diagnostics, by_chain, bool(found)),
        table,
        diagnostics,
        by_chain,
        estimates,
        agreement,
        loss.name,
        float(away.mean()),
        float(away.std(ddof=1) / np.sqrt(size)),
    )


def _own_estimates(
    draws: Draws, chains: list[np.ndarray], loss: Loss, seed: int, memory_limit: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each chain's estimate, and whether each two chains are in different modes.

    An estimate is nearer to the draws that it was fitted to, even in one mode. So the landmarks are
    draws from the second quarters, and the draws measured against them are the second halves.
    """
    estimates, landmarks = [], []
    for rows in chains:
        own = quick_estimate(draws.select(rows), loss, seed, memory_limit)
        early = draws.select(rows[len(rows) // 4 : len(rows) // 2])
        nearest = distances(own[None], early, loss, memory_limit)[0].argmin()
        estimates.append(own)
        landmarks.append(completed(early.block([nearest])[0], own))
    late = [draws.select(rows[len(rows) // 2 :]) for rows in chains]
    away = [distances(np.array(landmarks), half, loss, memory_limit) for half in late]
    apart = np.zeros((len(chains), len(chains)), bool)
    for a, b in zip(*np.triu_indices(len(chains), 1), strict=True):
        apart[a, b] = mixing.lies_below(*(np.round(away[c][a] - away[c][b], 12) for c in (a, b)))
    return np.array(estimates), apart


def _faults(
    diagnostics: Table, chains: Table, apart: np.ndarray, agreement: np.ndarray
) -> dict[str, str]:
    found, several = {}, len(chains) > 1
    if apart.any():
        a, b = np.unravel_index(np.where(apart, agreement, np.inf).argmin(), apart.shape)
        found["modes"] = (
            f"Chains {chains.chain[a]} and {chains.chain[b]} are stuck in different modes: their "
            f"own estimates have an adjusted Rand index of {agreement[a, b]:.3f}. Pooled figures "
            "weight each mode by its chains' share of the draws, which is chance and not its "
            "probability. Run longer, or add split-merge moves."
        )
    if chains.burn_in.any():
        late = chains.chain[chains.burn_in > 0]
        who = f"chain{'s' * (len(late) > 1)} {some(late)}" if several else "the chain"
        found["burn_in"] = (
            f"Burn-in seems to be left in: the start of {who} is unlike the rest. Leave out at "
            f"least {counted(chains.burn_in.max(), 'more draw')} from the start"
            f"{' of each chain' * several}, counted after any thinning."
        )
    worst = int(diagnostics.r_hat.argmax())
    if diagnostics.r_hat[worst] > R_HAT:
        found["mixing"] = (
            f"The chain{'s have' if several else ' has'} not mixed: R-hat of "
            f"{TRACES[diagnostics.trace[worst]]} is {diagnostics.r_hat[worst]:.2f}, above {R_HAT}. "
            "Run longer, and leave out more of the start."
        )
    return found


def _notes(diagnostics: Table, chains: Table, flagged: bool) -> tuple[str, ...]:
    notes, least = [], int(diagnostics.ess.argmin())
    if diagnostics.ess[least] < FEW and not flagged:
        notes.append(
            f"For {TRACES[diagnostics.trace[least]]}, the draws are worth about "
            f"{diagnostics.ess[least]:.0f} independent ones, so probabilities are rough."
        )
    if chains.share.max() > 1.1 * chains.share.min():
        notes.append(
            "The chains differ in length. In pooled figures each counts by its share of the draws: "
            f"from {percent(chains.share.min())} to {percent(chains.share.max())}."
        )
    if len(chains) == 1:
        notes.append("A single chain cannot show a mode that it never found. Run several.")
    return tuple(notes)
