"""What keeps a run cheap. How fast it is shows only in scripts/speed.py."""

import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import run, run_python, table

import imgcluster as ic
from imgcluster.copies.sameness import box_blurred, local_range
from imgcluster.cues import color, texture
from imgcluster.reading import batches, dataset
from imgcluster.runtime.rows import FileRows

IMPORTED = """
import atexit, sys
from imgcluster.cli.main import main
atexit.register(lambda: print("Imported", *sys.modules))
main()
"""
UNUSED = {"sklearn", "scipy.stats", "matplotlib", "flask", "onnxruntime"}
ONLY_FOR_PICTURES = {"numba", "joblib", "scipy.fft", "jinja2"}


def imported(*arguments):
    ended = run_python(IMPORTED, *arguments)
    assert ended.status == 0, ended
    return set(ended.stdout.split("Imported")[1].split())


@pytest.mark.slow
def test_a_command_imports_only_what_it_uses(out, folder, tmp_path):
    everything = imported("cluster", folder, "-o", tmp_path / "new")
    assert (everything & UNUSED, everything >= ONLY_FOR_PICTURES) == (set(), True)
    assert not imported("assign", out, folder, "-o", tmp_path / "placed") & UNUSED
    for command in (
        ("export", out, tmp_path / "sorted"),
        ("evaluate", out, "--truth", "folders"),
        ("cluster", folder, "-o", out),
    ):
        assert not imported(*command) & (UNUSED | ONLY_FOR_PICTURES)


def test_a_run_with_nothing_new_touches_nothing(out, folder, tmp_path):
    def is_skipped(*flags):
        before = (out / "result.npz").stat().st_ino
        said = run("cluster", folder, "-o", out, *flags).stdout
        assert "86 images in" in said
        assert ("Nothing has changed" in said) == ((out / "result.npz").stat().st_ino == before)
        return "Nothing has changed" in said

    assert is_skipped()
    assert [is_skipped("--exclude", "none"), is_skipped(), is_skipped("-j", 1)] == [0, 0, 1]
    (folder / "clip.mp4").touch()
    assert [is_skipped(), is_skipped()] == [0, 1]
    (out / "known.csv").write_text("coins_00.png,money\n")
    assert [is_skipped(), is_skipped()] == [0, 1]
    (out / "summary.json").write_text("{}")
    assert [is_skipped(), is_skipped()] == [0, 1]
    shutil.copy(folder / "coins" / "coins_01.png", folder / "coins" / "coins_02.png")
    assert [is_skipped(), is_skipped()] == [0, 1]


@pytest.mark.parametrize(
    ("options", "unused"),
    [({"gray": True}, [color.Color]), ({"cues": "structure"}, [color.Color, texture.Texture])],
)
def test_no_work_is_done_for_an_unused_cue_or_preview(views, monkeypatch, options, unused):
    monkeypatch.delattr(batches, "jpeg_preview")
    for cue in unused:
        monkeypatch.setattr(cue, "describe", None)
    assert ic.ImageClusterer(**options).fit(views).predict(views[:1]) >= 0


@pytest.mark.slow
def test_records_in_a_file_give_the_same_outputs(folder, tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(dataset, "FileRows", lambda *a: made.append(a) or FileRows(*a))
    monkeypatch.setattr(dataset, "_CHUNK", 100)
    for copy in range(4):
        shutil.copytree(folder, tmp_path / "many" / str(copy))
    shutil.copytree(folder / "coins", tmp_path / "many" / "more")
    (tmp_path / "k.csv").write_text("more/coins_00.png,money\n")
    for out, memory in (("a", 1), ("b", 99)):
        flags = "--memory-mb", memory, "--known", tmp_path / "k.csv"
        assert run("cluster", tmp_path / "many", "-o", tmp_path / out, *flags).status == 0
    assert len(made) == 1
    assert table(tmp_path / "a") == table(tmp_path / "b")


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([3, 8]))
def test_window_filters_equal_scipys(height, width, window):
    gray = np.random.default_rng(height).random((height, width), "f4")
    assert box_blurred(gray, window) == pytest.approx(
        ndimage.uniform_filter(gray, window), abs=1e-5
    )
    assert np.array_equal(local_range(gray), ndimage.morphological_gradient(gray, 5))


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_and_gives_the_same_table(out, folder, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    for name, compiles in (("first", True), ("second", False)):
        ended = run_python(IMPORTED, "cluster", folder, "-o", tmp_path / name, env=environment)
        assert (ended.stdout.count("Compiling"), ended.stderr) == (compiles, "")
        assert table(tmp_path / name) == table(out)


@pytest.mark.slow
def test_the_rehearsal_compiles_the_very_kernels_that_a_run_needs(folder, tmp_path):
    def kernels():
        return {file.name for file in tmp_path.rglob("*.nbc")}

    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    rehearsal = "import runpy; runpy.run_module('imgcluster.cli.first_run', run_name='__main__')"
    assert run_python(rehearsal, env=environment).status == 0
    assert len(kernels()) > 5
    run_python(IMPORTED, "cluster", folder, "-o", tmp_path / "out", "-j", 1, env=environment)
    assert all(name.endswith(".1.nbc") for name in kernels())  # None is there in two versions.
