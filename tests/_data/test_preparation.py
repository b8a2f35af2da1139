import numpy as np
import pytest

from jaxclust._cluster.preparation import prepare
from jaxclust._data.recipe import Choices
from jaxclust._data.table import DataTable, as_table

RNG = np.random.default_rng(0)
WIDE = RNG.normal(size=(200, 30))


def prepared(data, categorical=(), **choices):
    table = as_table(data)
    preparation, notes = prepare(table, Choices(**choices), categorical, for_runs=True)
    return preparation.points(table.values, np.arange(table.values.shape[0])), " ".join(notes)


@pytest.mark.parametrize(
    ("data", "choices", "said", "unsaid"),
    [
        (WIDE[:, :3], {}, "standardized", "principal"),
        (WIDE[:, :3], {"standardize": False, "pca": 2}, "2 principal components", "standardized"),
        (WIDE, {}, "10 principal components", "standardized"),
        (WIDE, {"pca": 0}, "standardized", "principal"),
        (WIDE * np.r_[1000, np.ones(29)], {}, "standardized", "Logarithms"),
        (WIDE * np.geomspace(30, 1, 30), {}, "principal", "standardized"),
        (np.exp(WIDE[:, :3]), {}, "positive and skewed columns 0, 1, 2", "principal"),
        (np.exp(WIDE[:, :3]), {"log": False}, "standardized", "Logarithms"),
        (np.exp(2 * WIDE) * (WIDE > -1), {}, "turned into log(1 + x / ", "counts"),
        (RNG.poisson(2, (200, 30)), {}, "raw counts", "standardized"),
        (RNG.poisson(2, (200, 30)), {"counts": False}, "principal", "raw counts"),
        (WIDE + 2 * WIDE[:, :1] > 3.5, {}, "rare occurrences", "categories"),
        (WIDE + 2 * WIDE[:, :1] > 3.5, {"counts": False}, "categories", "occurrences"),
        (WIDE > 0, {}, "taken as categories", "principal"),
        (np.c_[WIDE[:, :2], np.ones(200)], {}, "column 2 (from 0) was left out", "categories"),
    ],
)
def test_the_notes_say_what_was_done_and_options_override_it(data, choices, said, unsaid):
    notes = prepared(data, **choices)[1]
    assert said in notes
    assert unsaid not in notes


@pytest.mark.parametrize("n", [29, 200])
def test_the_components_are_those_of_the_singular_value_decomposition(n):
    left, lengths, _ = np.linalg.svd(WIDE[:n] - WIDE[:n].mean(axis=0))
    wanted = (left[:, : len(lengths)] * lengths)[:, : min(10, n // 3)]
    assert abs(prepared(WIDE[:n])[0].numbers) == pytest.approx(abs(wanted) / wanted.std(), abs=1e-4)


def test_standardized_rows_depend_on_their_shape_alone():
    shifted = WIDE * RNG.uniform(1, 9, (200, 1)) + RNG.normal(size=(200, 1))
    a, b = (prepared(rows, standardize_rows=True)[0].numbers for rows in (WIDE, shifted))
    assert abs(a) == pytest.approx(abs(b), abs=1e-4)


def test_text_that_names_things_is_left_out_and_named_numbers_are_categories():
    values = np.c_[WIDE[:, 0], np.arange(200) % 3 * 5.5, np.arange(200) % 150]
    levels = {"patient": tuple(f"p{i}" for i in range(150))}
    points, notes = prepared(
        DataTable(values, None, ("x", "dose", "patient"), (), levels), ["dose"]
    )
    assert (points.numbers.shape[1], np.unique(points.codes).tolist()) == (1, [0, 5.5, 11])
    assert "'patient' was left out" in notes
