"""The settings of the search. `benchmarks/ablation.py` shows what each part is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Work is in the nanoseconds that states count, for each start. The defaults are "default"."""

    starts: int = 2
    least_work: float = 5e6  # in a generation,
    passes: float = 0.6  # and so many passes for each cluster (counting at most `clusters`),
    most_work: float = 3e7  # up to this
    clusters: int = 48
    agreement: float = 0.1  # what is left of those passes on an easy problem,
    easy_starts: int = 1  # and the starts that kick there
    patience: tuple[int, int] = (3, 8)  # generations without a notable gain: if easy, and if not,
    stall_work: float = 1.2e8  # as far as this allows
    generations: int = 24  # the most,
    total_work: float = 4e8  # and the most work in them
    replacement: int = 4  # every so many generations the worse half start anew
    tolerance: float = 1e-5  # a gain is notable if it is over this share of the loss
    rugged: float = 10  # and so many times that shows that the problem is not easy
    pieces: int = 8  # of clusters that are priced, from each of two draws or peers
    piece_promise: float = -0.08  # the least for which a piece is moved,
    merge_promise: float = -0.25  # and for which two clusters are merged
    room_by_merge: float = 0.7  # the chance that a merge, not a dissolving, frees a place
    forgetting: float = 0.05  # and that merges and pieces that failed may be tried again
    small: tuple[int, int] = (40, 6)  # the weight of the kernel's small kicks: few items, many

    def notable(self, loss: float) -> float:
        return self.tolerance * abs(loss) + 1e-12


BY_EFFORT = {
    "quick": Tuning(
        starts=1,
        least_work=1.5e6,
        passes=0.02,
        most_work=1e6,
        patience=(1, 1),
        generations=8,
    ),
    "default": Tuning(),
    "thorough": Tuning(
        starts=6,
        least_work=1e7,
        passes=1.5,
        most_work=1e8,
        agreement=0.5,
        easy_starts=6,
        patience=(4, 8),
        stall_work=8e8,
        generations=48,
        total_work=5e9,
        tolerance=3e-7,
    ),
}
