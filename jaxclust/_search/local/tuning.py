"""The settings of the search. `benchmarks/ablation.py` shows what each part is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Work is in the nanoseconds that states count, for each start. The defaults are "default"."""

    starts: int = 2
    least_work: float = 3e6  # in a generation,
    passes: float = 0.6  # and so many passes for each cluster,
    most_work: float = 3e7  # up to this
    agreement: float = 0.1  # what is left of those passes if the first descents end alike
    patience: int = 2  # generations without a notable gain that end a search,
    long_patience: int = 6  # or so many once it has met local optima
    generations: int = 24  # the most
    replacement: int = 4  # every so many generations the worse half start anew
    tolerance: float = 1e-5  # a gain is notable if it is over this share of the loss
    credit: float = 1 / 3  # what a notable gain adds to the weight of its kind of kick
    without: tuple[str, ...] = ()  # parts to leave out, by name

    def notable(self, loss: float) -> float:
        return self.tolerance * abs(loss) + 1e-12


BY_EFFORT = {
    "quick": Tuning(1, 1.5e6, 0.02, 1e6, patience=1, long_patience=1, generations=8),
    "default": Tuning(),
    "thorough": Tuning(6, 2e7, 2, 1.5e8, 0.5, 4, 8, generations=48, tolerance=3e-7),
}
