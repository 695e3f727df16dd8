"""New images: the learner's part, another camera, the warning, and copies."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from learning import CAMERAS, in_other_tone
from PIL import Image
from skimage import data as photos
from support import contents, run, table

import imgcluster as ic
from imgcluster.names.crowds import in_unsure_crowds

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def as_of_format_3(model):
    older = pickle.loads(pickle.dumps(model))
    older.result_ = replace(model.result_, model=replace(model.result_.model, learns=False))
    return older


def test_the_learner_names_new_images_better_than_their_nearest_does():
    rng, truth = np.random.default_rng(0), np.arange(900) % 5
    vectors = rng.normal(size=(5, 12))[truth] + 1.3 * rng.normal(size=(900, 12))
    blank = np.zeros((450, 2, 2), np.uint8)
    model = ic.ImageClusterer(5).fit(blank, embeddings=vectors[:450], known=truth[:450])
    names = np.array([*map(int, model.result_.names), -1])
    own, nearest = (
        (names[each.predict(blank, embeddings=vectors[450:])] == truth[450:]).mean()
        for each in (model, as_of_format_3(model))
    )
    assert own > nearest + 0.04
    assert (model.predict(blank, embeddings=vectors[:450]) == model.labels_).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_of_a_new_kind_stays_unnamed_although_each_image_is_within_reach(seed):
    """Four kinds are named. A fifth, tighter one lies between the first two."""
    rng, truth, centers = np.random.default_rng(seed), np.arange(250) % 5, 5 * np.eye(5, 24)
    centers[4] = centers[:2].mean(0) + 0.7 * centers[4]
    spread, blank = np.where(truth < 4, 1, 0.6)[:, None], np.zeros((250, 2, 2), np.uint8)
    old, new = centers[truth] + spread * rng.normal(size=(2, 250, 24))
    model = ic.ImageClusterer().fit(blank[:200], embeddings=old[truth < 4], known=truth[truth < 4])

    def names_of(vectors):
        labels = model.predict(blank[: len(vectors)], embeddings=vectors)
        return np.array([*map(int, model.result_.names), -1])[labels]

    assert np.mean([names_of(vector[None]) >= 0 for vector in new[truth == 4][:10]]) > 0.5
    assert (names_of(new)[truth == 4] >= 0).mean() < 0.1
    assert (names_of(new) == truth)[truth < 4].mean() > 0.95
    # A batch of one named kind alone is a crowd too, but a sure one.
    assert (names_of(np.tile(new[truth == 0], (4, 1))) == 0).mean() > 0.95


@pytest.mark.parametrize(
    ("own", "usual", "n_fitted", "is_strange"),
    [(0.3, 0.9, 0, True), (0.3, 0.2, 0, False), (0.8, 0.9, 0, False), (0.3, 0.9, 2, False)],
    ids=["unsure", "as sure as is usual", "sure enough", "amid fitted images"],
)
def test_which_crowds_are_strangers(own, usual, n_fitted, is_strange):
    fellows = (np.arange(6)[:, None] + np.arange(1, 6)) % 6
    fellows[:, :n_fitted] = -1
    assert set(in_unsure_crowds(np.full(6, own), np.full(9, usual), fellows)) == {is_strange}


@pytest.fixture(scope="module")
def crops():
    """Twenty-four views each of four colour photos."""
    rng, found = np.random.default_rng(0), []
    for pixels in (photos.astronaut(), photos.coffee(), photos.rocket(), photos.chelsea()):
        photo = Image.fromarray(pixels).resize((128, 128))
        for left, top in rng.integers(0, 24, (24, 2)).tolist():
            found.append(photo.crop((left, top, left + 104, top + 104)).resize((64, 64)))
    return found


@pytest.fixture(scope="module")
def fitted(crops):
    return ic.ImageClusterer(4).fit([x for at, x in enumerate(crops) if at % 3])


@pytest.mark.parametrize("camera", list(CAMERAS)[1:])
def test_another_cameras_tone_is_taken_off(crops, fitted, camera):
    right = fitted.labels_[::2]
    new = [in_other_tone(x, *CAMERAS[camera]) for x in crops[::3]]
    assert (as_of_format_3(fitted).predict(new) == right).mean() < 0.75
    with pytest.warns(UserWarning, match="another white balance"):
        assert (fitted.predict(new) == right).mean() >= 0.85
        # So it is where only some are from that camera, and of one subject.
        assert (fitted.predict(new[:8] + crops[::3][8:]) == right).mean() >= 0.8


def test_strangers_are_not_toned_into_a_cluster_and_get_a_warning(crops, fitted, recwarn):
    fitted.predict(crops[::3])
    assert not recwarn.list
    swapped = [Image.merge("RGB", picture.split()[::-1]) for picture in crops[24:48]]
    with pytest.warns(ic.WeakStructureWarning, match="24 of the 24 new images fit no group"):
        assert (fitted.predict(swapped) == -1).all()


@pytest.fixture
def library(crops, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("old", "new"):
        Path(folder).mkdir()
    for at, picture in enumerate(crops[::2]):
        picture.resize((192, 192)).save(f"old/long_name_{at}.png")
    assert run("cluster", "old", "-o", "out").status == 0
    shutil.copy("old/long_name_1.png", "new/a.png")
    Image.open("old/long_name_20.png").resize((128, 128)).save("new/small.jpg", quality=92)
    crops[1].save("new/fresh.png")
    shutil.copy("new/fresh.png", "new/fresh (1).png")


def assigned(*paths):
    assert run("assign", "out", *paths, "-o", "again").status == 0
    return {Path(row["path"]).stem: row for row in table(Path("again"))}


def exported():
    assert run("export", "again", "dest", "--skip-duplicates").status == 0
    return sorted(Path(name).stem for name in contents(Path("dest")))


def test_copies_of_clustered_files_are_marked_and_left_out(library):
    rows = assigned("new")
    originals = {stem: Path(row["copy_of"]).stem for stem, row in rows.items()}
    assert originals == {"a": "long_name_1", "small": "long_name_20", "fresh": "", "fresh (1)": ""}
    assert len({row["duplicate_group"] for row in rows.values()} - {""}) == 3
    groups = json.loads(Path("again/summary.json").read_text())["duplicates"]
    assert {Path(x[0]["path"]).stem for x in groups} == {"long_name_1", "long_name_20", "fresh"}
    assert exported() == ["fresh"]


def test_no_file_is_a_copy_of_itself_or_of_one_that_has_gone(library):
    assert {row["duplicate_group"] for row in assigned("old").values()} == {""}
    Path("old/long_name_1.png").unlink()
    assert assigned("new")["a"]["duplicate_group"] == ""
    Path("old/long_name_20.png").write_bytes(b"changed after assign")
    assert exported() == ["a", "fresh", "small"]
