"""How hard each effort tries. `benchmarks/ablation.py` shows what each part is worth."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Work is in the nanoseconds that states count, for each start. The defaults are "default"."""

    starts: int = 2
    agreements: int = 1  # the times that starts must meet at the best loss, on an easy problem
    tolerance: float = 1e-5  # a gain is notable if it is over this share of the loss
    least_work: float = 3e6  # of the first generation, besides `passes`
    passes: float = 0.5  # over all the items, in the first generation
    most_work: float = 3e7  # of a generation, which doubles up to this
    stall_work: float = 6e7  # without a notable gain, after which it ends; later up to 3 times this
    total_work: float = 4e8
    regroup_items: int = 200  # the least for which blocks are sought before it ends

    def notable(self, loss: float) -> float:
        return self.tolerance * abs(loss) + 1e-12


BY_EFFORT = {
    "quick": Tuning(
        starts=1,
        least_work=1.5e6,
        passes=0.05,
        most_work=4.5e6,
        stall_work=0,
        total_work=1.5e7,
        regroup_items=2000,
    ),
    "default": Tuning(),
    "thorough": Tuning(
        starts=6,
        agreements=3,
        tolerance=3e-7,
        least_work=1e7,
        passes=4,
        most_work=1e8,
        stall_work=8e8,
        total_work=5e9,
    ),
}
