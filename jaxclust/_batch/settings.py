"""What a batch may vary from one result to the next, and the grid of those settings."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

COSTS = ("split_cost", "merge_cost")
WITH_COSTS = ("binder", "vi")


class Setting(NamedTuple):
    """One way to estimate a problem. The fields are flags, and columns of the summary."""

    loss: str = "pear"
    split_cost: float | None = None  # None under a loss that has no costs
    merge_cost: float | None = None
    method: str = "greedy"
    effort: str = "default"
    seed: int = 0
    max_clusters: int | str | None = "draws"

    @property
    def costs(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in COSTS if self.loss in WITH_COSTS}

    @property
    def search(self) -> dict[str, Any]:
        """The keywords for `estimate` that differ from their defaults."""
        names, usual = ("method", "effort", "seed", "max_clusters"), self._field_defaults
        return {name: getattr(self, name) for name in names if getattr(self, name) != usual[name]}

    @property
    def columns(self) -> dict[str, Any]:
        return self._asdict() | {"max_clusters": self.max_clusters or "none"}

    def __str__(self) -> str:
        """The loss, and whatever is not the default.

        >>> print(Setting("vi", 2.0, 1.0, seed=3))
        vi, split_cost=2.0, seed=3
        """
        names = [*(name for name, cost in self.costs.items() if cost != 1), *self.search]
        return ", ".join([self.loss, *(f"{name}={self.columns[name]}" for name in names)])


def expand(grid: Mapping[str, Sequence[Any]]) -> list[Setting]:
    """Each combination of the values in `grid`, once. Costs multiply only the losses with costs.

    >>> [str(setting) for setting in expand({"loss": ["pear", "vi"], "split_cost": [1.0, 0.0]})]
    ['pear', 'vi', 'vi, split_cost=0.0']
    """
    values = (grid.get(name, [usual]) for name, usual in Setting._field_defaults.items())
    settings = (Setting(*combination) for combination in product(*values))
    return list(dict.fromkeys(map(_with_costs_as_run, settings)))


def _with_costs_as_run(setting: Setting) -> Setting:
    if setting.loss not in WITH_COSTS:
        return setting._replace(split_cost=None, merge_cost=None)
    split, merge = (1.0 if cost is None else cost for cost in setting.costs.values())
    return setting._replace(split_cost=split, merge_cost=merge)
