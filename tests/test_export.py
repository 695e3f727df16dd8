import os
import shutil
import subprocess
from itertools import count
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
        patched.setattr(shutil, "copyfile", failing)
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


def renamed(folder, out):
    """Cluster again, so that the coins and the rockets belong in other folders."""
    (out / "known.csv").write_text("coins_00.png,money\nrocket_00.png,space\n")
    assert run("cluster", folder, "-o", out).status == 0


def fresh(out, *flags):
    shutil.rmtree(out.with_name("fresh"), ignore_errors=True)
    assert run("export", out, out.with_name("fresh"), *flags).status == 0
    return contents(out.with_name("fresh"))


@pytest.mark.parametrize("mode", ["copy", "hardlink", "symlink"])
def test_an_update_equals_a_fresh_export(out, folder, tmp_path, mode):
    run("export", out, dest := tmp_path / "sorted", "--mode", mode)
    (folder / "coffee" / "coffee_01.png").rename(folder / "cup.png")
    renamed(folder, out)
    before, originals = contents(dest), contents(folder)
    plan = run("export", out, dest, "--mode", mode, "--update", "--dry-run").stdout
    assert (f"-> {dest / 'money' / 'coins_00.png'}" in plan, contents(dest)) == (True, before)
    assert run("export", out, dest, "--mode", mode, "--update").status == 0
    assert (contents(dest), contents(folder)) == (fresh(out), originals)
    assert sorted(dest.glob("[!.]*")) == sorted({(dest / x).parent for x in contents(dest)})
    assert not [file for file in dest.glob("*/*") if not file.exists()]


@pytest.mark.parametrize("mode", ["copy", "hardlink"])
def test_an_update_spares_what_is_not_its_own_to_remove(out, folder, tmp_path, mode):
    run("export", out, dest := tmp_path / "sorted", "--mode", mode)
    (edited,), (last,) = (dest.glob(f"*/coins_0{number}.png") for number in (1, 2))
    edited.unlink()
    edited.write_text("retouched")
    shutil.copy(folder / "coins" / "coins_03.png", mine := edited.with_name("mine.png"))
    (folder / "coins" / "coins_02.png").unlink()
    renamed(folder, out)
    spared = {str(file.relative_to(dest)): file.read_bytes() for file in (edited, last, mine)}
    for _ in range(2):
        said = run("export", out, dest, "--update").stdout
        assert contents(dest) == fresh(out) | spared
        for file, words in ((edited, "it has been"), (last, "its original"), (mine, "export did")):
            assert f"{file}: {words}" in said


def test_an_exported_file_that_became_an_original_stays(out, folder, tmp_path):
    run("export", out, dest := tmp_path / "sorted")
    shutil.rmtree(folder)
    before = contents(dest)
    renamed(dest, out)
    assert run("export", out, dest, "--update", "--named-only").status == 0
    assert before.items() < contents(dest).items()
    assert {Path(x).parent.name for x in contents(dest).keys() - before} == {"money", "space"}


@pytest.mark.slow
@pytest.mark.parametrize("stop", [1, 2, 9, 40, 70])
def test_a_killed_update_is_mended(out, folder, tmp_path, monkeypatch, stop):
    run("export", out, dest := tmp_path / "sorted")
    renamed(folder, out)
    calls = count(1)

    def dying(function):
        def call(*arguments, **keywords):
            function(*arguments, **keywords)
            if next(calls) >= stop:
                raise SystemExit(137)

        return call

    with monkeypatch.context() as patched:
        for name in ("rename", "replace", "unlink"):
            patched.setattr(os, name, dying(getattr(os, name)))
        assert run("export", out, dest, "--update").status == 137
    ended = run("export", out, dest, "--update")
    assert (contents(dest), "alone" in ended.stdout) == (fresh(out), False)


def test_named_only_needs_names(out, tmp_path):
    assert_refused(run("export", out, tmp_path / "sorted", "--named-only"), "No group has a name")


def test_a_manifest_that_leads_outside_is_refused(out, tmp_path):
    run("export", out, dest := tmp_path / "sorted")
    manifest = dest / ".imgcluster-export.json"
    manifest.write_text(manifest.read_text().replace('"outliers/', '"../images/page/'))
    assert_refused(run("export", out, dest, "--update"), "is damaged")


def test_the_sidecars_of_every_copy_and_of_takeout(folder, tmp_path):
    long = "a_long_name_that_takeout_has_to_cut_off_somewhere"
    (folder / "page" / "page_00.png").rename(folder / f"{long}.png")
    (folder / "gravel" / "gravel_00.png").rename(folder / "IMG(1).png")
    shutil.copy(folder / "coins" / "coins_00.png", folder / "z.png")
    names = ["coins/coins_00.xmp", "z.xmp", "z.mov", f"{long[:46]}.json"]
    names += ["IMG.png.supplemental-metadata(1).json", "coins/coins_01.png.supplemental-me.json"]
    for name in [*names, "IMG.png.json"]:
        (folder / name).write_text(name)
    run("cluster", folder, "-o", tmp_path / "out")
    found = fresh(tmp_path / "out", "--sidecars", "--skip-duplicates")
    assert sorted(x.decode() for k, x in found.items() if ".png" not in k[-4:]) == sorted(names)
    beside = {Path(name).name for name in found if Path(name).stem == "z"}
    assert beside == {"z.png", "z.xmp", "z.mov"}  # Its tags would need the name of the other's.
