"""What the report says, in plain words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._runtime.checks import counted, percent, some
from jaxclust._search.border import counted_apart
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.bootstrap import Bootstrap, bootstrap
from jaxclust._uncertainty.chains.comparison import (
    SHORTEST,
    ChainComparison,
    comparison_of,
    obstacle,
)
from jaxclust._uncertainty.chains.halves import NO_PROOF, HalfComparison, halves_of
from jaxclust._uncertainty.chains.traces import distance_for, traces_of
from jaxclust._uncertainty.differences import in_words
from jaxclust._uncertainty.items.summary import ALIKE, SURE, Summary, summary_of
from jaxclust._uncertainty.modes.modes import Modes, modes_of
from jaxclust._uncertainty.modes.search import Lloyd
from jaxclust._uncertainty.modes.separation import may_have_modes
from jaxclust._uncertainty.regions.ball import CredibleBall, ball_of
from jaxclust._uncertainty.subject import Subject, distances, limits_of, quantile
from jaxclust._uncertainty.table import Table

STABLE, UNSTABLE = 0.75, 0.5
"""The Jaccard stability from which a cluster is said to recur, and below which it is doubted."""

RESAMPLES, CHEAP = 10, 2**24
"""An estimate is bootstrapped so many times, unasked, if M n K is at most the second."""

_MODES_SAID = 4
"""The most modes that a warning describes."""


def _several_modes(
    subject: Subject,
    loss: Loss,
    summary: Summary,
    check: ChainComparison | HalfComparison | None,
    memory_limit: float | None,
) -> Modes | None:
    """The modes, if there are several. The search is spared unless something hints at them."""
    # Runs nearly always differ in a merge or a split, which the clusters' stability shows.
    if isinstance(check, HalfComparison) and check.ok and summary.items.support.mean() >= ALIKE:
        return None
    disagree = isinstance(check, ChainComparison) and len(check.chains) > 1 and not check.ok
    if not disagree and not may_have_modes(subject, loss, memory_limit):
        return None
    search = Lloyd(subject.draws, loss, 0, memory_limit)
    found = modes_of(search, None, "quick", subject.labels, False)
    return found if found.n_distinct > 1 else None


def _resamples(fit: Estimate | None, draws: Draws, loss: Loss) -> int:
    """How many a report makes unasked. Only an optimum of `loss` is expected to come back."""
    if fit is None or not fit.converged or fit.loss != loss.name or "fixed" in fit.options:
        return 0
    work = draws.n_items * draws.n_labels.sum()
    return RESAMPLES if not draws.independent and len(draws) >= SHORTEST and work <= CHEAP else 0


def check_comparison(given: Any, draws: Draws) -> None:
    """Refuse a `chains` argument that cannot have come from these draws."""
    if draws.independent:
        fits = isinstance(given, HalfComparison) and given.halves.n_draws.sum() == len(draws)
    else:
        fits = isinstance(given, ChainComparison) and len(given.traces) == len(draws)
    if given is not None and not fits:
        source = "compare_halves" if draws.independent else "compare_chains"
        raise ValueError(f"`chains` must be what {source} gave for these {len(draws):,} draws.")


def check_summary(given: Any, subject: Subject) -> None:
    """Refuse a `summary` argument that is not of this clustering."""
    own = subject.cluster_names[subject.labels]
    if given is not None and not (
        isinstance(given, Summary) and np.array_equal(given.items.cluster, own)
    ):
        raise ValueError("`summary` must be what summarize gave for these labels and draws.")


@dataclass(frozen=True)
class Findings:
    """The numbers behind a report. Independent runs have `halves` in place of `chains`."""

    subject: Subject
    fit: Estimate | None
    summary: Summary
    traces: Table
    ball: CredibleBall
    chains: ChainComparison | None
    halves: HalfComparison | None
    modes: Modes | None
    bootstrap: Bootstrap | None

    @classmethod
    def of(
        cls,
        labels: Any,
        subject: Subject,
        checked: ChainComparison | HalfComparison | None,
        memory_limit: float | None,
        resamples: int | None = None,
        summary: Summary | None = None,
    ) -> "Findings":
        draws, loss = subject.draws, distance_for(labels, None)
        chains = checked if isinstance(checked, ChainComparison) else None
        halves = checked if isinstance(checked, HalfComparison) else None
        if halves is None and draws.independent and draws.n_draws > 1:
            halves = halves_of(subject, loss, 0, memory_limit, **limits_of(labels))
        if chains is None:
            away = distances(subject.labels[None], draws, loss, memory_limit)[0]
            if not obstacle(draws):
                chains = comparison_of(subject, away, loss, 0, memory_limit)
        else:
            away = chains.traces.distance
            if chains.loss != loss.name:
                away = distances(subject.labels[None], draws, loss, memory_limit)[0]
        fit, resampled = labels if isinstance(labels, Estimate) else None, None
        if count := _resamples(fit, draws, loss) if resamples is None else resamples:
            resampled = bootstrap(
                labels, draws, n_resamples=count, memory_limit=memory_limit, progress=False
            )
        summary = summary or summary_of(subject, memory_limit)
        return cls(
            subject,
            fit,
            summary,
            traces_of(subject, away),
            ball_of(subject, away, None, loss, 0.95),
            chains,
            halves,
            _several_modes(subject, loss, summary, chains or halves, memory_limit),
            resampled,
        )

    @property
    def noun(self) -> str:
        """What one of the draws is called."""
        return "run" if self.subject.draws.independent else "draw"

    @property
    def _has_no_groups(self) -> bool:
        return self.fit is not None and self.fit.groups_supported is False

    def verdict(self) -> list[str]:
        """The first line is the headline."""
        summary, draws = self.summary, self.subject.draws
        clusters = summary.clusters[np.setdiff1d(range(len(summary.clusters)), summary.border)]
        k, stable = len(clusters), clusters.stability >= STABLE - 1e-9
        sure = percent((summary.items.support >= SURE).mean())
        head = counted_apart(summary.clusters.size, summary.border)
        if self._has_no_groups:
            head += f". The {self.noun}s support no grouping"
        elif self.summary._stuck:
            head += ". The chains disagree"
        elif k > 1:
            how = "from run to run" if draws.independent else "from draw to draw"
            many = {0: "No cluster recurs", 1: "One cluster recurs", k: "Every cluster recurs"}
            count, held = int(stable.sum()), percent(clusters.size[stable].sum() / draws.n_items)
            head += f". {many.get(count, f'Of the clusters, {count:,} recur')} {how}"
            head += f", with {held} of the items" * (0 < count < k)
        low, high = (quantile(draws.n_labels, draws.weights, level) for level in (0.025, 0.975))
        span = f"{low:,} to " * (low < high) + counted(high, "cluster")
        lines = [
            f"{head}.",
            f"{sure[0].upper()}{sure[1:]} of the items are in their cluster in at least "
            f"{SURE:.0%} of the {self.noun}s{' of every chain' * bool(summary._stuck)}.",
            f"At least 95% of the {self.noun}s have {span}.",
        ]
        if summary.border:
            lines.append(summary._border_note())
        if self.chains is not None and self.chains.ok and not summary._stuck:
            count = len(self.chains.chains)
            who = f"The {count} chains agree, and show" if count > 1 else "The chain shows"
            lines.append(f"{who} no sign of burn-in or poor mixing.")
            lines += ["No check can show an answer that no chain found."] * (count > 1)
        if self.halves is not None and self.halves.ok:
            lines.append(f"{self.halves._verdict()} {NO_PROOF}")
        return lines

    def mode_changes(self) -> list[str]:
        """What each mode does to the clustering."""
        own, names = self.subject.labels, self.subject.cluster_names
        return [in_words(own, mode, names) for mode in self.modes.labels] if self.modes else []

    def _mode_warnings(self) -> list[str]:
        if self.modes is None:
            return []
        count = self.modes.n_distinct
        rows = zip(self.modes.modes[: min(count, _MODES_SAID)], self.mode_changes(), strict=False)
        each = " ".join(
            f"Mode {row.mode} ({percent(row.weight)}, {counted(row.n_clusters, 'cluster')}) {does}."
            for row, does in rows
        )
        head = f"The {self.noun}s fall into {count} distinct modes. Against this clustering:"
        return [f"{head} {each}", *self.modes.warnings]

    def warnings(self) -> list[str]:
        """What should change the reader's mind, gravest first."""
        check, summary = self.chains or self.halves, self.summary
        found = [*(check.warnings if check else ()), *self._mode_warnings()]
        if self._has_no_groups:
            found.append(f"The {self.noun}s support no grouping, so these clusters are no finding.")
        is_said = self.chains is not None and "modes" in self.chains.flags
        found += summary._doubts if is_said else summary.warnings
        found += self.bootstrap.warnings if self.bootstrap and not summary._stuck else ()
        if self.fit is not None and self.fit.stop_reason not in ("converged", "finished"):
            found.append("The search was stopped early, so a better clustering may exist.")
        clusters = summary.clusters
        weak = clusters[np.setdiff1d(np.flatnonzero(clusters.stability < UNSTABLE), summary.border)]
        if len(weak):
            several, held = len(weak) > 1, percent(weak.size.sum() / clusters.size.sum())
            found.append(
                f"Do not rely on cluster{'s' * several} {some(weak.cluster)}, with {held} of the "
                f"items. The {self.noun}s match {'them' if several else 'it'} poorly: the "
                f"Jaccard stability is below {UNSTABLE}."
            )
        return found

    def notes(self) -> list[str]:
        """What is worth knowing, and no fault."""
        found, draws = list(self.chains.notes if self.chains else ()), self.subject.draws
        if draws.independent:
            found.append(
                "Shares say how often the runs agree. They are not the chance of being right: "
                "runs can share a bias."
            )
        elif self.chains is None:
            found.append(f"The chains were not checked: {obstacle(draws)}.")
        if self.bootstrap is not None and not self.bootstrap.warnings:
            found.append(self.bootstrap._verdict())
        if self.fit is not None and self.fit.at_max_clusters and not self.summary.border:
            found.append(
                f"The search was limited to {counted(self.fit.n_clusters, 'cluster')}, and used "
                "them all. More might lower the loss."
            )
        if draws.has_missing:
            absent = percent(1 - draws.n_present.mean() / draws.n_items)
            found.append(
                f"A {self.noun} lacks {absent} of the items on average, and is judged on the rest."
            )
        return found

    def details(self) -> dict[str, str]:
        """The figures for a methods section."""
        draws, ball, fit = self.subject.draws, self.ball, self.fit
        distance = "1 - ARI" if ball.loss == "pear" else ball.loss
        mean = f"{draws.weights @ ball.distances:.4g} ({distance})"
        if self.chains is not None:
            mean += f", with a Monte Carlo error of {self.chains.standard_error:.2g}"
        source = f"from {counted(len(np.unique(draws.chain)), 'chain')}"
        source = "independent" if draws.independent else source
        found = {
            f"{self.noun.capitalize()}s": f"{draws.n_draws:,}, {source}",
            f"Mean distance to a {self.noun}": mean,
            f"95% of these {self.noun}s": f"lie within {ball.radius:.4g} ({distance}), and have "
            f"{ball.upper.n_clusters:,} to {counted(ball.lower.n_clusters, 'cluster')}",
        }
        if fit is not None:
            state = "converged" if fit.converged else "not converged"
            state += ", proven optimal" * fit.optimal
            if fit.optimal and fit.proven_up_to:
                state += f" among clusterings of at most {counted(fit.proven_up_to, 'cluster')}"
            found["Estimate"] = (
                f"expected {fit.loss} loss {fit.expected_loss:.6g}; method "
                f"{fit.options['method']}, seed {fit.options['seed']}; {state}"
            )
        return found
