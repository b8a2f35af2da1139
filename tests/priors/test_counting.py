import math

import pytest
from scipy.special import stirling2

from jaxclust.priors import bell_number, stirling_first, stirling_second
from tests import dense


def test_the_numbers_count_partitions_and_permutations():
    assert [bell_number(n) for n in range(1, 8)] == [len(dense.partitions(n)) for n in range(1, 8)]
    assert sum(stirling_first(40, k) for k in range(41)) == math.factorial(40)
    assert stirling_first(40, 1) == math.factorial(39)
    assert stirling_second(90, 17) == stirling2(90, 17, exact=True)


def test_the_edges_of_the_triangles():
    assert bell_number(0) == stirling_first(0, 0) == stirling_second(0, 0) == 1
    assert stirling_first(3, 0) == stirling_second(3, 4) == stirling_second(3, 10**9) == 0
    with pytest.raises(ValueError, match=r"`n_items`.*-1"):
        bell_number(-1)
