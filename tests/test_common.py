"""What pictures share is not what is compared: marks, a fixed camera's scene, and turns."""

import json
import sqlite3
from contextlib import closing
from itertools import product

import falls
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panels import load_images
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from scipy.stats import gmean
from skimage import data as photos
from support import groups, handwriting, run, table

import imgcluster as ic
from imgcluster.copies import alignment, common
from imgcluster.names.pictures import Pictures
from imgcluster.output.scores import score
from imgcluster.reading.region import Mark, Region
from imgcluster.similarity import blend
from imgcluster.similarity.changes import band_of, local_changes

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

KINDS = [0, 3, 4, 7]


def fitted(images, k=None, known=None):
    return ic.ImageClusterer(k).fit(images, known=known).result_


def treatments(result):
    return result.model.measure.treatments


def has_level(result, truth, rows=slice(None)):
    return any(groups(result.at_level(k).labels[rows]) == groups(truth) for k in result.levels)


def frames(states, seed=0, side=20, place=(100, 60), clock=True):
    """A fixed camera, in changing light. State 0 is the empty scene, and the others add a thing."""
    rng, scene = np.random.default_rng(seed), Image.fromarray(photos.rocket()[100:, :500])
    scene, taken = scene.resize((192, 144)).point(lambda value: 40 + value), []
    for state in states:
        frame = scene.copy()
        if state:
            thing = *np.add(place, side / 2).tolist(), side / 2
            ImageDraw.Draw(frame).regular_polygon(thing, 2 + int(state), fill=(250, 250, 250))
        pixels = rng.normal(np.asarray(frame) * rng.uniform(0.8, 1), 2)
        taken.append(Image.fromarray(pixels.clip(0, 255).astype("u1")))
        if clock:
            ImageDraw.Draw(taken[-1]).text((4, 132), f"CAM {rng.integers(10**6):06}", "white")
    return taken


def on_pages(images, rng, marked):
    """Anywhere on pages of two shapes. The `marked` ones have a label at the bottom right."""
    pages = []
    for image, has_mark in zip(images, marked, strict=True):
        page = Image.new("RGB", (200, int(rng.choice([150, 200]))))
        page.paste(image, rng.integers(5, 70, 2).tolist())
        if has_mark:
            pen, bottom = ImageDraw.Draw(page), page.height
            pen.rectangle((140, bottom - 30, 194, bottom - 6), "white")
            pen.text((146, bottom - 28), "2 mm", "black", ImageFont.load_default(16))
        pages.append(page)
    return pages


def write(images, folder, start=0):
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(images, start):
        image.save(folder / f"{number:03}.png", compress_level=0)


def test_local_changes_equal_scipys_filters():
    grays = gaussian_filter(np.random.default_rng(0).normal(128, 200, (2, 32, 32)), (0, 1, 1))
    a, b = (gaussian_filter(x, 1.1) - gaussian_filter(x, 2.2) for x in grays)
    slopes = sum(each**2 for each in np.gradient(a))
    x, y = abs(a) + 0.1, abs(b) + 0.1
    gain = gmean((x / y).ravel(), weights=np.minimum(x, y).ravel() ** 2)
    differences = (a - b * gain) ** 2
    expected = gaussian_filter(differences, 1.5) / (gaussian_filter(slopes, 1.5) + slopes.mean())
    assert local_changes(*band_of(grays)[:, None])[0] == pytest.approx(expected, rel=0.02)


@given(st.integers(1, 400), st.integers(1, 400), st.booleans(), st.booleans())
def test_a_painted_corner_of_a_plain_picture_is_plain(width, height, at_right, at_bottom):
    region = Region((3, 4, 9, 30), (Mark(at_right, at_bottom, (0, 1, 12, 7)),))
    painted = region.of(Image.new("RGB", (width, height), (9, 80, 200)), (width, height))
    assert [color for _, color in painted.getcolors()] == [(9, 80, 200)]


@pytest.mark.parametrize("share", [0.5, 1])
def test_a_mark_decides_neither_framing_nor_groups(share, tmp_path):
    rng, (images, truth) = np.random.default_rng(0), handwriting(KINDS, 20)
    model = ic.ImageClusterer().fit(on_pages(images, rng, rng.random(80) < share))
    assert treatments(model.result_) == ["unmarked", "framed"]
    assert score(truth, model.labels_).ari > 0.8
    model.save(tmp_path / "model.npz")
    new, labels = on_pages(images, rng, rng.random(80) < 0.5), model.labels_
    assert (ic.ImageClusterer.load(tmp_path / "model.npz").predict(new) == labels).mean() > 0.9


def test_a_logo_that_only_one_kind_has_stays():
    images, truth = handwriting(KINDS, 20)
    pages = [image.resize((200, 200)) for image in images]
    for page in pages[:20]:
        ImageDraw.Draw(page).rectangle((6, 6, 36, 22), "white")
    assert "unmarked" not in treatments(fitted(pages))
    for page in pages[20::2]:
        ImageDraw.Draw(page).rectangle((6, 6, 36, 22), "white")
    result = fitted(pages)
    assert ("unmarked" in treatments(result), score(truth, result.labels).ari > 0.8) == (True, True)


def test_states_that_differ_in_a_small_part_are_the_groups():
    states = np.arange(48) % 4
    model = ic.ImageClusterer().fit(frames(states, side=12))
    assert (groups(model.labels_), treatments(model.result_)) == (groups(states), ["cropped"])
    assert np.array_equal(model.predict(frames(states, seed=1, side=12)), model.labels_)


def test_a_change_in_a_frame_outside_the_sample_is_kept_in_view(monkeypatch):
    monkeypatch.setattr(common, "_SAMPLE_SIZE", 2)
    labels = fitted(frames(np.arange(24) % 2) + frames([2], place=(50, 50))).labels
    assert groups(labels) == groups([*np.arange(24) % 2, -1])


def test_a_new_frame_that_has_changed_outside_the_box_fits_no_group():
    model = ic.ImageClusterer().fit(frames(np.arange(24) % 2))
    new = frames([0, 1], seed=1) + frames([2], place=(20, 40))
    assert model.predict(new).tolist() == [*model.labels_[:2], -1]


@pytest.mark.parametrize("noise", [0, 2])
def test_readings_of_a_meter_go_by_their_last_digit(noise):
    """Without noise, there are only four distinct pictures."""
    rng, images = np.random.default_rng(0), []
    for number in range(24):
        meter = Image.new("RGB", (160, 120), "slategray")
        ImageDraw.Draw(meter).ellipse((20, 2, 140, 118), "white", "black", 3)
        reading = f"0042{3 * (number % 4)}"
        ImageDraw.Draw(meter).text((52, 50), reading, "black", ImageFont.load_default(18))
        pixels = rng.normal(np.asarray(meter) * rng.uniform(1 - noise / 50, 1), noise)
        images.append(pixels.clip(0, 255).astype("u1"))
    assert groups(fitted(images).labels) == groups(np.arange(24) % 4)


def test_a_thing_that_is_never_in_just_the_same_place_is_one_state():
    rng = np.random.default_rng(0)
    parked = [frames([2], at, 30, rng.uniform((99, 59), (101, 61)))[0] for at in range(14)]
    assert groups(fitted(frames([0] * 14) + parked).labels) == groups(np.arange(28) // 14)


def test_no_group_mixes_states_by_day_or_by_night():
    states = np.arange(36) % 6
    images = [
        image.convert("L").point(lambda value: value // 3) if state > 2 else image
        for image, state in zip(frames(states % 3 * 2, side=30, clock=False), states, strict=True)
    ]
    assert score(states % 3, fitted(images).labels).r_e == 0


def test_a_lamp_at_the_top_is_no_clock():
    images, lamps = frames(np.arange(36) % 2), np.arange(36) // 12
    for image, lamp in zip(images, lamps, strict=True):
        ImageDraw.Draw(image).ellipse((150, 1, 162, 13), ("black", "lime", "white")[lamp])
    assert has_level(fitted(images), 2 * lamps + np.arange(36) % 2)


def test_objects_a_quarter_turn_apart_are_not_levelled():
    images, _ = handwriting([2, 4, 7], 20)
    images[::3] = [image.rotate(90) for image in images[::3]]
    assert "levelled" not in treatments(fitted(images))


def test_one_shape_in_four_directions_is_four_kinds():
    images, directions = handwriting([7], 80)[0], np.arange(80) % 4
    result = fitted([x.rotate(90 * at) for x, at in zip(images, directions, strict=True)], 4)
    assert groups(result.labels) == groups(directions)


def test_a_clock_alone_makes_no_groups():
    result = fitted(frames([0] * 30))
    assert (result.n_clusters, treatments(result)) == (1, [])


@pytest.fixture(scope="module")
def among_others():
    """Two states of a scene, and then other pictures, so that nothing is cropped."""
    states = np.arange(30) % 2
    return frames(states, clock=False) + handwriting(KINDS, 20)[0], states


def test_states_among_other_pictures_are_a_clear_level_that_k_finds(among_others):
    images, states = among_others
    result = fitted(images)
    k = result.clear_levels[-1]
    assert k == result.n_clusters + 1
    for found in (result.at_level(k), fitted(images, k)):
        assert groups(found.labels[:30]) == groups(states)


def test_a_name_does_not_spread_to_another_state(among_others):
    images, states = among_others
    result = fitted(images, known=["empty"] + [None] * (len(images) - 1))
    names = [result.names[label] for label in result.labels[:30]]
    assert names == [None if state else "empty" for state in states]


def test_groups_within_one_series_are_parted(monkeypatch):
    for module in (alignment, blend):  # As for a change that is too faint for that test.
        monkeypatch.setattr(module, "differ_in_one_place", lambda a, *_: np.zeros(len(a), bool))
    states = np.arange(40) % 2
    images = frames([0] * 40, clock=False)
    for image, state in zip(images, states, strict=True):
        ImageDraw.Draw(image).rectangle(
            (150, 2, 160, 8), (150, 150, 150) if state else None, width=0
        )
    others = falls.three_shots(handwriting(KINDS, 8)[0], np.random.default_rng(0))
    assert has_level(fitted(images + others), states, slice(40))


def test_shots_with_two_names_go_by_the_nearest():
    rng, photo = np.random.default_rng(0), Image.fromarray(photos.camera()).resize((96, 96))
    angles = np.r_[rng.uniform(-1.5, -1, 6), rng.uniform(1, 1.5, 6)]
    images = [photo.rotate(x, Image.Resampling.BICUBIC).crop((8, 8, 88, 88)) for x in angles]
    known = ["left", *[None] * 10, "right", *[None] * 80]
    result = fitted(images + handwriting(KINDS, 20)[0], known=known)
    assert len(set(result.model.series[:12])) == 1
    assert [result.names[label] for label in result.labels[:12]] == ["left"] * 6 + ["right"] * 6
    assert 0 < result.confidence[1:11].min() < 1


def test_a_cropped_folder_is_read_once_and_keeps_one_region(tmp_path):
    images, out = tmp_path / "images", tmp_path / "out"
    write(frames(np.arange(24) % 2), images)
    assert "only the part of it that changes" in run("cluster", images, "-o", out).stdout
    assert "Reused 24" in run("cluster", images, "-o", out, "-k", 2).stdout
    write(frames([2] * 12, place=(70, 50)), images, start=24)
    for folder in (out, tmp_path / "fresh"):
        run("cluster", images, "-o", folder)
    assert table(out) == table(tmp_path / "fresh")
    assert json.loads((out / "summary.json").read_text())["n_clusters"] == 3
    with closing(sqlite3.connect(out / ".imgcluster" / "images.sqlite")) as cache:
        assert cache.execute("SELECT COUNT(*) FROM readings").fetchone() == (2 * 36,)


def test_a_name_follows_a_cropped_picture_that_is_saved_again(tmp_path):
    images, out = tmp_path / "images", tmp_path / "out"
    write(frames(np.arange(24) % 2), images)
    run("cluster", images, "-o", out)
    (entry,) = Pictures.in_result(ic.Result.load(out)).entries({1: "full"})
    (out / "known.csv").write_text(f"path,name,hash\n{entry.path},full,{entry.hash}\n")
    Image.open(images / "001.png").save(images / "001.png", compress_level=9)
    run("cluster", images, "-o", out)
    assert [row["name_source"] for row in table(out)[:3]] == ["", "given", ""]


def turned_fields(n_turned, turns):
    """Five smooth patterns with noise of their own. The first few are turned."""
    rng, truth = np.random.default_rng(0), np.arange(90) % 5
    kinds = gaussian_filter(rng.normal(size=(5, 32, 32)), (0, 2, 2))[truth]
    fields = kinds + 0.5 * gaussian_filter(rng.normal(size=(90, 32, 32)), (0, 2, 2))
    for at in range(n_turned):
        fields[at] = np.rot90(fields[at], turns[at % len(turns)]).copy()
    return fields, truth


@pytest.mark.parametrize(("n_turned", "turns"), [(3, [2]), (45, [2]), (4, [1]), (30, [1, 2, 3])])
def test_turned_pictures_join_their_kind(n_turned, turns, tmp_path):
    fields, truth = turned_fields(n_turned, turns)
    ic.ImageClusterer().fit(fields).save(tmp_path / "model.npz")
    model = ic.ImageClusterer.load(tmp_path / "model.npz")
    assert len(model.result_.model.measure.turns) == (2 if turns == [2] else 4)
    assert groups(model.labels_) == groups(truth)
    assert np.array_equal(model.predict(np.rot90(fields, turns[0], (1, 2))), model.labels_)


@pytest.mark.parametrize("others", [[], [0, 3, 4, 7]])
def test_a_six_and_a_nine_stay_apart(others):
    """Each nine is a six upside down, as in print."""
    images, truth = handwriting([6, 6, *others], 30)
    images[:30], truth[:30] = [image.rotate(180) for image in images[:30]], 9
    result = fitted(images)
    assert "turned" not in treatments(result)
    assert score(truth, result.labels).r_e < 0.05


def test_two_to_four_kinds_are_not_split_by_their_looks(data):
    rng, aris = np.random.default_rng(0), []
    for name, count in product(("olivetti", "pie10"), (2, 3, 4) * 4):
        images, truth = load_images(data, name)
        chosen = np.isin(truth, rng.choice(np.unique(truth), count, replace=False))
        aris.append(score(truth[chosen], fitted(images[chosen]).labels).ari)
    assert np.mean(aris) > 0.8
