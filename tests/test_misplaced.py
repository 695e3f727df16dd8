"""The list of labels that seem wrong."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import run
from test_learner import crowds

import imgcluster as ic
from imgcluster.reading.classes import classes_by_folder

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


@pytest.fixture(scope="module")
def apart():
    return crowds([40] * 5 + [10], 0.3)


def test_the_mistakes_lead_with_their_true_labels_and_the_list_ends(apart):
    result, truth = apart
    labels, wrong = truth.astype(object), [3, 50, 51, 120, 199]
    labels[wrong], labels[[7, 8]] = (truth[wrong] + 2) % 5, (None, np.nan)
    assert sorted(result.misplaced(labels)) == [(image, truth[image]) for image in wrong]
    assert result.misplaced(truth) == result.misplaced([None] * len(truth)) == []


def test_a_foreign_kind_inside_one_class(apart):
    result, truth = apart
    assert sorted(result.misplaced(truth % 5)) == [(image, None) for image in range(200, 210)]


@pytest.mark.parametrize("count", [4, 12])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_strangers_in_a_class_of_several_like_looks(count, seed):
    """Four are outliers, and twelve a cluster. All other images have much in common."""
    rng, looks = np.random.default_rng(seed), np.r_[np.arange(180) % 9, [9] * count]
    centers = np.eye(10, 16) * 1.5 + np.eye(3, 16, 10)[np.arange(10) % 3] * 3 + 1
    centers[9] = -1
    vectors = centers[looks] + 0.2 * rng.normal(size=(len(looks), 16))
    noise = rng.integers(0, 256, (len(looks), 6, 6), np.uint8)
    model = ic.ImageClusterer().fit(noise, embeddings=vectors)
    assert sorted(dict(model.result_.misplaced(looks % 3))) == list(range(180, len(looks)))


def test_a_class_of_one_image_is_no_mistake_unless_it_lies_in_another():
    result, truth = crowds([30, 30, 1], 0.3)
    assert result.misplaced(truth) == []
    assert result.misplaced([9, *truth[1:]]) == [(0, 0)]


@pytest.mark.parametrize("labels", [["a"], "ab", {0: "a"}, None, [[1]] * 210])
def test_wrong_lists(apart, labels):
    with pytest.raises(ic.InputError, match="label"):
        apart[0].misplaced(labels)


def evaluated(out):
    return json.loads(run("evaluate", out, "--truth", "folders", "--misplaced", "--json").stdout)


def test_one_picture_under_two_classes(folder, tmp_path):
    shutil.copy(folder / "rocket/rocket_03.png", folder / "coins/a.png")
    run("cluster", folder, "-o", tmp_path / "out")
    first, *others = evaluated(tmp_path / "out")["misplaced"]
    found = Path(first["path"]).name, first["seems"], Path(first["copy_of"]).name
    assert found == ("a.png", "rocket", "rocket_03.png")
    assert [each for each in others if "rocket" in each["path"]] == []
    assert (
        "two classes"
        in run("evaluate", tmp_path / "out", "--truth", "folders", "--misplaced").stdout
    )


def test_a_group_photo_may_lie_under_each_of_its_people(data, tmp_path):
    for name, person in zip(("Ann", "Bob"), sorted(data.glob("folders/lfw/*")), strict=False):
        shutil.copytree(person, tmp_path / "in" / name, copy_function=shutil.copyfile)
        (tmp_path / "in" / name).chmod(0o700)
    ann, bob = (sorted((tmp_path / "in" / name).iterdir()) for name in ("Ann", "Bob"))
    sheet = Image.new("RGB", (500, 250))
    for at, file in enumerate((ann[0], bob[0])):
        sheet.paste(Image.open(file), (250 * at, 0))
    for name in ("Ann", "Bob"):
        sheet.save(tmp_path / "in" / name / "both.png")
    shutil.copy(ann[1], tmp_path / "in/Bob/wrong.jpg")
    run("cluster", tmp_path / "in", "-o", tmp_path / "out", "--faces")
    assert [Path(x["path"]).name for x in evaluated(tmp_path / "out")["misplaced"]] == ["wrong.jpg"]


@pytest.mark.parametrize(
    "layout", ["{0}/{0}{1}", "{0}/clip{1}", "split{1}/{0}", "split{1}/{0}/{0}{2}"]
)
def test_the_class_is_the_first_folder_that_is_no_split(pictures, tmp_path, layout):
    for at, (name, picture) in enumerate(list(pictures.items())[:56]):
        folder = tmp_path / "in" / layout.format(Path(name).parent, at % 2, at % 3)
        folder.mkdir(parents=True, exist_ok=True)
        picture.save(folder / Path(name).name)
    run("cluster", tmp_path / "in", "-o", tmp_path / "out")
    found = evaluated(tmp_path / "out")
    assert (found["classes"], found["ari"], found["misplaced"]) == (4, 1, [])


@pytest.mark.parametrize("other", ["preview.png", "test/unlabelled/a.png"])
def test_what_lies_beside_a_training_set_does_not_make_it_one_class(other):
    paths = [f"/d/train/{kind}/{at}.png" for kind in ("cat", "dog") for at in range(2)]
    classes = classes_by_folder([*paths, f"/d/{other}"], len)
    assert [classes[at] for at in range(4)] == ["cat", "cat", "dog", "dog"]


def test_images_that_lie_loose_in_a_split_have_no_class():
    paths = ["/d/train/cat/a.png", "/d/train/dog/a.png", "/d/val/test/a.png", "/d/test/a.png"]
    assert classes_by_folder(paths, len) == {0: "cat", 1: "dog", 2: "test"}
    assert classes_by_folder(["/d/train/a.png", "/d/test/a.png"], len) == {0: "train", 1: "test"}


def test_assigned_images_are_judged_by_their_clusters(out, folder, tmp_path):
    shutil.copytree(folder, tmp_path / "new")
    (tmp_path / "new/coins/coins_00.png").rename(tmp_path / "new/rocket/wrong.png")
    run("assign", out, tmp_path / "new", "-o", tmp_path / "again")
    listed = evaluated(tmp_path / "again")["misplaced"]
    assert [(Path(each["path"]).name, each["seems"]) for each in listed] == [("wrong.png", "coins")]
