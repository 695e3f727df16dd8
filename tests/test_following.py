"""A name belongs to a picture, whatever happens to its file."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import portraits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from scipy.ndimage import gaussian_filter
from support import assert_refused, contents, form, run, table

import imgcluster as ic
from imgcluster.reading.decode import digest_of
from imgcluster.runtime.indexing import positions_in

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def scene(number):
    """A picture like no other."""
    field = gaussian_filter(np.random.default_rng(number).normal(size=(96, 96)), 6)
    return Image.fromarray((128 + 45 * field / field.std()).clip(0, 255).astype("u1"))


class Album:
    def __init__(self, root, n=8):
        self.images, self.out, self.picture_at = root / "images", root / "out", {}
        self.out.mkdir(parents=True)
        for number in range(n):
            self.add(f"{number}.png", number)

    def add(self, name, number):
        (self.images / name).parent.mkdir(parents=True, exist_ok=True)
        scene(number).save(self.images / name)
        self.picture_at[name] = number

    def move(self, old, new):
        (self.images / new).parent.mkdir(exist_ok=True)
        (self.images / old).rename(self.images / new)
        self.picture_at[new] = self.picture_at.pop(old)

    def remove(self, name):
        (self.images / name).unlink()
        del self.picture_at[name]

    def name(self, names, hashes=False):
        rows = [[f"./{path}", name] for path, name in names.items()]
        for row in rows if hashes else ():
            row.append(digest_of(str(self.images / row[0])).hex())
        with open(self.out / "known.csv", "w", newline="") as file:
            csv.writer(file).writerows([["path", "name", "hash"][: 2 + hashes], *rows])

    def cluster(self):
        """The name that each picture was given."""
        self.ended = run("cluster", self.images, "-o", self.out)
        assert self.ended.status == 0, self.ended
        result = ic.Result.load(self.out)
        paths = [Path(path).relative_to(self.images).as_posix() for path in result.paths]
        names = {self.picture_at[path]: result.known.name_of(at) for at, path in enumerate(paths)}
        return {picture: name for picture, name in names.items() if name}


@pytest.fixture
def album(tmp_path):
    return Album(tmp_path)


STEPS = st.tuples(st.sampled_from(["move", "swap", "save", "reuse", "remove"]), st.integers(0, 99))


@settings(max_examples=12)
@given(st.lists(st.lists(STEPS, max_size=4), min_size=1, max_size=4), st.booleans())
@pytest.mark.slow
def test_names_hold_through_any_changes(tmp_path_factory, nights, hashes):
    album = Album(tmp_path_factory.mktemp("album"), 20)
    names = {number: ["a", "b", "-1"][number % 3] for number in range(12)}
    album.name({f"{number}.png": name for number, name in names.items()}, hashes)
    album.cluster()
    fresh = iter(range(100, 999))
    for steps in nights:
        touched = set()  # A file that is both moved and saved again in one night is lost from view.
        for step, pick in steps:
            paths = sorted(album.picture_at.keys() - touched)
            path, other = paths[pick % len(paths)], paths[pick % len(paths) - 1]
            touched |= {path, other, moved := f"filed/{next(fresh)}.png"}
            if step in ("move", "swap"):
                album.move(path, moved)
            if step == "swap":
                album.move(other, path), album.move(moved, other)
            elif step == "save":
                picture = scene(album.picture_at[path]).resize((60 + pick,) * 2)
                picture.save(album.images / path, "JPEG", quality=85)
            elif step == "reuse":
                album.add(path, next(fresh))
            elif step == "remove":
                album.remove(path)
        present = {n: name for n, name in names.items() if n in album.picture_at.values()}
        assert album.cluster() == present
        assert ("fit no image" in album.ended.stdout) == (len(present) < len(names))


def test_hashes_alone_follow_a_move_into_a_new_output_folder(album):
    album.name({"0.png": "a", "1.png": "b"}, hashes=True)
    album.move("0.png", "old/0.png"), album.add("0.png", 50), album.add("1.png", 51)
    assert album.cluster() == {0: "a"}
    (gone,) = json.loads((album.out / "summary.json").read_text())["unmatched_names"]
    assert (gone["path"], gone["name"]) == ("./1.png", "b")
    assert "such as for ./1.png" in (album.out / "report.html").read_text()
    album.add("back.png", 1)
    assert album.cluster() == {0: "a", 1: "b"}


def test_a_picture_that_is_saved_again_before_its_name_is_first_read(album):
    album.cluster()
    album.name({"0.png": "a"}, hashes=True)
    scene(0).save(album.images / "0.jpg", quality=80)
    album.picture_at["0.jpg"] = 0
    album.remove("0.png")
    assert album.cluster() == {0: "a"}
    assert "look the same" in album.ended.stdout


def test_edits_to_a_table_of_paths(album):
    album.name({"0.png": "cat", "1.png": "dog", "2.png": "dog"})
    album.cluster()
    shutil.rmtree(album.out / ".imgcluster")
    for number in (0, 1):
        album.move(f"{number}.png", f"old/{number}.png"), album.add(f"{number}.png", 50 + number)
    album.cluster()
    album.name({"0.png": "cats", "1.png": "dog", "2.png": "dog"})
    assert album.cluster() == {0: "cats", 1: "dog", 2: "dog"}
    with open(album.out / "known.csv", "a") as file:
        file.write("./1.png,bird\n")
    assert album.cluster() == {0: "cats", 1: "dog", 2: "dog", 51: "bird"}


def test_another_filled_in_form_does_not_take_the_name(album):
    form("1204 5581").save(album.images / "0.png")
    album.name({"0.png": "paid"})
    album.cluster()
    form("1204 5581").convert("RGB").save(album.images / "0.png", "JPEG")
    assert album.cluster() == {0: "paid"}
    form("7713 0069").save(album.images / "0.png")
    assert album.cluster() == {}


def test_identical_files_may_be_named_and_rejected_apart(album):
    for name in ("copy.png", "other copy.png"):
        album.add(name, 0)
    album.name({"0.png": "a", "copy.png": "-1", "other copy.png": "b", "1.png": "c"}, hashes=True)
    album.cluster()
    found = {Path(row["path"]).stem: row["name"] or row["status"] for row in table(album.out)}
    assert [found[stem] for stem in ("0", "copy", "other copy")] == ["a", "outlier", "b"]
    album.name({"copy.png": "-1"}, hashes=True)
    album.remove("copy.png")
    assert album.cluster() == {}


def test_a_table_without_rows_or_with_names_like_files(album):
    album.name({})
    assert album.cluster() == {}
    album.name({"0.png": "1.png", "2.png": "x.jpg"})
    assert album.cluster() == {0: "1.png", 2: "x.jpg"}


def test_a_stray_table_and_names_that_export_lacks(album, tmp_path):
    album.name({"0.png": "a"})
    (album.out / "known (1).csv").write_text("path,name\n./1.png,b\n")
    album.cluster()
    assert "known (1).csv" in album.ended.stdout
    assert "known (1).csv" in run("export", album.out, tmp_path / "a").stdout
    (album.out / "known (1).csv").unlink()
    assert "Warning" not in run("export", album.out, tmp_path / "a").stdout
    album.name({"0.png": "a", "1.png": "b"})
    said = run("export", album.out, tmp_path / "b").stdout
    assert f"imgcluster cluster {album.images} -o {album.out}" in said


def test_a_damaged_record_of_names_is_not_passed_over(album):
    album.name({"0.png": "a"})
    album.cluster()
    (album.out / ".imgcluster-names.npz").write_bytes(b"x")
    assert_refused(run("cluster", album.images, "-o", album.out), "Restore it")


def test_a_name_stays_on_its_face(tmp_path):
    (images := tmp_path / "images").mkdir()
    first, second = portraits()[0][:2]
    second = ImageOps.solarize(second.convert("L"), 215).convert("RGB")
    both = Image.fromarray(np.hstack([first, second]))
    both.save(images / "both.png")
    run("cluster", images, "-o", out := tmp_path / "out", "--faces")
    left = min((row["box"] for row in table(out)), key=lambda box: int(box.split()[0]))
    (out / "known.csv").write_text(f"path,name,box\nboth.png,Eileen,{left}\n")
    run("cluster", images, "-o", out, "--faces")
    Image.fromarray(np.hstack([second, first])).resize((400, 200)).save(images / "both.png")
    run("cluster", images, "-o", out, "--faces")
    result = ic.Result.load(out)
    assert result.boxes[result.known.name_ids == 0, 0].tolist() == [result.boxes[:, 0].max()]


def test_minus_one_for_most_images_gets_a_warning(views):
    with pytest.warns(UserWarning, match="rejects them.*None"):
        ic.ImageClusterer().fit(views, known=np.r_[[0] * 14, [-1] * 70])


def test_the_paper_preset_takes_names(folder, tmp_path):
    (table := tmp_path / "k.csv").write_text("coins_00.png,a\ncoffee_00.png,b\n")
    assert {"a", "b"} <= set(ic.cluster_folder(folder, known=table, preset="paper").names)


@pytest.mark.slow
def test_a_week_of_nightly_runs(album, tmp_path):
    (tmp_path / "jobs.toml").write_text(
        '[[job]]\npaths = "images"\nout = "out"\nexport = "sorted"\nsidecars = true\n'
    )
    names = {number: "ab"[number % 2] for number in range(6)}
    album.name({f"{number}.png": name for number, name in names.items()})
    (album.images / "7.xmp").write_text("tags")
    lost, rng = [], np.random.default_rng(0)
    for night in range(7):
        assert run("batch", tmp_path / "jobs.toml").status == 0
        fresh = tmp_path / str(night)
        assert run("export", album.out, fresh, "--sidecars").status == 0
        (job,) = json.loads((tmp_path / "jobs.summary.json").read_text())["jobs"]
        spared = [Path(each["path"]) for each in job["export"]["spared"]]
        assert sorted(file.read_bytes() for file in spared) == sorted(lost)
        kept = {k: v for k, v in contents(tmp_path / "sorted").items() if v not in lost}
        by_folder = [
            sorted((Path(k).parent, v) for k, v in x.items()) for x in (kept, contents(fresh))
        ]
        assert by_folder[0] == by_folder[1]
        assert album.cluster() == {n: x for n, x in names.items() if n in album.picture_at.values()}
        moved, edited, removed = rng.permutation(sorted(album.picture_at.keys() - {"7.png"}))[
            :3
        ].tolist()
        lost += [(album.images / name).read_bytes() for name in (edited, removed, "7.xmp")]
        album.move(moved, f"filed/{night}.png"), album.add(moved, 100 + night)
        scene(album.picture_at[edited]).resize((80 - night,) * 2).save(album.images / edited)
        album.remove(removed), album.add(f"new {night}.png", 200 + night)
        (album.images / "7.xmp").write_text(f"tags of night {night}")


def test_a_table_that_is_away_for_a_night_still_means_its_pictures(album):
    album.name({"0.png": "a"})
    album.cluster()
    album.move("0.png", "old/0.png"), album.add("0.png", 50)
    table = (album.out / "known.csv").rename(album.out / "away")
    assert album.cluster() == album.cluster() == {}
    assert "are missing" not in run("export", album.out, album.out / "sorted").stdout
    table.rename(album.out / "known.csv")
    assert album.cluster() == {0: "a"}


class Colliding(str):
    def __hash__(self):
        return len(self)


@given(st.lists(st.text("ab", max_size=2), max_size=60), st.sampled_from([str, Colliding]))
def test_a_text_is_found_at_all_its_positions_and_no_others(texts, kind):
    positions_of = positions_in(list(map(kind, texts)))
    for text in {*texts, "c"}:
        assert positions_of(kind(text)) == [at for at, own in enumerate(texts) if own == text]
