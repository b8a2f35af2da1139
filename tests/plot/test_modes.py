import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxclust as jc
from jaxclust import plot

RAW = np.array([[0, 1, 0, 1, 0, 0], [0, 1, 2, 1, 2, 0]])[5 * [0, 0, 1]]


def drawn(of):
    return plot.modes(jc.modes(RAW, 2), of=of, ax=Figure().subplots())


def test_strips_differ_just_where_the_modes_do():
    first, second = (np.asarray(image.get_array())[0] for image in drawn("labels").images)
    assert (first != second).any(axis=1).tolist() == [False, False, True, True, False, False]


def test_each_draw_and_each_group_of_the_meet_is_shown():
    assert drawn("draws").lines[0].get_ydata().tolist() == 5 * [0, 0, 1]
    edges = [patch.get_data().edges.tolist() for patch in drawn("items").patches]
    assert edges == [[0, 1, 2], [2, 3, 4], [4, 5, 6]]


def test_labels_in_place_of_the_result_are_refused():
    with pytest.raises(TypeError, match=r"what jaxclust\.modes gave"):
        plot.modes(RAW)
