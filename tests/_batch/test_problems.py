import os
import random
from pathlib import Path

import pytest

from jaxclust._batch.folder import Folder, Plan, file_name
from jaxclust._batch.problems import Problem, from_files, from_manifest, is_manifest

MANIFEST = 'id,draws,truth,note\n007,my run.npy,t.csv,"é, ""x"""\n1e3,b.npy,,\n'


@pytest.mark.parametrize(
    "saved",
    [
        MANIFEST.encode(),
        MANIFEST.replace("\n", "\r\n").encode("utf-8-sig"),
        MANIFEST.encode("cp1252"),
        f"Study 3\nExported,today\n\n{MANIFEST}".encode(),
        MANIFEST.replace(",", "\t").replace("é\t", "é,").encode("utf-16"),
        MANIFEST.replace(",", ";").replace("é;", "é,").replace("\n", ";;\n;;\n").encode(),
        MANIFEST.replace("id,draws", "ID, Draws ").replace(",,\n", "").encode(),
        (
            '"",'
            + MANIFEST.replace("\n007", '\n"1",007').replace("\n1e3,b.npy,", '\n"2",1e3,b.npy,NA')
        ).encode(),
    ],
)
def test_manifest_as_spreadsheets_save_it(tmp_path, saved):
    path = tmp_path / "study.csv"
    path.write_bytes(saved)
    assert is_manifest(str(path))
    assert from_manifest(str(path)) == [
        Problem("007", [str(tmp_path / "my run.npy")], str(tmp_path / "t.csv"), {"note": 'é, "x"'}),
        Problem("1e3", [str(tmp_path / "b.npy")], None, {"note": ""}),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,file\na,a.npy\n", "no column `draws`"),
        ("id,draws\n", "no problem"),
        ("id,draws,k,k\na,a.npy,1,2\n", "repeats the column 'k'"),
        ("id,draws\na,a.npy\na,b.npy\n", "lines 2 and 3 both have the id 'a'"),
        ("id,draws\na,\n", "line 2 has no draws"),
        ("id,draws\n,a.npy\n", "line 2 has no id"),
        ("id,draws\na,a,b.npy\n", "line 2 has 3 cells"),
    ],
)
def test_bad_manifests_are_refused_by_line(tmp_path, text, cause):
    (tmp_path / "study.csv").write_text(text)
    with pytest.raises(ValueError, match=f"study.csv.*{cause}"):
        from_manifest(str(tmp_path / "study.csv"))


def test_a_file_counts_once_however_it_is_spelled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.npy", "z[1].npy"):
        Path(name).touch()
    problems = from_files(["a.npy", "./a.npy", str(Path.cwd() / "a.npy"), "*.npy", "z[1].npy"])
    assert [problem.id for problem in problems] == ["a.npy", "z[1].npy"]


def test_any_ids_get_files_of_their_own_inside_the_folder(tmp_path):
    rng = random.Random(0)
    pieces = ["a", "A", "/", "/", "..", ".", ".csv", "%2E", "@up", "\\", ":", "é" * 60, " "]
    ids = {"".join(rng.choices(pieces, k=rng.randint(1, 5))) for _ in range(1000)}
    problems = [Problem(name, []) for name in ids | {"a", "a.csv/b", "a.CSV/b"}]
    folder = Folder(str(tmp_path), Plan(problems, {}, {}, {}))
    for problem in problems:
        path = folder.place(folder.labels_name(problem, "vi")).lower()  # as Windows sees it
        assert os.path.normpath(path) == path
        path = tmp_path / os.path.relpath(path, str(tmp_path).lower())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    assert len([p for p in (tmp_path / "labels/vi").rglob("*") if p.is_file()]) == len(problems)


def test_paths_typed_on_windows(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/chain1.csv").touch()
    (tmp_path / "study.csv").write_text("id,draws,truth\na,run\\chain*.csv,run\\truth.csv\n")
    (problem,) = from_manifest(str(tmp_path / "study.csv"))
    assert [*map(Path, problem.draws)] == [tmp_path / "run/chain1.csv"]
    assert Path(problem.truth) == tmp_path / "run/truth.csv"


def test_ids_that_windows_reserves_are_escaped():
    ids = ["con", "NUL.txt", "a/aux/b", "COM1", "lpt9 ", "dir./x", "console", "a.b"]
    escaped = ["%63on", "%4EUL.txt", "a/%61ux/b", "%43OM1", "%6Cpt9 ", "dir%2E/x", "console", "a.b"]
    assert [*map(file_name, ids)] == escaped
