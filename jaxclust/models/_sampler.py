"""What the driver asks of a sampler."""

from typing import Any, ClassVar, NamedTuple

from jax import Array

from jaxclust.models._gaps import Gaps
from jaxclust.models._model import ChainState, Items, MixtureModel, SweepOutcome


class Sweep(NamedTuple):
    """Where a sweep stands in its run."""

    number: Array
    burn_in: Any
    native: bool
    """Whether it is of one chain on a CPU, where loops can be compiled whole."""
    gaps: Gaps | None


class Sampler:
    """A frozen dataclass of options, with a pure sweep. The driver owns keys, loops and slots."""

    name: ClassVar[str]
    _sequential: ClassVar[bool]
    """Whether a sweep visits the items one by one, which keeps it on the CPU."""
    _default_burn_in: ClassVar[int]
    _default_thin: ClassVar[int]
    _default_draws: ClassVar[int]

    def _lacks(self, model: MixtureModel) -> str | None:
        """What the sampler needs and the model does not have, if anything."""
        return None

    def _slots(self, model: MixtureModel, n_items: int) -> tuple[int, int]:
        """How many slots for clusters to start with, and the most to which they may grow."""
        raise NotImplementedError

    def _sweep(
        self, model: MixtureModel, items: Items, key: Array, state: ChainState, sweep: Sweep
    ) -> tuple[ChainState, SweepOutcome]:
        """One sweep of one chain: every item and hyperparameter, once."""
        raise NotImplementedError
