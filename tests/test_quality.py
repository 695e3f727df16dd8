"""Floors under the quality on public data. scripts/quality.py gives the figures."""

import numpy as np
import panels
import pytest
from paper_figures import medoid_rates
from PIL import Image
from quality import by_public_stages, confidence_auroc, placed_right, unseen_refused
from support import noisy

import imgcluster as ic
from imgcluster.output.scores import score

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def scores(data, name, classes=None, color=False, **options):
    images, truth = panels.load_images(data, name, classes, color)
    return score(truth, ic.ImageClusterer(**options).fit(images).labels_)


def test_main_panel(data):
    found = {name: scores(data, name) for name in panels.MAIN}
    assert np.mean([each.ari for each in found.values()]) >= 0.83
    assert found["coil20"].accuracy >= 0.98
    assert found["olivetti"].accuracy >= 0.87
    assert found["coil100"].ari >= 0.80


def test_folders_panel(data):
    aris, aurocs = [], []
    for name in panels.FOLDERS:
        files, truth = panels.load(data, name)
        result = ic.ImageClusterer().fit(files).result_
        aris.append(score(truth, result.labels).ari)
        aurocs.append(confidence_auroc(result, truth))
    assert np.mean(aris) >= 0.42
    assert np.mean(aurocs) >= 0.70


def test_few_groups_panel(data):
    found = [scores(data, name, classes) for name, classes in panels.FEW_GROUPS]
    assert np.mean([each.ari for each in found]) >= 0.90
    assert (found[0].k, found[2].k) == (5, 1)


def test_paper_panel(data):
    rows = [(scores(data, *subset), medoid_rates(name)) for name, subset in panels.PAPER.items()]
    assert sum(ours.r_e <= r_e and ours.r_t >= r_t for ours, (r_e, r_t, _) in rows) >= 10


def test_coil100_in_colour(data):
    found = scores(data, "coil100", color=True)
    assert found.accuracy >= 0.96
    assert abs(found.k - 100) <= 3


def test_the_paper_preset_reproduces_olivetti(data):
    found = scores(data, "olivetti", n_clusters=40, preset="paper")
    assert found.r_e == pytest.approx(0.213, abs=0.03)


def test_every_face_six_times(data):
    images, truth = panels.load_images(data, "olivetti")
    labels = ic.ImageClusterer().fit(noisy(images, 6, sigma=2)).labels_
    plain = scores(data, "olivetti").ari
    assert score(np.repeat(truth, 6), labels).ari == pytest.approx(plain, abs=0.03)


@pytest.mark.parametrize("name", ["coil20", "olivetti", "umist"])
def test_planted_photos_are_outliers(data, name):
    images = panels.load_images(data, name)[0]
    photos = panels.load_images(data, "caltech20")[0][: round(0.02 * len(images))]
    planted = [Image.fromarray(photo).resize(images.shape[:0:-1]) for photo in photos]
    flagged = ic.ImageClusterer().fit([*images, *planted]).labels_ == -1
    assert flagged[len(images) :].mean() >= 0.9
    assert flagged[: len(images)].mean() <= 0.01


def test_predict_refuses_most_views_of_unseen_objects(data):
    assert unseen_refused(data, "coil20") > 0.85


def test_predict_after_fitting_a_random_half(data):
    assert placed_right(data, draws=2) >= 0.8


@pytest.mark.parametrize(("name", "floor"), [("olivetti", 0.78), ("coil20", 0.95)])
def test_the_public_stages_as_the_paper_joins_them(data, name, floor):
    assert by_public_stages(data, name) >= floor
