import pytest

import jaxclust as jc
from tests import dense


@pytest.mark.parametrize(("n", "most"), [(1, None), (6, None), (7, 3), (4, 9), (5, 1)])
def test_every_partition_comes_once_in_order(n, most):
    found = jc.all_partitions(n, max_clusters=most)
    assert found.tolist() == dense.partitions(n, most or n).tolist()


def test_too_many_are_refused_at_once():
    with pytest.raises(MemoryError, match="115,975 partitions of 10 items"):
        jc.all_partitions(10, memory_limit=5e6)
    with pytest.raises(MemoryError, match="Lower `n_items`"):
        jc.all_partitions(10**6)
