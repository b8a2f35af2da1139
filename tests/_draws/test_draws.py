import pickle
import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxclust import Draws
from jaxclust._draws import as_candidates, as_draws, by_size, first_seen
from jaxclust._runtime import blocks
from tests.faults import refused, warned

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Z = np.random.default_rng(0).integers(0, 5, (12, 9))


def ranks(labels):
    return np.array([np.unique(row, return_inverse=True)[1] for row in labels])


def own_labels(draws):
    return np.array([draws.original_labels(m)[row] for m, row in enumerate(draws.labels)])


SPELLINGS = {
    "list": Z.tolist(),
    "list of rows": list(Z),
    "int8 from end to end": np.array([-128, -1, 0, 1, 127], np.int8)[Z],
    "int64 from end to end": np.array([-(2**63), -1, 0, 1, 2**63 - 1])[Z],
    "uint64": Z.astype(np.uint64) + np.uint64(2**64 - 5),
    "equal below 2**32": Z * 2**32 + 1,
    "equal as floats": (Z + 2**60).tolist(),
    "past 64 bits": (Z.astype(object) + 2**70).tolist(),
    "with gaps": Z * 37,
    "far apart": Z * 10**6,
    "new in each draw": Z + 1000 * np.arange(12)[:, None],
    "big-endian": Z.astype(">i4"),
    "by columns": np.asfortranarray(Z),
    "float16": Z.astype(np.float16),
    "large floats": Z * 1e15,
    "text": np.array(list("abcde"))[Z],
    "bytes": np.array(list("abcde"), "S")[Z],
    "text of any length": np.array(list("abcde"), "T")[Z],
    "frame": pd.DataFrame(Z),
    "frame of mixed types": pd.DataFrame(Z).astype({0: float, 1: "Int64", 2: "category"}),
}


@pytest.mark.parametrize("labels", SPELLINGS.values(), ids=SPELLINGS)
def test_the_spelling_of_labels_changes_nothing(labels):
    draws = as_draws(labels, quiet=True)  # of negative labels
    assert np.array_equal(draws.labels, ranks(Z))
    assert np.array_equal(draws.n_labels, ranks(Z).max(axis=1) + 1)
    assert own_labels(draws).tolist() == np.array(labels, object).tolist()
    assert (len(draws), draws.n_items, draws.item_names, draws.has_missing) == (12, 9, None, False)


def test_jax_arrays_and_booleans():
    assert np.array_equal(Draws(jnp.asarray(Z)).labels, ranks(Z))
    assert np.array_equal(Draws(jnp.asarray(Z, jnp.bfloat16)).labels, ranks(Z))
    assert np.array_equal(Draws(Z > 2).labels, ranks(Z > 2))


@pytest.mark.parametrize("n", [1, 2, 64, 65, 128, 129, 257, 32768, 32769])
def test_singletons_at_the_edges_of_each_type(n):
    draws = Draws([np.arange(n)[::-1], np.zeros(n, int)])
    assert np.array_equal(draws.labels, [np.arange(n)[::-1], np.zeros(n)])
    assert draws.n_labels.tolist() == [n, 1]


def test_any_block_is_that_part_of_the_labels():
    z = np.random.default_rng(1).integers(0, 300, (3, 50, 9000))  # several blocks a chain
    draws, expected = Draws(z), ranks(z.reshape(150, -1))
    assert np.array_equal(draws.labels, expected)
    for rows in (slice(40, 120, 3), [149, 0, 70, 70]):
        for items in (slice(5, 5000), [8999, 3, 3], slice(0, 0)):
            assert np.array_equal(draws.block(rows, items), expected[rows][:, items])


def test_a_mapped_file_is_never_copied_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "cores", lambda: 1)  # each core holds a block
    shape = (400, 50_000)
    z = np.lib.format.open_memmap(tmp_path / "z.npy", "w+", np.int32, shape)
    z[:, ::2] = 7
    tracemalloc.start()
    try:
        assert Draws(z).block(399, slice(3)).tolist() == [[1, 0, 1]]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < z.nbytes / 8


def test_burn_in_and_thinning_apply_to_each_chain():
    draws = Draws([Z[:7], Z[7:].tolist()], burn_in=1, thin=3)
    assert (draws.chain.tolist(), draws.index.tolist()) == ([0, 0, 1, 1], [1, 4, 8, 11])
    assert np.array_equal(draws.labels, ranks(Z)[draws.index])
    assert Draws(Z.reshape(3, 4, 9), burn_in=3).index.tolist() == [3, 7, 11]


def test_chains_may_differ_in_type_and_in_the_order_of_named_items():
    frame = pd.DataFrame(Z, columns=list("abcdefghi"))
    draws = Draws([frame[:5], frame.iloc[5:, ::-1].astype(str)])
    assert draws.item_names == tuple("abcdefghi")
    assert np.array_equal(draws.labels, ranks(Z))
    with refused("other_items"):
        Draws([frame, frame.rename(columns={"a": "z"})])


def test_draws_of_weight_zero_or_in_the_burn_in_play_no_part():
    labels = [[np.nan, 0.5, 1], [0, 0, 1], [0, 1, 2], [1, 0, 0]]
    for draws in (
        Draws(labels, weights=[0, 3, 0, 1]),
        Draws(labels, weights=[9, 3, 0, 1], burn_in=1),
    ):
        assert (draws.index.tolist(), draws.weights.tolist()) == ([1, 3], [0.75, 0.25])
        assert draws.n_labels.max() == 2


def test_weights_by_chain_and_of_any_scale():
    assert Draws([Z[:1], Z[:2]], weights=[[2], [1, 1]]).weights.tolist() == [0.5, 0.25, 0.25]
    for scale in (1e308, 5e-324):
        assert Draws(Z[:2], weights=[scale, scale]).weights.tolist() == [0.5, 0.5]


def test_a_selection_has_its_own_labels_and_weights():
    draws = Draws(Z.reshape(2, 6, 9), weights=np.arange(1, 13))
    assert not draws.labels.flags.writeable
    part = draws.select([11, 3])
    assert np.array_equal(own_labels(part), Z[[11, 3]])
    assert (part.chain.tolist(), part.weights.tolist()) == ([1, 0], pytest.approx([0.75, 0.25]))
    assert np.array_equal(pickle.loads(pickle.dumps(part)).labels, part.labels)
    with pytest.raises(ValueError, match="selects none"):
        draws.select(draws.chain == 2)


@pytest.mark.parametrize(
    ("cell", "missing", "dtype"),
    [
        (-1, -1, np.int8),
        (-1, "-1", int),
        (-1, -1, str),
        (0, 0, np.uint8),
        (np.nan, np.nan, float),
        (None, np.nan, object),
        (pd.NA, np.nan, object),
        ("?", "?", str),
    ],
)
def test_absent_items(cell, missing, dtype):
    labels = np.array([[cell, 5, 3, 5], [2, cell, cell, 2], [1, 2, 3, 4]], dtype)
    draws = Draws(labels, missing=missing)
    assert draws.labels.tolist() == [[-1, 1, 0, 1], [0, -1, -1, 0], [0, 1, 2, 3]]
    assert (draws.n_present.tolist(), draws.n_labels.tolist()) == ([3, 2, 4], [2, 1, 4])
    assert repr(draws) == "<Draws: 3 draws of 4 items, 1 to 4 clusters, 25% absent>"


def test_a_draw_of_fewer_than_two_items_is_left_out():
    with warned("empty_draws"):
        draws = Draws([[-1, 4, -1], [0, 0, 1], [-1, -1, -1]], missing=-1, weights=[5, 1, 5])
    assert (draws.index.tolist(), draws.weights.tolist(), draws.has_missing) == ([1], [1], False)


def test_negative_labels_are_clusters_and_bring_one_warning():
    with warned("negative_labels", ("missing", -1)) as caught:
        draws = Draws([Z - 1, Z - 1])
    assert [warning.filename for warning in caught] == [__file__]
    assert np.array_equal(draws.labels[:12], ranks(Z))


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        ([[0, 1], [0, np.nan]], {}, r"draw 1, item 1 \(from 0\) .* is NaN.*missing="),
        ([[0, 1], [0, np.nan]], {"missing": -1}, "draw 1, item 1 .* is NaN"),
        ([["a", np.nan]], {}, "draw 0, item 1 .* is NaN"),
        ([[0, None]], {}, "draw 0, item 1 .* is None"),
        ([[0, 1], [0, 1], [2.5, 1]], {"burn_in": 1}, r"draw 2, item 0 .* is 2\.5"),
        ([[[0, 1]], [[0, np.inf]]], {}, "chain 1, draw 0, item 1 .* is inf"),
        (np.ma.masked_equal(Z, 0), {}, "masked.*missing=-1"),
        ([], {}, "empty"),
        (np.zeros((3, 0)), {}, r"empty: got shape \(3, 0\)"),
        ([[0, 1], [0]], {}, r"ragged: its rows have lengths \[1, 2\]"),
        ([0, 0, 1], {}, r"got \(3,\)\. Wrap a single draw"),
        (np.zeros((1, 2, 3, 4)), {}, r"got \(1, 2, 3, 4\)"),
        ([Z, Z[:, 1:]], {}, r"different numbers of items: \[9, 8\]"),
        (Z[:2], {"weights": [1]}, "one number for each of the 2 draws"),
        (Z[:2], {"weights": [1, -1]}, r"got -1\.0 at position 1"),
        (Z[:2], {"weights": [np.nan, 1]}, "got nan at position 0"),
        (Z[:2], {"weights": [1, np.inf]}, "got inf at position 1"),
        (Z[:2], {"weights": [0, 0]}, "zero for every draw"),
        (Z[:2], {"weights": ["a", "b"]}, "must be numbers"),
        (Z, {"burn_in": 12}, "leaves nothing of a chain of 12"),
        (Z, {"burn_in": 0.5}, "`burn_in` must be a whole number"),
        (Z, {"thin": 0}, "`thin` must be a whole number of at least 1"),
        (Z, {"missing": [-1, -2]}, "`missing` must be one value"),
        (Z, {"item_names": ["a"]}, "one name for each of the 9 items, got 1"),
        ([[0, -1, 0]], {"missing": -1, "item_names": list("abc")}, "holds item 'b'"),
        ([[0, -1, 0], [-1, 0, -1]], {"missing": -1}, r"holds item 1 \(from 0\)"),
    ],
)
def test_refusals_give_the_cause(labels, options, message):
    with pytest.raises(ValueError, match=message):
        Draws(labels, **options)


@pytest.mark.parametrize(
    ("labels", "message"),
    [("chain.csv", "read_draws"), (Z * 1j, "complex"), (Draws(Z), "already a Draws")],
)
def test_wrong_types(labels, message):
    with pytest.raises(TypeError, match=message):
        Draws(labels)


def test_candidates_are_matched_by_name_however_accents_are_stored():
    draws = Draws([[0, 0, 1]], item_names=["a", "G\u00e8ne", "c"])
    candidates, single = as_candidates(pd.Series({"c": 9, "a": 4, "Ge\u0300ne": 4}), draws)
    assert (candidates.tolist(), single) == ([[0, 0, 1]], True)
    with refused("other_items"):
        as_candidates([0, 1], draws)


def test_standard_orders():
    labels = np.array([3, 1, 0, 0, 1, 2, 2, 2])
    assert first_seen(labels).tolist() == [0, 1, 2, 2, 1, 3, 3, 3]
    assert by_size(labels).tolist() == [3, 1, 2, 2, 1, 0, 0, 0]


@pytest.mark.parametrize("mask", [[False, False, True], [True, False, True]])
def test_a_block_takes_a_mask_of_items(mask):
    draws = Draws([[0, 0, 1], [0, 1, 2]])
    assert draws.block(items=mask).tolist() == draws.labels[:, mask].tolist()
