"""How many partitions there are, exactly."""

from collections.abc import Callable

from jaxclust._runtime.checks import whole_number


def _triangle_row(n_items: int, width: int, ways: Callable[[int, int], int]) -> list[int]:
    """Row n, to column `width`, where item i + 1 can join k clusters in `ways(i, k)` ways."""
    n = whole_number(n_items, "n_items", 0)
    row = [1] + [0] * min(width, n + 1)
    for i in range(n):
        row = [0] + [row[k - 1] + ways(i, k) * row[k] for k in range(1, len(row))]
    return row


def bell_number(n_items: int) -> int:
    """The number of partitions of n items.

    >>> bell_number(10)
    115975
    """
    n = whole_number(n_items, "n_items", 0)
    return sum(_triangle_row(n, n, lambda i, k: k))


def stirling_first(n_items: int, n_clusters: int) -> int:
    """The unsigned Stirling number of the first kind: permutations of n items with k cycles.

    >>> stirling_first(4, 2)
    11
    """
    return _triangle_row(n_items, whole_number(n_clusters, "n_clusters", 0), lambda i, k: i)[-1]


def stirling_second(n_items: int, n_clusters: int) -> int:
    """The Stirling number of the second kind: partitions of n items into k clusters.

    >>> stirling_second(4, 2)
    7
    """
    return _triangle_row(n_items, whole_number(n_clusters, "n_clusters", 0), lambda i, k: k)[-1]
