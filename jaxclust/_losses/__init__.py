"""One formula for each loss."""

from jaxclust._losses.builtin import NAMES, VI, AnyLoss, Binder, as_loss
from jaxclust._losses.loss import Loss

__all__ = ["NAMES", "VI", "AnyLoss", "Binder", "Loss", "as_loss"]
