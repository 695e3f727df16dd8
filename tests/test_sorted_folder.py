"""Export destroys nothing, whatever else has happened to the folder or the disk."""

import ast
import os
import shutil
import stat
import subprocess
from dataclasses import replace
from pathlib import Path

import disks
import numpy as np
import pytest
from filelock import FileLock
from PIL import Image
from support import COMMAND, assert_refused, contents, run

import imgcluster as ic
import imgcluster.export
from imgcluster.export import disk, placing
from imgcluster.options import ExportOptions


class Sorting:
    """Three kinds of four pictures, of which the first has a name."""

    def __init__(self, root, pictures):
        self.images, self.out, self.dest = (root / x for x in ("images", "out", "sorted"))
        self.out.mkdir()
        self.pictures = {Path(name).stem: picture for name, picture in pictures.items()}
        for kind in ("coins", "coffee", "rocket"):
            for number in range(0, 12, 3):
                self.add(f"{kind}_{number:02}.png")
        self.name("money")

    def add(self, name, like=None):
        (path := self.images / name).parent.mkdir(parents=True, exist_ok=True)
        self.pictures[like or path.stem].save(path)
        return path

    def tag(self, *names):
        for name in names:
            (self.images / name).parent.mkdir(exist_ok=True)
            (self.images / name).write_text(name)

    def name(self, name, *flags):
        """Give it to all coins, and cluster."""
        rows = [f"coins_{number:02}.png,{name}" for number in range(0, 12, 3)]
        rows += ["coffee_00.png,cups", "rocket_00.png,space"]
        (self.out / "known.csv").write_text("\n".join(rows), "utf-8")
        assert run("cluster", self.images, "-o", self.out, "-k", 3, *flags).status == 0

    def export(self, *flags, out=None):
        ended = run("export", out or self.out, self.dest, *flags)
        assert ended.status == 0, ended
        return ended.stdout

    def places(self, pattern):
        return sorted(str(x.relative_to(self.dest)) for x in self.dest.rglob(pattern))


@pytest.fixture
def sorting(tmp_path, pictures):
    return Sorting(tmp_path, pictures)


def test_one_module_changes_files_and_one_function_removes_them():
    changing = {"unlink", "remove", "rename", "replace", "rmdir", "rmtree", "copyfile", "truncate"}
    found = set()
    for file in Path(imgcluster.export.__file__).parent.glob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        for function in (x for x in ast.walk(tree) if isinstance(x, ast.FunctionDef)):
            calls = (x.func for x in ast.walk(function) if isinstance(x, ast.Call))
            if any(getattr(call, "attr", "") in changing for call in calls):
                found.add(f"{file.stem}.{function.name}")
    harmless = "move respell remove_if_empty clear_partials _partial_beside _copy".split()
    assert found == {f"disk.{name}" for name in ("discard", *harmless)}


def test_nothing_goes_without_a_real_twin(tmp_path):
    (file := tmp_path / "a").write_text("only")
    (tmp_path / "other").write_text("else")
    (tmp_path / "link").symlink_to(file)
    (tmp_path / "here").symlink_to(tmp_path)
    for twin in ("a", "other", "link", "here/a", "gone"):
        assert not disk.discard(file, [tmp_path / twin])
        assert not disk.discard(file, [tmp_path / twin], tmp_path / "other")
    assert file.read_text() == "only"
    os.link(file, tmp_path / "hard")
    assert (disk.discard(file, [tmp_path / "hard"]), file.exists()) == (True, False)


def test_an_original_that_goes_during_an_update_keeps_its_copy(sorting, monkeypatch):
    sorting.export()
    make_plan = placing.make_plan

    def planned_too_early(*arguments):
        plan = make_plan(*arguments)
        (sorting.images / "coins_00.png").unlink()
        return plan

    (sorting.out / "known.csv").write_text("coffee_00.png,cups\n")
    run("cluster", sorting.images, "-o", sorting.out, "-k", 3)
    monkeypatch.setattr(placing, "make_plan", planned_too_early)
    assert "coins_00.png: its original is gone" in sorting.export("--update", "--named-only")
    assert sorting.places("coins*") == ["money/coins_00.png"]


def test_a_copy_is_on_the_disk_before_anything_goes(sorting, monkeypatch):
    sorting.export("--mode", "symlink")
    sorting.name("cash")
    events, fsync, unlink = [], os.fsync, os.unlink

    def noted_fsync(handle):
        events.append("folder" if stat.S_ISDIR(os.fstat(handle).st_mode) else "fsync")
        fsync(handle)

    def noted_unlink(path):
        events.extend(["unlink"] * (".imgcluster" not in str(path)))
        unlink(path)

    monkeypatch.setattr(os, "fsync", noted_fsync)
    monkeypatch.setattr(os, "unlink", noted_unlink)
    sorting.export("--update")
    before = events[: events.index("unlink")]
    assert (before.count("fsync") > 12, before[-1]) == (True, "folder")


def test_an_export_waits_for_the_lock(sorting):
    sorting.dest.mkdir()
    with FileLock(sorting.dest / placing.LOCK):
        waiting = subprocess.Popen([*COMMAND, "export", sorting.out, sorting.dest])
        # An export that starts later and has no lock to wait for is over by then.
        for _ in range(2):
            subprocess.run([*COMMAND, "export", sorting.out, sorting.out / "free"], check=True)
        assert (waiting.poll(), contents(sorting.dest)) == (None, {})
    assert (waiting.wait(60), len(contents(sorting.dest))) == (0, 12)


@pytest.mark.parametrize("first", ["copy", "hardlink", "symlink"])
@pytest.mark.parametrize("then", ["copy", "hardlink", "symlink"])
def test_the_mode_that_is_asked_for_is_on_the_disk(sorting, first, then):
    sorting.tag("coins_00.CR2", "coffee_00.CR2")
    sorting.export("--mode", first, "--sidecars")
    sorting.name("cash")
    sorting.export("--mode", then, "--sidecars", "--update")
    files = list(sorting.dest.glob("*/*"))
    found = {(x.is_symlink(), x.samefile(sorting.images / x.name)) for x in files}
    assert (len(files), found) == (14, {(then == "symlink", then != "copy")})


def test_without_update_links_become_copies_but_copies_stay(sorting):
    sorting.export("--mode", "symlink"), sorting.export()
    assert_refused(run("export", sorting.out, sorting.dest, "--mode", "symlink"), "Add --update")
    shutil.rmtree(sorting.images)
    assert len(contents(sorting.dest)) == 12


@pytest.mark.parametrize("mode", ["copy", "symlink"])
def test_a_sorted_folder_is_exported_into_itself(sorting, mode):
    sorting.tag(*(f"{file.stem}.CR2" for file in sorting.images.iterdir()))
    sorting.export("--sidecars")
    shutil.rmtree(sorting.images)
    before, again, sizes = contents(sorting.dest), sorting.out.with_name("again"), []
    for _ in range(3):
        run("cluster", sorting.dest, "-o", again, "-k", 1)
        sorting.export("--sidecars", "--update", "--mode", mode, out=again)
        assert before.items() <= contents(sorting.dest).items()
        assert not any((sorting.dest / name).is_symlink() for name in before)
        sizes.append(len(contents(sorting.dest)))
    assert sizes[1] == sizes[2]


def test_what_other_results_exported_stays(sorting, tmp_path):
    sorting.export()
    for week in (1, 4):  # One output folder serves for each week's images.
        before, new = contents(sorting.dest), sorting.add(f"../week {week}/coins_0{week}.png")
        run("assign", sorting.out, new, "-o", tmp_path / "new")
        sorting.export("--update", out=tmp_path / "new")
        assert before.items() < contents(sorting.dest).items()
    before = contents(sorting.dest)
    run("cluster", sorting.images, "-o", tmp_path / "other", "-k", 1)
    assert "in another folder too" in sorting.export("--update", out=tmp_path / "other")
    assert before.items() < contents(sorting.dest).items()
    before = contents(sorting.dest)
    assert "Files from other results" in sorting.export("--update")
    assert contents(sorting.dest) == before


@pytest.mark.parametrize("change", ["renamed", "made again", "copied", "all copied", "replaced"])
def test_which_output_folder_is_the_same(sorting, tmp_path, change):
    sorting.export()
    if change == "renamed":
        sorting.out = sorting.out.rename(tmp_path / "result")
    elif change == "made again":
        shutil.rmtree(sorting.out), sorting.out.mkdir()
    elif change == "replaced":
        sorting.out.rename(tmp_path / "result"), sorting.out.mkdir()
    elif change == "copied":
        sorting.out = shutil.copytree(sorting.out, tmp_path / "result")
    else:
        for name in ("images", "out", "dest"):
            old = getattr(sorting, name)
            setattr(sorting, name, shutil.copytree(old, tmp_path / "backup" / old.name))
    sorting.name("cash")
    sorting.export("--update")
    places = ["cash/coins_00.png", *["money/coins_00.png"] * (change in ("copied", "replaced"))]
    assert sorting.places("coins_00.png") == places


def test_an_image_that_is_excluded_later_leaves(sorting):
    sorting.export()
    sorting.name("money", "--exclude", "rocket_03*")
    sorting.export("--update")
    assert sorting.places("rocket_03*") == []


@pytest.mark.parametrize("mode", ["copy", "hardlink", "symlink"])
def test_a_file_that_was_moved_by_hand_stays_there(sorting, mode):
    sorting.tag("coins_00.xmp", "coins_03.CR2")
    sorting.export("--mode", mode, "--sidecars")
    (sorting.dest / "raw" / "old").mkdir(parents=True)
    (sorting.dest / "money/coins_00.png").rename(sorting.dest / "cups/odd.png")
    (sorting.dest / "money/coins_03.CR2").rename(sorting.dest / "raw/old/coins_03.CR2")
    for name in ("cash", "coins"):
        sorting.name(name)
        assert "moved by hand: 2" in sorting.export("--sidecars", "--update")
        assert sorting.places("odd*") + sorting.places("coins_0[03]*") == [
            *("cups/odd.png", "cups/odd.xmp"),
            *(f"{name}/coins_03.png", "raw/old/coins_03.CR2"),
        ]
    assert not any(file.is_symlink() for file in sorting.dest.rglob("*"))


def test_a_favourite_or_a_file_in_the_bin_is_no_moved_file(sorting):
    sorting.export()
    for name in ("favourites", "#recycle"):
        (sorting.dest / name).mkdir()
    shutil.copy(sorting.dest / "money/coins_00.png", sorting.dest / "favourites")
    sorting.export("--update")
    (sorting.dest / "money/coins_00.png").rename(sorting.dest / "#recycle/coins_00.png")
    sorting.export("--update")
    assert "money/coins_00.png" in sorting.places("coins_00.png")


def test_a_name_that_is_taken_shows_its_folder(sorting):
    sorting.add("site a/DCIM/1.png", "coins_01"), sorting.add("site b/DCIM/1.png", "coins_02")
    sorting.name("money")
    sorting.export()
    assert sorting.places("1*") == ["money/1-site a_DCIM.png", "money/1-site b_DCIM.png"]


@pytest.mark.parametrize("labelled", ["a", "b", "ab"])
@pytest.mark.parametrize("at_once", [True, False])
def test_no_image_lies_beside_anothers_labels(sorting, labelled, at_once):
    images = {"a": sorting.add("a/1.png", "coins_01"), "b": sorting.add("b/1.jpg", "coins_02")}
    sorting.tag(*(f"{batch}/1.txt" for batch in labelled))
    sorting.name("money")
    for flags in (["--sidecars"] * at_once, ["--sidecars"]):
        sorting.export("--update", *flags)
    for batch, image in images.items():
        (copy,) = sorting.dest.glob(f"*/1*{image.suffix}")
        labels = [file.read_text() for file in copy.parent.glob(f"{copy.stem}.txt")]
        assert labels == [f"{batch}/1.txt"] * (batch in labelled)


def test_every_kind_of_sidecar_follows_a_renamed_image(sorting):
    for site, like in (("a", "coins_01"), ("b", "coins_02")):
        sorting.add(f"{site}/P.MP.jpg", like)
    sorting.tag("a/P.MP", "a/P.CR2.xmp", "a/p.MP.JPG.json", "a/notes.txt")
    (labels := sorting.images.with_name("labels") / "a").mkdir(parents=True)
    (labels / "P.MP.txt").write_text("0 0.5 0.5 1 1")
    sorting.name("money")
    assert "since --sidecars was not given: 4" in sorting.export()
    assert "not exported: 1, such as" in sorting.export("--sidecars")
    endings = ".CR2.xmp .MP .MP.jpg .MP.jpg.json .MP.txt".split()
    assert sorting.places("P-a*") == [f"money/P-a{ending}" for ending in endings]


def test_boxes_that_were_drawn_on_a_smaller_copy_stay_with_it(sorting, photo):
    photo.save(sorting.images / "large.png")
    photo.resize((72, 48), Image.Resampling.LANCZOS).save(sorting.images / "small.png")
    sorting.tag("small.xml")
    sorting.name("money")
    assert "Left out 1 duplicate" in sorting.export("--skip-duplicates", "--dry-run")
    sorting.export("--skip-duplicates", "--sidecars")
    assert [Path(x).name for x in sorting.places("small*")] == ["small.png", "small.xml"]


@pytest.mark.parametrize("fate", ["rejected", "deleted"])
def test_the_best_copy_must_be_exported_to_stand_in(sorting, photo, fate):
    photo.save(sorting.images / "large.png")
    photo.resize((72, 48), Image.Resampling.LANCZOS).save(sorting.images / "small.png")
    (sorting.out / "known.csv").write_text("small.png,x\n" + "large.png,-1" * (fate == "rejected"))
    assert "1 duplicate group" in run("cluster", sorting.images, "-o", sorting.out).stdout
    if fate == "deleted":
        (sorting.images / "large.png").unlink()
    run("export", sorting.out, sorting.dest, "--skip-duplicates")
    assert sorting.places("small*") == ["x/small.png"]
    assert sorting.places("large*") == ["outliers/large.png"] * (fate == "rejected")


def test_a_changed_sidecar_is_renewed_and_its_old_bytes_are_kept(sorting):
    sorting.tag("coins_00.xmp", "coins_03.xmp")
    sorting.export("--sidecars")
    (sorting.dest / "money/coins_03.xmp").write_text("tagged here")
    (sorting.images / "coins_00.xmp").write_text("new tags")
    sorting.export("--sidecars", "--update")
    tags = [(sorting.dest / name).read_text() for name in sorting.places("*.xmp*")]
    assert tags == ["new tags", "coins_00.xmp", "tagged here", "coins_03.xmp"]


def test_a_picture_stays_with_a_sidecar_that_must(sorting):
    sorting.export()
    (sorting.dest / "money/coins_00.xmp").write_text("tagged here")
    sorting.name("cash")
    assert "coins_00.png: it belongs with coins_00.xmp" in sorting.export("--update")
    places = ["cash/coins_00.png", "money/coins_00.png", "money/coins_00.xmp"]
    assert sorting.places("coins_00*") == places


def test_a_share_that_refuses_all_but_files(sorting, monkeypatch):
    disks.as_a_share(monkeypatch)
    sorting.export()
    sorting.name("cash")
    sorting.export("--update")
    assert (len(contents(sorting.dest)), len(sorting.places("cash/*"))) == (12, 4)
    for mode in ("hardlink", "symlink"):
        ended = run("export", sorting.out, sorting.dest, "--update", "--mode", mode)
        assert_refused(ended, "Use --mode copy")
    assert len(contents(sorting.dest)) == 12


def test_locked_originals_and_the_links_of_windows(sorting, monkeypatch):
    for file in sorting.images.iterdir():
        file.chmod(0o400)
    sorting.export()
    assert {stat.S_IMODE(x.stat().st_mode) for x in sorting.dest.glob("*/*")} == {0o600}
    (sorting.dest / "cups/coffee_00.png").chmod(0o400)  # As earlier releases left it.
    disks.as_windows(monkeypatch)
    for name, mode in (("cash", "symlink"), ("coins", "symlink"), ("gold", "copy")):
        sorting.name(name)
        assert "alone" not in sorting.export("--update", "--mode", mode)
        assert sorting.places("coins_00*") == [f"{name}/coins_00.png"]
    assert {stat.S_IMODE(x.stat().st_mode) for x in sorting.images.iterdir()} == {0o400}


def test_a_disk_that_ignores_case_and_accents(sorting, monkeypatch):
    sorting.add("a/\u00e9.png", "coins_01"), sorting.add("b/E\u0301.PNG", "coins_02")
    sorting.name("caf\u00e9")
    disks.ignore_case(monkeypatch, sorting.dest)
    sorting.export()
    (sorting.dest / "caf\u00e9").rename(sorting.dest / "cafe\u0301")  # As HFS+ stores it.
    assert "14 were already there" in sorting.export("--update")
    sorting.name("Caf\u00e9")
    assert "14 were already there" in sorting.export("--update")
    assert {x for x in os.listdir(sorting.dest) if x[0] != "."} == {"Caf\u00e9", "cups", "space"}
    sorting.name("cash")
    assert "Moved 6 earlier copies" in sorting.export("--update")
    assert sorted(contents(sorting.dest).values()) == sorted(contents(sorting.images).values())


def test_links_to_a_folder_that_has_moved_are_cleared_with_their_sidecars(sorting, tmp_path):
    sorting.tag("coins_00.xmp")
    sorting.export("--mode", "symlink", "--sidecars")
    sorting.images = sorting.images.rename(tmp_path / "moved")
    sorting.name("cash")
    sorting.export("--mode", "symlink", "--sidecars", "--update")
    assert sorting.places("coins_00*") == ["cash/coins_00.png", "cash/coins_00.xmp"]


def test_a_picture_that_is_dragged_over_another_does_not_get_its_sidecar(sorting):
    sorting.tag("coins_00.xmp")
    sorting.export("--sidecars")
    (sorting.dest / "cups/coffee_00.png").replace(sorting.dest / "money/coins_00.png")
    sorting.export("--sidecars", "--update")
    names = "coins_00-images.png", "coins_00-images.xmp", "coins_00.png"
    assert sorting.places("co*_00*") == [f"money/{name}" for name in names]


def test_the_sidecar_of_a_skipped_copy_does_not_come_to_lie_beside_a_stranger(sorting):
    sorting.add("1.jpg", "coins_01"), sorting.add("1.png", "coins_02")
    sorting.add("backup/1.jpg", "coins_01"), sorting.tag("backup/1.CR2")
    sorting.name("money")
    sorting.export("--sidecars", "--skip-duplicates")
    (raw,) = sorting.dest.glob("*/*.CR2")
    assert sorted(file.suffix for file in raw.parent.glob(f"{raw.stem}.*")) == [".CR2", ".jpg"]


def test_two_names_that_the_user_has_made_differ_only_in_case(sorting):
    sorting.export("--mode", "symlink")
    (sorting.dest / "money/coins_03.png").rename(sorting.dest / "money/COINS_00.png")
    sorting.export("--update")
    assert [x.is_symlink() for x in sorting.dest.glob("money/*")] == [False] * 4


def test_a_moved_file_that_is_no_longer_wanted_is_listed(sorting):
    sorting.export()
    (sorting.dest / "space/rocket_03.png").rename(sorting.dest / "cups/rocket_03.png")
    sorting.name("money", "--exclude", "rocket_03*")
    assert "cups/rocket_03.png: it was moved there by hand" in sorting.export("--update")


@pytest.mark.parametrize(("taken_from", "left"), [("money", "rockets"), ("space", "cash")])
def test_a_photo_of_two_that_was_moved_from_one_stays_with_the_other(sorting, taken_from, left):
    def export(names):
        """As if coins_00 showed a rocket too."""
        result = ic.Result.load(sorting.out)
        paths = [path.replace("rocket_00", "coins_00") for path in result.paths]
        sources = result.sources[[result.paths.index(path) for path in paths]]
        level = result.level._replace(names=np.array([names.get(x, x) for x in result.names]))
        both = replace(result, paths=paths, sources=sources, groupings=[level], chosen=0)
        placing.export(both, sorting.out, sorting.dest, ExportOptions(update=True))

    export({})
    (sorting.dest / taken_from / "coins_00.png").rename(sorting.dest / "cups/coins_00.png")
    export({}), export({"money": "cash", "space": "rockets"})
    assert sorting.places("coins_00*") == sorted(f"{x}/coins_00.png" for x in ("cups", left))


def test_a_moved_file_that_is_edited_does_not_return(sorting):
    sorting.export()
    moved = (sorting.dest / "money/coins_00.png").rename(sorting.dest / "cups/coins_00.png")
    sorting.export("--update")
    moved.write_bytes(moved.read_bytes() + b"five stars")
    for _ in range(2):
        sorting.export("--update")
        assert sorting.places("coins_00*") == ["cups/coins_00-images.png", "cups/coins_00.png"]
