"""Which images count as the same picture."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps
from skimage import data
from support import contents, run

import imgcluster as ic
from imgcluster.reading.dataset import Dataset

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


@pytest.fixture(scope="module")
def photos():
    names = ("astronaut", "chelsea", "coffee", "rocket", "camera", "coins")
    return [Image.fromarray(getattr(data, name)()).convert("RGB") for name in names]


def duplicates(images):
    return sorted(group.tolist() for group in ic.ImageClusterer().fit(images).result_.duplicates)


EDITS = {
    "smaller": lambda image: image.resize((image.width // 3, image.height // 3)),
    "bars": lambda image: ImageOps.expand(image, (0, 45), "black"),
    "warmer": lambda image: Image.fromarray(
        (image * np.array([1.07, 1, 0.9])).clip(0, 255).astype("u1")
    ),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edited_copies_are_found(photos, tmp_path, edit):
    files = [tmp_path / f"{number}.jpg" for number in range(6)]
    for photo, file in zip(photos, files, strict=True):
        EDITS[edit](photo).save(file, quality=80)
    assert duplicates([*photos, *files]) == [[number, number + 6] for number in range(6)]


def test_a_cut_out_matches_its_copy_on_white(photos):
    cutout, mask = photos[1].copy(), Image.new("L", photos[1].size)
    ImageDraw.Draw(mask).ellipse((60, 30, 380, 270), 255)
    cutout.putalpha(mask)
    flat = Image.composite(photos[1], Image.new("RGB", mask.size, "white"), mask)
    assert duplicates([cutout, flat, *photos]) == [[0, 1]]


def test_one_scene_with_different_small_things(photos):
    frames = [photos[2].copy() for _ in photos]
    for frame, thing in zip(frames, photos, strict=True):
        frame.paste(thing.resize((20, 20)), (250, 150))
    assert duplicates(frames) == []


def test_cards_negatives_and_other_colours(photos):
    cards = [Image.new("L", (64, 48), shade) for shade in (0, 128, 255)]
    tinted = [np.asarray(photos[4]) * tint / 255 for tint in ([1, 0.6, 0.6], [0.6, 0.6, 1])]
    assert duplicates([*cards, *photos, *map(ImageOps.invert, photos), *tinted]) == []


def test_a_slow_pan_is_no_one_picture(photos):
    frames = [photos[0].resize((128, 128), box=(x, 0, 400 + x, 400)) for x in np.arange(40) / 3]
    assert max(np.ptp(group) for group in duplicates(frames)) < 10


def test_the_best_copy_is_kept(photos, tmp_path, monkeypatch):
    (images := tmp_path / "images").mkdir()
    photos[1].save(images / "best.png")
    photos[2].save(images / "other.png")
    shutil.copy(images / "other.png", images / "other copy.png")
    EDITS["smaller"](photos[1]).save(images / "a small.jpg", quality=90)
    EDITS["bars"](photos[1]).save(images / "a barred.jpg", quality=90)
    run("cluster", images, "-o", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["duplicates"]
    kinds = sorted([copy["kind"] for copy in group] for group in found)
    assert kinds == [["best", "identical"], ["best", "near", "near"]]
    best = next(group[0] for group in found if len(group) == 3)
    assert (best["width"], best["bytes"]) == (451, (images / "best.png").stat().st_size)
    assert run("export", tmp_path / "out", tmp_path / "kept", "--skip-duplicates").status == 0
    assert sorted(Path(name).name[:5] for name in contents(tmp_path / "kept")) == ["best.", "other"]
    monkeypatch.setattr(Dataset, "original", None)  # A rerun looks at none again.
    assert "2 duplicate groups" in run("cluster", images, "-o", tmp_path / "out").stdout
