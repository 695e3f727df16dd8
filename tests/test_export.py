import shutil
from pathlib import Path

import pytest
from support import assert_refused, contents, run, table


@pytest.mark.parametrize("mode", ["copy", "hardlink", "symlink"])
def test_a_folder_for_each_cluster(out, folder, tmp_path, mode):
    before = contents(folder)
    assert run("export", out, tmp_path / "sorted", "--mode", mode).status == 0
    for row in table(out):
        source, number = Path(row["path"]), int(row["cluster"])
        name = "outliers" if number < 0 else f"cluster_{number:03}"
        target = tmp_path / "sorted" / name / source.name
        assert target.read_bytes() == source.read_bytes()
        assert (target.samefile(source), target.is_symlink()) == (mode != "copy", mode == "symlink")
    assert contents(folder) == before


def test_a_dry_run_writes_nothing(out, tmp_path):
    assert run("export", out, tmp_path / "sorted", "--dry-run").stdout.count(" -> ") == 86
    assert not (tmp_path / "sorted").exists()


def test_equal_names_both_survive(folder, tmp_path):
    (folder / "more").mkdir()
    (folder / "coins" / "coins_01.png").rename(folder / "more" / "coins_00.png")
    run("cluster", folder, "-o", tmp_path / "out")
    run("export", tmp_path / "out", tmp_path / "sorted")
    assert sorted(contents(tmp_path / "sorted").values()) == sorted(contents(folder).values())


def test_a_different_file_is_never_overwritten(out, tmp_path):
    (tmp_path / "sorted" / "outliers").mkdir(parents=True)
    (tmp_path / "sorted" / "outliers" / "page_00.png").write_text("mine")
    for _ in range(2):
        run("export", out, tmp_path / "sorted")
        assert contents(tmp_path / "sorted")["outliers/page_00.png"] == b"mine"
        assert len(contents(tmp_path / "sorted")) == 87


def test_an_interrupted_export_is_finished_by_a_rerun(out, folder, tmp_path, monkeypatch):
    def failing(source, target):
        Path(target).write_bytes(Path(source).read_bytes()[: 9 if "coins" in str(source) else None])
        if "coins" in str(source):
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(shutil, "copy2", failing)
        assert run("export", out, tmp_path / "sorted").status == 1
    assert "56 were already there" in run("export", out, tmp_path / "sorted").stdout
    assert sorted(contents(tmp_path / "sorted").values()) == sorted(contents(folder).values())


def test_a_missing_original_is_named(out, folder, tmp_path):
    (folder / "coins" / "coins_03.png").unlink()
    assert_refused(run("export", out, tmp_path / "sorted"), "coins_03.png")
    assert len(contents(tmp_path / "sorted")) == 85
