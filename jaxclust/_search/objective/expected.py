"""`expected_loss` and `pear`: check what the user gives, then score it."""

from typing import Any

from jaxclust._draws import as_candidates, as_draws
from jaxclust._losses import Loss, as_loss
from jaxclust._runtime.devices import as_devices
from jaxclust._search.objective.scoring import refuse_tracers, score
from jaxclust._similarity import Similarity


def expected_loss(
    labels: Any,
    draws: Any,
    loss: str | Loss = "pear",
    *,
    memory_limit: float | None = None,
    devices: Any = None,
) -> Any:
    """The posterior expected loss of a clustering, or of each of many.

    This is sum_m w_m loss(labels, draw m), computed exactly from contingency tables in O(M n) a
    clustering. A draw with absent items is compared on the items that it holds.

    Args:
        labels: (n,) labels, (C, n) candidates or an `Estimate`. If both these and the draws name
            their items, they are matched by name.
        draws: (M, n) labels or a `Draws`. For "binder", "pear_psm" and "vi_lb", a `Similarity` too.
        loss: "pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", "vi_lb" or a `Loss`.
        memory_limit: Bytes of working memory; by default half of the machine's.
        devices: The JAX devices that share the items. By default, JAX's first.

    Returns:
        A float, or a (C,) array for candidates.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 1]]
    >>> expected_loss([0, 0, 1, 1], draws)
    0.5
    >>> expected_loss([[0, 0, 1, 1], [0, 1, 2, 3]], draws, "binder").tolist()
    [0.1875, 0.3125]
    """
    refuse_tracers("ops.expected_loss", labels=labels, draws=draws)
    chosen, devices = as_loss(loss), as_devices(devices)
    draws = draws if isinstance(draws, Similarity) else as_draws(draws, devices=devices)
    candidates, single = as_candidates(labels, draws)
    losses = score(candidates, draws, chosen, memory_limit, devices)
    return float(losses[0]) if single else losses


def pear(labels: Any, draws: Any, *, memory_limit: float | None = None, devices: Any = None) -> Any:
    """PEAR: a clustering's mean adjusted Rand index with the draws.

    It measures agreement with the draws, and with the truth only if the model is right.

    This is criterion 12 of Fritsch and Ickstadt (2009), and one minus the loss "pear". The
    arguments and shapes are those of `expected_loss`. Given a `Similarity` in place of the draws,
    it is criterion 13, the index against the matrix itself, and one minus the loss "pear_psm".

    >>> round(pear([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]), 6)
    0.666667
    """
    refuse_tracers("ops.pear", labels=labels, draws=draws)
    loss = "pear_psm" if isinstance(draws, Similarity) else "pear"
    return 1 - expected_loss(labels, draws, loss, memory_limit=memory_limit, devices=devices)
