"""The settings of the search. `benchmarks/ablation.py` shows what each part is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Work is in the nanoseconds that states count, for each start. The defaults are "default"."""

    # Starts
    starts: int = 2
    descents: int = 4  # the most first descents, of which a start keeps the best
    start_work: float = 4e7  # the most work in those
    replacement: int = 4  # every so many generations the worse half start anew

    # The work of a generation: `least_work`, and `passes` for each cluster up to `most_work`
    least_work: float = 5e6
    passes: float = 0.6
    most_work: float = 3e7
    clusters: int = 48  # the most that count
    easy_share: float = 0.1  # of those passes, on an easy problem
    easy_starts: int = 1  # the starts that kick on an easy problem

    # When to stop
    tolerance: float = 1e-5  # a gain is notable if it is over this share of the loss
    rugged: float = 10  # so many notable gains at once show that a problem is not easy
    patience: tuple[int, int] = (3, 8)  # the least and most generations without a notable gain
    stall_work: float = 1.2e8  # the work of those, unless the problem is easy
    generations: int = 24  # the most
    total_work: float = 4e8  # the most in all generations

    # Kicks
    small: tuple[int, int] = (40, 6)  # the weight of the kernel's: on few items, and on many
    pieces: int = 8  # of clusters that are priced, from each of two draws or peers
    piece_promise: float = -0.08  # the least for which a piece is moved
    merge_promise: float = -0.25  # the least for which two clusters are merged
    room_by_merge: float = 0.7  # the chance that a merge, not a dissolving, frees a place
    forgetting: float = 0.05  # the chance that merges and pieces that failed are forgotten

    def notable(self, loss: float) -> float:
        return self.tolerance * abs(loss) + 1e-12


BY_EFFORT = {
    "quick": Tuning(
        starts=1,
        descents=1,
        least_work=1.5e6,
        passes=0.02,
        most_work=1e6,
        patience=(1, 1),
        generations=8,
    ),
    "default": Tuning(),
    "thorough": Tuning(
        starts=6,
        start_work=2e8,
        least_work=1e7,
        passes=1.5,
        most_work=1e8,
        easy_share=0.5,
        easy_starts=6,
        patience=(4, 8),
        stall_work=8e8,
        generations=48,
        total_work=5e9,
        tolerance=3e-7,
    ),
}
