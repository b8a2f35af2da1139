import pickle

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc

TABLE = jc.Table({"item": [f"<g{i}>" for i in range(30)], "size": np.arange(30) / 4})


def test_it_turns_into_a_data_frame_every_way():
    expected = TABLE.to_pandas()
    assert expected.shape == (30, 2)
    for source in (TABLE, TABLE.to_dict(), pickle.loads(pickle.dumps(TABLE))):
        pd.testing.assert_frame_equal(pd.DataFrame(source), expected)


def test_long_tables_print_their_ends():
    lines = repr(TABLE).splitlines()
    assert (len(lines), lines[-2].split(), lines[-1]) == (13, ["<g29>", "7.250"], "[30 rows]")


def test_html_is_escaped():
    draws = jc.Draws([[0, 0, 1, 1], [0, 0, 0, 1]], item_names=["a", "b", "<script>", "d"])
    page = jc.summarize([0, 0, 1, 1], draws)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_unknown_columns_and_ragged_ones_are_named():
    with pytest.raises(KeyError, match="Choose from item, size"):
        TABLE["sise"]
    with pytest.raises(AttributeError, match="Choose from item, size"):
        _ = TABLE.sise
    with pytest.raises(ValueError, match="of one length"):
        jc.Table({"a": [1], "b": [1, 2]})


def test_an_empty_list_selects_no_rows():
    assert len(jc.Table({"item": [1, 2]})[[]]) == 0
