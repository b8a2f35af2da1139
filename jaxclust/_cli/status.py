"""Exit statuses."""

import errno

FAILED = 1
"""The input was sound but the work is not done: a full disk, or a batch with failures."""
BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141

_NOT_THE_INPUT = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def of_error(error: Exception) -> int:
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE
    return FAILED if getattr(error, "errno", None) in _NOT_THE_INPUT else BAD_INPUT
