"""One formula for each loss."""

from jaxclust._losses.builtin import NAMES, VI, VI_LB, AnyLoss, Binder, as_loss
from jaxclust._losses.loss import Loss

__all__ = ["NAMES", "VI", "VI_LB", "AnyLoss", "Binder", "Loss", "as_loss"]
