import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn import metrics

import jaxclust as jc
from jaxclust._cli.options import LOSSES

NAMES = [f"g{i}" for i in range(40)]


def rows_of(ran):
    assert ran.status == 0, ran.err
    return json.loads(ran.out)["rows"]


def save_columns(path, header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    Path(path).write_text("\n".join([header, *rows]) + "\n")


def test_score_gives_the_worked_example(command):
    Path("draws.csv").write_text("0,0,1,1\n0,0,1,1\n0,0,0,1\n")
    Path("labels.txt").write_text("a\na\nb\nb\n")
    ran = command("score labels.txt draws.csv --loss pear,pear_psm --loss pear")
    assert ran.out.splitlines() == [
        "candidate  n_clusters  pear      pear_psm",
        "0          2           0.333333  0.36",
    ]


def test_score_gives_every_loss_of_every_candidate(command, chain, table):
    draws, _ = chain
    np.save("candidates.npy", draws[:3])
    line = "score candidates.npy chain.npy --loss all --merge-cost 2 --burn-in 4 -o scores.csv"
    rows = rows_of(command(f"{line} --json"))
    costly = {"binder": jc.Binder(merge_cost=2), "vi": jc.VI(merge_cost=2)}
    for name in LOSSES:
        wanted = jc.expected_loss(draws[:3], draws[4:], costly.get(name, name)).tolist()
        assert [row[name] for row in rows] == wanted
        assert [float(row[name]) for row in table("scores.csv")] == wanted
    assert [row["n_clusters"] for row in rows] == [len(set(draw)) for draw in draws[:3]]


def test_all_losses_are_those_that_allow_absent_items(command):
    Path("draws.csv").write_text("0,0,1,1\n0,NA,1,1\n")
    Path("labels.txt").write_text("a\na\nb\nb\n")
    ran = command("score labels.txt draws.csv --missing NA --loss all --json")
    assert set(LOSSES) - set(rows_of(ran)[0]) == {"pear_psm", "vi_lb"}
    assert "pear_psm and vi_lb are left out" in ran.err


def test_items_are_matched_by_name_and_bare_numbers_by_position(command, chain):
    draws, truth = chain
    np.savez("named.npz", draws=draws, item_names=NAMES)
    np.savez("numbers.npz", draws=draws[:, ::-1], item_names=[*map(str, range(39, -1, -1))])
    save_columns("reversed.csv", "item,cluster", NAMES[::-1], truth[::-1])
    save_columns("numbered.csv", "item,cluster", range(40), truth)
    for files in ("reversed.csv named.npz", "numbered.csv named.npz", "numbered.csv numbers.npz"):
        (row,) = rows_of(command(f"score {files} --json"))
        assert row["pear"] == pytest.approx(jc.expected_loss(truth, draws), abs=1e-12)
    np.save("truth.npy", truth)
    save_columns("named.csv", "item,cluster", NAMES, truth)
    for files in ("reversed.csv named.csv", "named.csv numbered.csv", "truth.npy named.csv"):
        assert rows_of(command(f"compare {files} --index rand --json"))[0]["rand"] == 1


def test_advice_names_the_flag_of_the_file_at_fault(command, chain):
    save_columns("types.txt", "type", ["abc"[k] for k in chain[1]])
    for line, flag in [
        ("score types.txt chain.npy", "--candidates-header"),
        ("estimate chain.npy --init types.txt", "--init-header"),
        ("compare chain.npy types.txt --index rand", "--b-header"),
    ]:
        ran = command(line)
        assert ran.status == 2
        assert flag in ran.err.split()
        assert command(f"{line} {flag}").status == 0


@pytest.mark.parametrize("content", ["1,1,2\n1,NA,2\n1,2,2\n", "1,1,2\n1,2,2\n1,2"])
def test_no_advice_names_a_flag_that_clusterings_lack(command, chain, content):
    Path("stack.csv").write_text(content)
    ran = command("estimate chain.npy --init stack.csv")
    assert (ran.status, "--" in ran.err) == (2, False)
    assert "line" in ran.err
    assert "`" not in ran.err


def test_a_table_of_methods_is_scored_by_column(command, chain):
    draws, truth = chain
    save_columns("methods.csv", "item,kmeans,louvain", NAMES, truth, draws[0])
    wanted = jc.expected_loss([truth, draws[0]], draws).tolist()
    line = "score methods.csv chain.npy --json"
    assert [row["pear"] for row in rows_of(command(f"{line} --candidates-items-in-rows"))] == wanted
    assert rows_of(command(f"{line} --candidates-variable kmeans"))[0]["pear"] == wanted[0]
    assert "column louvain" in command(line).err  # a guess is never silent


def indices(a, b):
    cells = metrics.cluster.contingency_matrix(a, b)
    (_, only_b), (only_a, both) = metrics.cluster.pair_confusion_matrix(a, b)
    own = metrics.mutual_info_score(a, a) + metrics.mutual_info_score(b, b)
    return {
        "n_clusters_a": len(set(a)),
        "n_clusters_b": len(set(b)),
        "adjusted_rand": metrics.adjusted_rand_score(a, b),
        "rand": metrics.rand_score(a, b),
        "jaccard": both / (both + only_a + only_b),
        "fowlkes_mallows": metrics.fowlkes_mallows_score(a, b),
        "variation_of_information": (own - 2 * metrics.mutual_info_score(a, b)) / math.log(2),
        "normalized_mutual_information": metrics.normalized_mutual_info_score(a, b),
        "matching_index": cells[linear_sum_assignment(cells, maximize=True)].sum() / len(a),
    }


@pytest.mark.parametrize(
    ("flag", "n_b", "pairs"),
    [
        ("", 2, [(i, j) for i in range(3) for j in range(2)]),
        ("--paired", 3, [(0, 0), (1, 1), (2, 2)]),
    ],
)
def test_compare_agrees_with_scikit_learn(command, chain, flag, n_b, pairs):
    a, b = chain[0][:3], chain[0][-n_b:]
    np.savez("both.npz", first=a, last=b)
    rows = rows_of(
        command(f"compare both.npz both.npz --a-variable first --b-variable last {flag} --json")
    )
    assert rows == [pytest.approx({"a": i, "b": j, **indices(a[i], b[j])}) for i, j in pairs]


def test_one_comparison_is_shown_an_index_a_line(command, chain):
    draws, _ = chain
    fit = jc.estimate(draws)
    fit.save("fit.npz")
    np.savetxt("other.txt", draws[0], "%d")
    shown = dict(map(str.split, command("compare fit.npz other.txt").out.splitlines()))
    wanted = indices(fit.labels, draws[0])
    assert {name: float(text) for name, text in shown.items()} == pytest.approx(wanted, rel=1e-5)


def test_json_keeps_the_first_format(command):
    kept = json.loads((Path(__file__).parents[1] / "samples/table-1.json").read_text())
    Path("draws.csv").write_text("0,0,1,1\n0,0,0,1\n")
    assert json.loads(command("score draws.csv draws.csv --json").out) == kept


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("score short.npy chain.npy", "`short.npy` has 39 items but `chain.npy` has 40"),
        ("score two.npy chain.npy -o two.npy", "also an input"),
        ("score two.npy chain.npy -o scores.xlsx", "Cannot write scores.xlsx as .xlsx"),
        ("score two.npy chain.npy --loss pear,ari", "unknown loss 'ari'"),
        ("compare short.npy chain.npy", "`short.npy` has 39 items but `chain.npy` has 40"),
        ("compare two.npy chain.npy --paired", "two.npy has 2 and chain.npy has 30"),
        ("compare two.npy chain.npy -o chain.npy", "also an input"),
        ("compare two.npy absent.csv", "absent.csv"),
        ("compare two.npy chain.npy --index ari", "adjusted_rand"),
        ("compare chain.npy chain.npy --memory-limit 1MB", "A table of 900 pairs"),
    ],
)
def test_refusals(command, chain, line, cause):
    np.save("short.npy", chain[1][1:])
    np.save("two.npy", chain[0][:2])
    ran = command(line)
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err


def upright(ran):
    assert ran.status == 0, ran.err
    return {name: float(value) for name, value in map(str.split, ran.out.splitlines())}


@pytest.mark.parametrize("mark", ["NA", "", "-1", "unassigned"])
def test_unassigned_items_are_left_out_on_request(command, chain, table, mark):
    draws, truth = chain
    for name, labels, gaps in ("a.csv", draws[0], (0, 7)), ("b.csv", truth, (7, 39)):
        cells = [f"c{i},{mark if i in gaps else label}" for i, label in enumerate(labels)]
        Path(name).write_text("\n".join(["cell,cluster", *cells, ""]))
    if mark in ("NA", ""):
        assert "--a-missing NA" in command("compare a.csv b.csv").err
    flag = f"missing={mark or 'NA'}"
    found = upright(command(f"compare a.csv b.csv --a-{flag} --b-{flag}"))
    both = np.setdiff1d(np.arange(40), [0, 7, 39])
    assert found["n_items"] == 37
    assert found["rand"] == pytest.approx(jc.rand(draws[0, both], truth[both]), 1e-5)
    command(f"score b.csv chain.npy --candidates-{flag} --loss vi -o scores.csv")
    held = np.setdiff1d(np.arange(40), [7, 39])
    expected = jc.expected_loss(truth[held], draws[:, held], "vi")
    assert float(table("scores.csv")[0]["vi"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "labels", [("5", '"5,1"', '"5,10"'), ("1.1", "1.10", "2"), ("5", '"5,0"', "x")]
)
def test_subclusters_are_labels(command, labels):
    for name, names in ("a.csv", "012"), ("b.csv", labels):
        Path(name).write_text(
            "cell,cluster\n" + "".join(f"c{i},{names[i % 3]}\n" for i in range(9))
        )
    found = upright(command("compare a.csv b.csv"))
    assert (found["n_clusters_b"], found["adjusted_rand"]) == (3, 1)


@pytest.mark.parametrize("columns", [(0, 1, 2, 3), (1, 0, 3, 2)])
def test_a_row_for_each_item_and_sample(command, table, columns):
    def write(label):
        rows = [(f"m{i}", f"R{s}", label(i, s), i / 7 + s) for i in range(6) for s in range(2)]
        rows.insert(0, ("mutation_id", "sample_id", "cluster_id", "prevalence"))
        Path("b.tsv").write_text(
            "".join("\t".join(str(r[c]) for c in columns) + "\n" for r in rows)
        )

    Path("a.csv").write_text("name,cluster\n" + "".join(f"m{i},{i // 2}\n" for i in range(6)[::-1]))
    write(lambda i, _: i // 2)
    ran = command("compare a.csv b.tsv")
    assert upright(ran)["adjusted_rand"] == 1
    assert "a row for each mutation_id and sample_id" in ran.err
    write(lambda i, s: 0 if s else i // 2)
    command("compare a.csv b.tsv -o out.csv")
    assert [float(row["adjusted_rand"]) for row in table("out.csv")] == [1, 0]


def test_compare_names_what_it_leaves_out(command):
    Path("a.csv").write_text("Run 3\n# a remark\ncell,cluster,depth\na,0,5\nb,0,7\nc,1,9\n")
    said = command("compare a.csv a.csv").err
    assert all(word in said for word in ("'Run 3'", "1 comment line", "column depth"))


@pytest.mark.parametrize("header", [",cell,cluster", ",Protein,cluster", "cluster,Protein"])
def test_names_beside_row_numbers_match_the_items_if_both_sides_have_them(command, header):
    labels, names = np.arange(12) // 4, np.array([f"p{i}" for i in range(12)])
    order = np.random.default_rng(0).permutation(12)
    columns = [range(1, 13), names[order], labels[order]]
    save_columns("a.csv", header, *(columns if header[0] == "," else columns[:0:-1]))
    save_columns("same.csv", "item,cluster", names, labels)
    save_columns("others.csv", "item,cluster", [f"z[{i}]" for i in range(12)], labels[order])
    for line in ("a.csv same.csv", "same.csv a.csv", "a.csv others.csv", "others.csv a.csv"):
        assert float(upright(command(f"compare {line}"))["adjusted_rand"]) == 1


def test_a_clustering_heeds_the_columns_that_are_excluded(command):
    save_columns("a.csv", "cluster", [1, 1, 2, 2])
    save_columns("b.csv", "tissue,cluster,label", ["lung"] * 4, [1, 2, 1, 2], [5, 5, 6, 6])
    assert "--b-exclude tissue." in command("compare a.csv b.csv").err
    for excluded, index in ("tissue", -0.5), ("tissue,cluster", 1):
        ran = command(f"compare a.csv b.csv --b-exclude {excluded}")
        assert float(upright(ran)["adjusted_rand"]) == index
