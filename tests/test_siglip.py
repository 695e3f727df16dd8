"""The real SigLIP."""

from pathlib import Path

import numpy as np
import pytest
from hosts import MAIN, new_machine, serving, without
from run_transformers import PHRASES, PUBLISHED_SIDE, reference_pictures
from support import assert_refused, require_weights, run, run_python
from wording import names_of, truth_of, words_of

import imgcluster as ic
from imgcluster.names.wording import logits_of
from imgcluster.networks import towers
from imgcluster.words import plain

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


@pytest.fixture(scope="module")
def real():
    require_weights("siglip")


@pytest.mark.slow
def test_both_towers_give_the_vectors_of_transformers(real):
    theirs = np.load(Path(__file__).with_name("reference") / "siglip.npz")
    texts = [plain(phrase) for phrase in PHRASES]
    assert np.vstack([towers.tokens_of(x) for x in texts]).tolist() == theirs["tokens"].tolist()
    images = [towers.image_runner().vector(x, 1) for x in reference_pictures(PUBLISHED_SIDE)]
    assert (images * theirs["images"]).sum(1).min() > 0.98
    assert (towers.text_vectors(texts, None) * theirs["texts"]).sum(1).min() > 0.99
    logits = logits_of(theirs["images"], theirs["texts"])
    np.testing.assert_allclose(logits, theirs["logits"], atol=0.01)


@pytest.mark.slow
def test_a_phrase_that_is_too_long_stops_the_run_early(real, folder, tmp_path):
    words = "Long: " + "very " * 64
    assert_refused(run("cluster", folder, "-o", tmp_path / "out", "--words", words), "too long")
    assert not list(tmp_path.glob("out/.imgcluster/images.*"))


@pytest.mark.parametrize(
    ("lacking", "message"), [((), "--download siglip"), (("sentencepiece",), '".[words]"')]
)
def test_a_machine_that_lacks_it(folder, tmp_path, lacking, message):
    with serving() as host:
        words = "cluster", folder, "-o", tmp_path / "out", "--words", "cat"
        ended = run_python(without(*lacking) + MAIN, *words, env=new_machine(tmp_path, host))
    assert_refused(ended, message)


def test_a_floor_under_the_quality(real, data, tmp_path):
    by_class = words_of(data, "flowers17", "pet_breeds")
    files = [file for folder in by_class for file in sorted(folder.iterdir())[:6]]
    listed = sorted(by_class.values())
    result = ic.cluster_folder(files, len(listed), words=listed, out=tmp_path)
    truth = truth_of(result, by_class)
    assert np.mean(names_of(result) == truth) >= 0.9
    found = names_of(ic.cluster_folder(files, words=listed[::2], out=tmp_path))
    inside = np.isin(truth, listed[::2])
    assert np.mean((found == truth)[inside]) >= 0.82
    assert np.mean(found[~inside] != "") <= 0.25
