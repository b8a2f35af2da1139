"""`markers`: the columns of the data that set each cluster apart."""

from typing import Any

import numpy as np

from jaxclust._data.moments import Moments
from jaxclust._draws import as_stack
from jaxclust._runtime.checks import whole_number
from jaxclust._uncertainty.meaning.rows import headings, table_for, with_indicators
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Table


def markers(labels: Any, data: Any, *, n_markers: int = 5) -> Table:
    """The columns that mark each cluster: those that are highest in it, and those that are lowest.

    The effect size is Cohen's d against all other items: the difference of the two means, over the
    root of the mean of the two variances. A marker has at least 0.5, up or down, from at least 3
    values on each side. There are no p-values: clusters that were found in the data differ in it
    by construction, and a test would call pure noise significant.

    Args:
        labels: (n,) labels or an `Estimate`.
        data: (n, d) numbers, dense or sparse, with NaN for a gap; a data frame; an AnnData; or
            a file. Named rows are matched by name if the labels name their items too. Each of the
            20 commonest values of a column of categories counts as a column of 0 and 1.
        n_markers: The most columns for a cluster, in each direction.

    Returns:
        A `Table` of `cluster`, `column`, `effect_size`, `mean` and `mean_of_others`. A cluster's
        rows are in falling order of effect size.

    >>> markers([0, 0, 0, 1, 1, 1], [[5, 1], [6, 2], [7, 3], [1, 3], [2, 1], [3, 2]])
    cluster  column  effect_size   mean  mean_of_others
          0       0        4.000  6.000           2.000
          1       0       -4.000  2.000           6.000
    """
    most = whole_number(n_markers, "n_markers", 1)
    subject = Subject.of(labels, as_stack(labels, "labels")[0])
    table = with_indicators(table_for(data, subject))
    moments = Moments.of(table.values, subject.labels)
    found = [
        np.r_[moments.marking(k, most), moments.marking(k, most, -1)[::-1]]
        for k in range(subject.n_clusters)
    ]
    at = np.repeat(np.arange(len(found)), [*map(len, found)]), np.concatenate(found)
    return Table(
        {
            "cluster": subject.cluster_names[at[0]],
            "column": headings(table)[at[1]],
            "effect_size": moments.effects[at],
            "mean": moments.means[at],
            "mean_of_others": moments.other_means[at],
        }
    )
