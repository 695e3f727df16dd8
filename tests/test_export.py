import shutil
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, assert_refused, contents, run, table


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
            raise OSError(28, "No space left on device", str(source))

    with monkeypatch.context() as patched:
        patched.setattr(shutil, "copy2", failing)
        ended = run("export", out, tmp_path / "sorted")
    assert (ended.status, f"device: {tmp_path / 'sorted'}" in ended.stderr) == (1, True)
    assert "56 were already there" in run("export", out, tmp_path / "sorted").stdout
    assert sorted(contents(tmp_path / "sorted").values()) == sorted(contents(folder).values())


def test_a_missing_original_is_named(out, folder, tmp_path):
    (folder / "coins" / "coins_03.png").unlink()
    assert_refused(run("export", out, tmp_path / "sorted"), "coins_03.png")
    assert len(contents(tmp_path / "sorted")) == 85


def test_swapped_files_are_named_and_not_exported(out, folder, tmp_path):
    a, b = folder / "coins" / "coins_03.png", folder / "rocket" / "rocket_03.png"
    first = a.read_bytes()
    a.write_bytes(b.read_bytes())
    b.write_bytes(first)
    ended = run("export", out, tmp_path / "sorted")
    assert_refused(ended, "coins_03.png: changed since it was clustered")
    assert "rocket_03.png: changed" in ended.stderr
    assert len(contents(tmp_path / "sorted")) == 84


@pytest.mark.parametrize("inside", [False, True])
def test_images_that_moved_with_the_output(folder, tmp_path, inside):
    (project := tmp_path / "a").mkdir()
    images, out = folder.rename(project / "images"), "images/out" if inside else "out"
    run("cluster", images, "-o", project / out)
    moved = project.rename(tmp_path / "b")
    assert run("export", moved / out, tmp_path / "sorted").status == 0
    assert len(contents(tmp_path / "sorted")) == 86


def test_sidecars_come_along(out, folder, tmp_path):
    for name in ("coins_00.xmp", "coins_00.png.json", "coins_01.NEF", "other.xmp"):
        (folder / "coins" / name).write_text(name)
    assert "3 sidecars" in run("export", out, tmp_path / "sorted", "--sidecars").stdout
    (image,) = (tmp_path / "sorted").glob("*/coins_00.png")
    beside = {file.name for file in image.parent.iterdir() if file.suffix != ".png"}
    assert beside == {"coins_00.xmp", "coins_00.png.json", "coins_01.NEF"}


def test_an_image_never_lands_in_two_clusters(out, folder, tmp_path):
    run("export", out, tmp_path / "sorted")
    before = contents(tmp_path / "sorted")
    run("cluster", folder, "-o", out, "-k", 3)
    assert_refused(run("export", out, tmp_path / "sorted"), "to a new folder")
    assert contents(tmp_path / "sorted") == before


def test_two_exports_at_once(out, tmp_path):
    command = [*COMMAND, "export", out, tmp_path / "sorted"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    lines = sorted(each.communicate()[0] for each in both)
    assert [line.split()[1] for line in lines] == ["0", "86"]
