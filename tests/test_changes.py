"""Groups survive what happens to real folders: repeated shots, small sets, any place and angle."""

import json
from itertools import pairwise

import falls
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageOps
from scipy.ndimage import affine_transform, gaussian_filter
from sklearn.metrics import adjusted_rand_score
from support import groups, handwriting, run

import imgcluster as ic
from imgcluster.copies import alignment
from imgcluster.graph import knn
from imgcluster.output.scores import score
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.levels import missing_counts
from imgcluster.peaks.spaces import PointSpace
from imgcluster.similarity import angles

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def fitted(images, k=None):
    return ic.ImageClusterer(k).fit(images).result_


@pytest.fixture(scope="module")
def digits():
    return handwriting([0, 3, 4, 6, 7], 30)


@pytest.mark.slow
@pytest.mark.parametrize("change", falls.CHANGES[:-2])
def test_a_change_leaves_the_groups(digits, change):
    images, truth = digits
    result = fitted(change(images, np.random.default_rng(0)))
    assert score(truth, result.labels[: len(truth)]).ari > 0.8
    assert "levelled" not in result.model.measure.treatments


def test_pictures_with_an_edited_copy_do_not_make_outliers_of_the_rest():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(5), 30)
    vectors = rng.normal(rng.normal(size=(5, 60))[truth], 1.5)
    vectors = np.r_[vectors, rng.normal(vectors[::2], 0.1)]
    result = ic.ImageClusterer(embeddings=vectors).fit(np.zeros((len(vectors), 2, 2))).result_
    assert score(truth, result.labels[:150]).ari > 0.8


def test_plain_rectangles_of_two_sizes_are_no_duplicates():
    pages = [Image.new("L", (128, 128), 255) for _ in range(2)]
    for page, margin in zip(pages, (20, 40), strict=True):
        ImageDraw.Draw(page).rectangle((margin, margin, 128 - margin, 128 - margin), 0)
    assert fitted(pages).duplicates == []


def test_doubled_outliers_take_no_cluster_of_a_given_k(digits, pictures):
    images, truth = digits
    strays = [pictures[f"{name}/{name}_00.png"] for name in ("page", "gravel", "coins")]
    assert score(truth, fitted(images + 2 * strays, 5).labels[:150]).ari > 0.8


@pytest.mark.slow
def test_shots_stay_together_at_every_level_and_in_any_order(digits):
    images = falls.three_shots(digits[0], np.random.default_rng(1))
    result = fitted(images)
    for level in map(result.at_level, result.levels):
        assert (np.ptp(level.labels.reshape(3, -1), axis=0) == 0).mean() > 0.9
    assert result.clear_levels[-1] == pytest.approx(150, abs=15)
    assert np.array_equal(fitted(images[::-1]).labels[::-1], result.labels)


@pytest.mark.slow
def test_new_pictures_join_a_model_of_repeated_shots(digits):
    model = ic.ImageClusterer().fit(falls.three_shots(digits[0], np.random.default_rng(0)))
    new, truth = handwriting([0, 3, 4, 6, 7], 20, seed=1)
    assert score(truth, model.predict(new)).ari > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("times", [2, 40])
def test_shots_of_unrelated_pictures_are_the_groups(times):
    rng = np.random.default_rng(0)
    fields = gaussian_filter(rng.normal(size=(25, 64, 64)), (0, 3, 3))
    scenes = [Image.fromarray((128 + 400 * x).clip(0, 255).astype("u1")) for x in fields]
    result = fitted([falls.shot(x.convert("RGB"), rng) for x in scenes for _ in range(times)])
    assert (groups(result.labels), result.warning) == (groups(np.repeat(range(25), times)), "")
    assert result.levels[:2] == [1, 2]


def test_shots_of_an_object_that_was_moved_far_are_one_series():
    rng, pages = np.random.default_rng(0), []
    dome = np.sqrt(np.outer(np.hanning(60), np.hanning(60)))
    for field in gaussian_filter(rng.normal(size=(20, 60, 60)), (0, 6, 6)):
        thing = dome * (130 + 1200 * field).clip(30, 200)
        for top, left in ((4, 4), (6, 5), (32, 30), (30, 32)):
            page = rng.normal(30, 3, (96, 96))
            page[top : top + 60, left : left + 60] += thing
            pages.append(page.astype("u1"))
    leaders = fitted(pages).model.leaders.reshape(20, 4)
    assert (np.ptp(leaders, axis=1) == 0).mean() >= 0.9


def test_a_rejected_shot_leaves_the_rest_of_its_series(views, subjects):
    leader = int(fitted(views).model.leaders[0])
    known = [-1 if at == leader else None for at in range(84)]
    labels = ic.ImageClusterer().fit(views, known=known).labels_
    assert groups(labels) == groups(np.where(np.arange(84) == leader, -1, subjects))


def test_a_rerun_aligns_only_new_pairs(folder, out, monkeypatch):
    sizes, residuals = [], alignment.residuals
    monkeypatch.setattr(alignment, "residuals", lambda *a: sizes.append(len(a[1])) or residuals(*a))
    Image.open(folder / "coins" / "coins_00.png").rotate(3).save(folder / "new.png")
    totals = []
    for name in (out, out.with_name("fresh")):
        run("cluster", folder, "-o", name)
        totals.append(sum(sizes) - sum(totals))
    assert 0 < totals[0] < totals[1] / 3
    assert (out / "clusters.csv").read_bytes() == (name / "clusters.csv").read_bytes()


def is_told_from_another_once_warped(seed):
    rng = np.random.default_rng(seed)
    field, other = 128 + 300 * gaussian_filter(rng.normal(size=(2, 32, 32)), (0, 2, 2))
    matrix = np.eye(2) + rng.uniform(-0.05, 0.05, (2, 2))
    offset = 15.5 - matrix @ [15.5, 15.5] + rng.uniform(0.7, 1.2, 2)
    moved = 0.8 * affine_transform(field, matrix, offset, mode="nearest") + 10
    grays = np.stack([field, moved, other]).clip(0, 255).astype("u1")
    same, different = alignment.residuals(grays, np.array([0, 0]), np.array([1, 2]))
    return same < 0.025 < 0.1 < min(different, alignment.differences(grays[:1], grays[1:2])[0])


def test_alignment_undoes_a_warp_that_scipy_made():
    assert np.mean([is_told_from_another_once_warped(seed) for seed in range(200)]) >= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("classes", "size"), [(range(6), 10), (range(10), 4)])
def test_a_small_folder_is_near_its_best_level(classes, size, seed):
    chosen, best = falls.chosen_and_best(*handwriting(list(classes), size, seed))
    assert chosen > max(0.3, best - 0.25)


def grains(rng, spin):
    """Rough grains of three shapes, and which each is."""
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    outlines = [
        np.cos(turn) + 0.25j * np.sin(turn),
        np.cos(turn) + 0.6j * np.sin(turn),
        np.cos(turn) + 1j * np.sin(turn) * (0.4 + 0.3 * np.cos(turn)),
    ]
    images = []
    for number in range(90):
        outline = 24 * outlines[number % 3] * rng.normal(1, 0.06, 40)
        outline *= np.exp(1j * spin * rng.uniform(-np.pi, np.pi))
        images.append(Image.new("L", (64, 64)))
        ImageDraw.Draw(images[-1]).polygon([(32 + z.real, 32 + z.imag) for z in outline], 220)
    return images, np.arange(90) % 3


def test_objects_at_any_angle(tmp_path):
    rng = np.random.default_rng(0)
    images, truth = grains(rng, spin=1)
    ic.ImageClusterer().fit(images).save(tmp_path / "model.npz")
    model = ic.ImageClusterer.load(tmp_path / "model.npz")
    assert score(truth, model.labels_).ari > 0.9
    assert (model.predict(grains(rng, spin=1)[0]) == model.labels_).mean() > 0.85
    assert "at any angle" in model.result_._repr_html_()
    assert "levelled" not in fitted(grains(rng, spin=0.05)[0]).model.measure.treatments


@given(st.floats(-3.1, 3.1))
def test_the_angle_of_a_wedge(angle):
    corners = np.array([14, -7 + 4j, -7 - 4j]) * np.exp(1j * angle) * 8 + 128 + 128j
    wedge = Image.new("L", (256, 256))
    ImageDraw.Draw(wedge).polygon([(z.real, z.imag) for z in corners], 255)
    found = angles.angles_of(np.asarray(wedge.resize((32, 32))).reshape(1, -1))[0]
    assert np.cos(found - angle) > 0.995


@pytest.mark.parametrize("k", [None, 3])
@pytest.mark.parametrize("colored", [False, True])
def test_clean_icons_go_by_shape(k, colored):
    rng, icons = np.random.default_rng(0), []
    for number in range(60):
        icons.append(Image.new("RGB", (64, 64), "white"))
        circle = *rng.uniform(29, 35, 2), rng.uniform(20, 28)
        color = tuple(rng.integers(200, size=3).tolist()) if colored else "black"
        ImageDraw.Draw(icons[-1]).regular_polygon(circle, (3, 4, 40)[number % 3], fill=color)
    assert groups(fitted(icons, k).labels) == groups(np.arange(60) % 3)


@given(st.sets(st.integers(1, 5000), min_size=1, max_size=6))
def test_filling_leaves_no_hole(offered):
    counts = sorted([*offered, *missing_counts(offered)])
    assert counts[:2] == [1, 2][: max(offered)]
    assert counts[-1] == max(offered)
    assert all(low < high <= 2.5 * low for low, high in pairwise(counts))


def test_levels_reach_down_to_one_cluster_across_many_components():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(80), 24)
    vectors = rng.normal(rng.normal(size=(80, 60))[truth], 0.2)
    result = ic.ImageClusterer(embeddings=vectors).fit(np.zeros((len(truth), 2, 2))).result_
    assert (result.n_clusters, result.levels[0]) == (80, 1)
    assert all(high <= 2.5 * low for low, high in pairwise(result.levels))


def test_two_clear_groupings_are_both_named(tmp_path):
    rng, fine = np.random.default_rng(0), np.repeat(np.arange(12), 8)
    parts = ((1, fine // 4), (0.4, fine), (0.2, np.arange(96)))
    vectors = sum(scale * rng.normal(size=(96, 60))[labels] for scale, labels in parts)
    names = [f"{number}.png" for number in range(96)]
    for name in names:
        Image.new("L", (4, 4)).save(tmp_path / name)
    np.savez(tmp_path / "v.npz", paths=names, embeddings=vectors)
    out = tmp_path / "out"
    said = run("cluster", tmp_path, "-o", out, "--embeddings", tmp_path / "v.npz").stdout
    assert json.loads((out / "summary.json").read_text())["clear_levels"] == [3, 12]
    assert "in 3 or in 12 groups" in said
    assert "in 3 or in 12 groups" in (out / "report.html").read_text()


def test_agreements_equal_scikit_learns_for_nested_partitions():
    lists = PointSpace(np.random.default_rng(0).random((300, 2))).nearest(10)
    hierarchy = Hierarchy(*lists, knn.from_lists(*lists))
    hierarchy.partitions = [
        hierarchy.partitions[0]._replace(labels=np.arange(300) // m) for m in (5, 20, 100)
    ]
    theirs = [
        [adjusted_rand_score(a.labels, b.labels) for a in hierarchy.partitions]
        for b in hierarchy.partitions
    ]
    assert hierarchy.agreements == pytest.approx(np.array(theirs))


@pytest.mark.slow
def test_objects_anywhere_on_a_ground_that_is_lit_from_one_side(digits):
    rng, (images, truth) = np.random.default_rng(0), digits
    pages = falls.scattered([ImageOps.invert(image) for image in images], rng)
    assert score(truth, fitted(falls.side_light(pages, rng)).labels).ari > 0.7
