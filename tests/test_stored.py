"""What earlier releases stored. scripts/freeze_release.py made it, and it is never rewritten."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from freeze_release import (
    FOLDERS_SINCE_FORMAT_2,
    FOLDERS_SINCE_FORMAT_3,
    OPTIONS,
    SINCE_FORMAT_2,
    described,
    described_since_format_2,
    on_pages,
)
from PIL import Image
from support import contents, groups, noisy, run, table

import imgcluster as ic
from imgcluster.cli.main import cluster
from imgcluster.cli.reviewing import _recluster
from imgcluster.reading.decode import digest_of

RELEASED = Path(__file__).with_name("released")
MODELS = {1: OPTIONS} | dict.fromkeys([2, 3], OPTIONS | SINCE_FORMAT_2 | {"framed": {}})
FOLDERS = {
    1: ["out", "assigned"],
    2: FOLDERS_SINCE_FORMAT_2,
    3: FOLDERS_SINCE_FORMAT_2 + FOLDERS_SINCE_FORMAT_3,
}
DESCRIBED = {1: described, 2: described_since_format_2, 3: described_since_format_2}
since_format_2 = pytest.mark.parametrize("version", [2, 3])


def unpacked(tmp_path, version):
    """The files of a format, as if they had been made in this folder."""
    root = tmp_path / "release"
    shutil.unpack_archive(RELEASED / f"format_{version}.zip", root)
    made_in = expected(root)["root"].encode()
    for folder in FOLDERS[version]:
        arrays = dict(np.load(root / folder / "result.npz"))
        header = arrays.pop("header").tobytes().replace(made_in, bytes(root))
        for file in (root / folder / "clusters.csv", root / folder / "summary.json"):
            before = digest_of(str(file)).hex().encode()
            file.write_bytes(file.read_bytes().replace(made_in, bytes(root)))
            header = header.replace(before, digest_of(str(file)).hex().encode())
        np.savez(root / folder / "result.npz", header=np.frombuffer(header, np.uint8), **arrays)
    for file in root.glob("*/.imgcluster-export.json"):
        file.write_bytes(file.read_bytes().replace(made_in, bytes(root)))
    for file in root.glob("*/.imgcluster-names.npz"):
        arrays = dict(np.load(file))
        header = arrays.pop("header").tobytes().replace(made_in, bytes(root))
        np.savez(file, header=np.frombuffer(header, np.uint8), **arrays)
    return root


@pytest.fixture(params=[1, 2, 3])
def release(request, tmp_path):
    return unpacked(tmp_path, request.param)


def expected(root):
    return json.loads((root / "expected.json").read_text())


def each_of(names):
    cases = [(version, name) for version in names for name in names[version]]
    return pytest.mark.parametrize(("version", "name"), cases)


@each_of(MODELS)
def test_models_open_whole_and_predict_as_they_did(tmp_path, version, name):
    release = unpacked(tmp_path, version)
    new = np.load(release / "new.npz")
    images = on_pages(new["images"]) if name == "framed" else new["images"]
    given = new["embeddings"] if name == "embeddings" else None
    ic.ImageClusterer.load(release / f"{name}.npz").save(release / "saved again.npz")
    for file in (f"{name}.npz", "saved again.npz"):
        model = ic.ImageClusterer.load(release / file)
        predicted = {"predicted": model.predict(images, embeddings=given).tolist()}
        assert DESCRIBED[version](model.result_) | predicted == expected(release)[name]
        assert MODELS[version][name].items() <= model.get_params().items()
    assert model.result_.decision_graph().axes[0].collections
    assert model.result_.contact_sheet().axes[0].images


@each_of(FOLDERS)
def test_output_folders_open_and_export(tmp_path, version, name):
    release = unpacked(tmp_path, version)
    assert DESCRIBED[version](ic.Result.load(release / name)) == expected(release)[name]
    assert run("evaluate", release / name, "--truth", "folders").status == 0
    assert run("export", release / name, release / "sorted").status == 0
    placed = {file.name: file.parent.name for file in (release / "sorted").glob("*/*")}
    rows = [row for row in table(release / name) if row["cluster"]]
    assert placed == {
        Path(row["path"]).name: row.get("name")
        or f"cluster_00{row['cluster']}".replace("cluster_00-1", "outliers")
        for row in rows
    }


@pytest.mark.slow
@since_format_2
def test_faces_are_assigned_as_they_were(tmp_path, version):
    release = unpacked(tmp_path, version)
    ended = run("assign", release / "faces", release / "new_portraits", "-o", release / "again")
    assert ended.status == 0
    assert_same_assignment(release / "again", release / "assigned_faces")


@since_format_2
def test_known_csv_still_names_its_images(tmp_path, version):
    release = unpacked(tmp_path, version)
    ended = run("cluster", release / "images", "-o", release / "named")
    assert (ended.status, "gone.png" in ended.stdout) == (0, True)
    rows = {Path(row["path"]).stem: row for row in table(release / "named")}
    assert [rows[stem]["name"] for stem in ("00", "06", "12")] == ["people", "people", "cat"]
    assert rows["35"]["cluster"] == "-1"


@since_format_2
def test_an_export_is_found_complete(tmp_path, version):
    release = unpacked(tmp_path, version)
    before = contents(release / "export")
    ended = run("export", release / "named", release / "export", "--sidecars")
    assert (ended.status, "39 were already there" in ended.stdout) == (0, True)
    assert contents(release / "export") == before


def assert_same_assignment(out, earlier):
    for now, then in zip(table(out), table(earlier), strict=True):
        distances = [float(row.pop("distance") or 0) for row in (now, then)]
        assert distances[0] == pytest.approx(distances[1], abs=2e-4)
        assert then.items() <= now.items()


def test_an_output_folder_can_be_assigned_to(release):
    assert run("assign", release / "out", release / "new", "-o", release / "again").status == 0
    assert_same_assignment(release / "again", release / "assigned")


def test_an_output_folder_can_be_clustered_into_again(release):
    for out in ("out", "fresh"):
        assert run("cluster", release / "images", "-o", release / out).status == 0
    assert table(release / "out") == table(release / "fresh")


def test_a_model_of_gratings():
    waves = 128 + 100 * np.sin(np.arange(32) * np.linspace(0.9, 1.2, 6)[:, None])
    upright = np.repeat(waves[:, None], 32, 1).astype(np.uint8)
    model = ic.ImageClusterer.load(RELEASED / "gratings_1.npz")
    assert groups(model.labels_) == groups([0] * 6 + [1] * 6)
    gratings = np.r_[upright, upright.transpose(0, 2, 1)]
    assert np.array_equal(model.predict(noisy(gratings, 1)), model.labels_)


def test_a_changed_original_is_noticed(release):
    shutil.copy(release / "images" / "20.png", release / "images" / "00.png")
    ended = run("export", release / "out", release / "sorted")
    assert (ended.status, "00.png: changed" in ended.stderr) == (2, True)


@since_format_2
def test_an_export_can_be_updated(tmp_path, version):
    release = unpacked(tmp_path, version)
    (mine := release / "export" / "favourites").mkdir()
    shutil.copy2(release / "images" / "00.png", mine)
    known = release / "named" / "known.csv"
    known.write_bytes(known.read_bytes().replace(b"people", b"persons"))
    run("cluster", release / "images", "-o", release / "named")
    for name in ("export", "fresh"):
        assert (
            run("export", release / "named", release / name, "--sidecars", "--update").status == 0
        )
    extra = {"favourites/00.png": (mine / "00.png").read_bytes()}
    assert contents(release / "export") == contents(release / "fresh") | extra


def test_review_keeps_the_network_of_an_earlier_release(tmp_path):
    out = unpacked(tmp_path, 3) / "with_photos"
    before = ic.Result.load(out).model.measure.vector_terms[-1].cue
    after = _recluster(cluster, out, 3).model.measure.vector_terms[-1].cue
    assert (after, after.length) == (before, 2432)


def test_names_of_format_2_follow_files_that_moved_before_the_upgrade(tmp_path):
    release = unpacked(tmp_path, 2)
    (release / "images" / "00.png").rename(release / "images" / "first.png")
    (release / "images" / "38.png").unlink()  # A copy of the first.
    (release / "images" / "20.png").rename(release / "images" / "00.png")
    run("cluster", release / "images", "-o", release / "named")
    result = ic.Result.load(release / "named")
    people = [Path(result.paths[at]).stem for at in np.flatnonzero(result.known.name_ids == 1)]
    assert people == ["06", "first"]


def given_names(out):
    result = ic.Result.load(out)
    names = {Path(path).stem: result.known.name_of(at) for at, path in enumerate(result.paths)}
    return {stem: name for stem, name in names.items() if name}


def test_hashes_of_format_3_find_their_pictures_in_a_new_folder(tmp_path):
    release = unpacked(tmp_path, 3)
    (release / "images" / "13.png").rename(release / "images" / "moved.png")
    run(
        "cluster",
        release / "images",
        "-o",
        tmp_path / "new",
        "--known",
        release / "hashed/known.csv",
    )
    names = {"01": "people", "07": "people", "moved": "cat", "34": "-1"}
    assert given_names(tmp_path / "new") == names


@pytest.mark.parametrize("out", ["named", "labelled"])
def test_the_record_of_format_3_follows_a_file_without_the_result(tmp_path, out):
    release = unpacked(tmp_path, 3)
    (release / out / "result.npz").unlink()
    (release / "images" / "06.png").rename(release / "images" / "moved.png")
    (release / "images" / "20.png").rename(release / "images" / "06.png")
    Image.open(file := release / "images" / "12.png").resize((60, 60)).save(file)
    flags = ["--known", release / "labels.csv"] * (out == "labelled")
    assert run("cluster", release / "images", "-o", release / out, *flags).status == 0
    names = {"00": "people", "moved": "people", "12": "cat", "35": "-1"}
    assert given_names(release / out) == names


@pytest.mark.slow
def test_a_face_that_format_3_named_is_found_in_a_larger_photo(tmp_path):
    release = unpacked(tmp_path, 3)
    Image.open(file := release / "portraits" / "00.jpg").resize((320, 320)).save(file)
    run("cluster", release / "portraits", "-o", release / "named_faces", "--faces")
    assert given_names(release / "named_faces") == {"00": "Eileen"}


def test_the_export_record_of_format_3_says_which_files_may_move(tmp_path):
    release = unpacked(tmp_path, 3)
    dest, known = release / "sorted_by_name", release / "hashed" / "known.csv"
    (dest / ".imgcluster-ignore").unlink()  # So only the record can tell.
    known.write_bytes(known.read_bytes().replace(b"people", b"persons"))
    run("cluster", release / "images", "-o", release / "hashed")
    for folder in (dest, release / "fresh"):
        run("export", release / "hashed", folder, "--sidecars", "--named-only", "--update")
    assert contents(dest) == contents(release / "fresh")
    assert "persons/01.xmp" in contents(dest)


def test_duplicates_of_format_3_are_checked_again_before_one_is_left_out(tmp_path):
    release = unpacked(tmp_path, 3)
    assert sorted(map(len, ic.Result.load(release / "with_copies").duplicates)) == [2, 3]
    assert (
        run("export", release / "with_copies", tmp_path / "kept", "--skip-duplicates").status == 0
    )
    kept = {Path(name).stem for name in contents(tmp_path / "kept")}
    assert kept == {"cat", "cat_bright", "cup", "cup_caption"}
