import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest

from jaxclust._io.folder import ResultFolder, result_folder
from jaxclust._runtime.errors import InputError

SAMPLE = Path(__file__).parents[1] / "samples" / "folder-1"
OLD = {"labels.csv": "old", "report.html": "old", "merged.npz": "old"}
NEW = {"labels.csv": "new", "report.html": "new", "path.csv": "new"}


def write(root, files, command="fit", inputs=()):
    with result_folder(root, command, inputs) as folder:
        for name, text in files.items():
            Path(folder.path(name)).write_text(text)
    return folder


def shown(root):
    return {path.name: path.read_text() for path in root.iterdir() if path.is_file()}


def refusal(*args, **options):
    with pytest.raises(InputError) as caught:
        write(*args, **options)
    return caught.value.cause


@pytest.mark.parametrize("has_links", [True, False])
def test_the_new_set_replaces_the_old_and_nothing_else(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(ResultFolder, "_link_old", lambda *_: False)
    write(tmp_path, OLD)
    (tmp_path / "notes.txt").write_text("mine")
    assert write(tmp_path, NEW).written == [str(tmp_path / name) for name in NEW]
    assert shown(tmp_path) == NEW | {"notes.txt": "mine"}
    assert not any(path.is_symlink() for path in tmp_path.rglob("*"))


def test_a_file_that_the_user_made_or_edited_is_kept(tmp_path):
    (tmp_path / "labels.csv").write_text("mine")
    assert refusal(tmp_path, NEW) == "not_our_file"
    assert os.listdir(tmp_path) == ["labels.csv"]
    write(out := tmp_path / "out", OLD)
    (out / "merged.npz").write_text("edited")
    write(out, NEW)
    (out / "labels.csv").write_text("edited")
    assert refusal(out, NEW) == "not_our_file"
    assert shown(out) == NEW | {"merged.npz": "edited", "labels.csv": "edited"}


def test_an_input_and_the_results_of_another_command_are_kept(tmp_path):
    write(tmp_path, OLD)
    assert refusal(tmp_path, NEW, "cluster") == "other_results"
    write(tmp_path, NEW, inputs=[tmp_path / "merged.npz", None])
    assert shown(tmp_path) == NEW | {"merged.npz": "old"}


def test_a_second_run_at_once_is_refused(tmp_path):
    with result_folder(tmp_path, "fit") as folder:
        Path(folder.path("labels.csv")).write_text("first")
        assert refusal(tmp_path, NEW) == "folder_in_use"
    assert shown(tmp_path) == {"labels.csv": "first"}


def test_a_full_disk_leaves_the_old_set_or_no_folder(tmp_path):
    def fill(root):
        with result_folder(root, "fit") as folder:
            Path(folder.path("labels.csv")).write_text("new")
            raise OSError(errno.ENOSPC, "full", folder.path("report.html"))

    write(tmp_path, OLD)
    for root in (tmp_path, tmp_path / "new"):
        with pytest.raises(OSError, match="full") as caught:
            fill(root)
        assert caught.value.filename == str(root / "report.html")
    assert shown(tmp_path) == OLD
    assert not (tmp_path / "new").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_kill_at_any_step_leaves_one_whole_set(tmp_path, monkeypatch):
    write(root := tmp_path / "out", OLD)
    moments, count = [], itertools.count()

    def watched(step):
        def call(*args, **options):
            step(*args, **options)
            moments.append(shutil.copytree(root, tmp_path / str(next(count)), symlinks=True))

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "remove", "unlink", "link"):
            patch.setattr(os, name, watched(getattr(os, name)))
        write(root, NEW)
    assert {shown(moment) == NEW for moment in moments} == {True, False}
    for moment in moments:
        assert shown(moment) in (OLD, NEW)
        write(moment, {"labels.csv": "third"})
        assert sorted(os.listdir(moment)) == [".jaxclust", "labels.csv"]


def test_a_folder_of_format_1_is_known_as_ours(tmp_path):
    write(root := shutil.copytree(SAMPLE, tmp_path / "out"), NEW, "cluster")
    assert shown(root) == NEW
