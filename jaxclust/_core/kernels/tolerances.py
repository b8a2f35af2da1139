"""The least changes in a loss that count."""

LEAST_GAIN = 1e-12
"""A clustering is converged if no move gains more, and a search keeps only what does."""

MOVE_GAIN = 0.4 * LEAST_GAIN
"""What a kernel asks of a move. It is under half, so that rounding cannot hide a gain."""
