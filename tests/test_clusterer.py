"""ImageClusterer on sets and arrays of every kind."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks
from support import groups, noisy

import imgcluster as ic

quiet = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")


def labels_of(images, **options):
    return ic.ImageClusterer(**options).fit(images).labels_


@pytest.mark.parametrize("options", [{}, {"gray": True}, {"transform": "morlet"}])
def test_finds_the_subjects_and_the_outliers_in_silence(pictures, subjects, options, capfd):
    assert groups(labels_of(pictures.values(), **options)) == groups([*subjects, -1, -1])
    assert capfd.readouterr() == ("", "")


def test_ends_a_pipeline(views, subjects):
    steps = make_pipeline(FunctionTransformer(), ic.ImageClusterer(wavelet="morlet"))
    assert not hasattr(steps, "transform")
    assert groups(steps.set_output(transform="default").fit_predict(views)) == groups(subjects)
    assert groups(steps[-1].fit(X=views).predict(X=views)) == groups(subjects)


@pytest.mark.parametrize("name", ["wavelet", "transform"])
def test_the_wavelet_has_two_names(name):
    model = clone(ic.ImageClusterer(**{name: "morlet"}))
    assert model.wavelet == "morlet"
    assert model.set_params(**model.get_params() | {name: "steerable"}).wavelet == "steerable"
    assert repr(model) == "ImageClusterer()"


@pytest.mark.slow
@quiet
def test_order_jobs_and_memory_change_nothing(views):
    views = np.vstack([np.roll(views, (y, x), (1, 2)) for y in (0, 3, 6) for x in (0, 3, 6)])
    order = np.random.default_rng(0).permutation(len(views))
    first = ic.ImageClusterer(9, n_jobs=2).fit(views)  # Enough images for several tasks a stage.
    second = clone(first).set_params(n_jobs=1, memory_mb=1).fit(views[order])
    assert np.array_equal(first.labels_[order], second.labels_)
    assert np.array_equal(first.medoid_indices_, order[second.medoid_indices_])


@quiet
@given(st.lists(st.integers(0, 83), min_size=1, max_size=40), st.data())
def test_any_set_gets_a_sound_answer(views, picks, draws):
    k = draws.draw(st.none() | st.integers(1, len(set(picks))))
    preset = draws.draw(st.sampled_from(["default", "paper"]))
    result = ic.ImageClusterer(k, preset=preset).fit(views[picks]).result_
    assert result.n_clusters == (k or result.n_clusters) > 0
    for level in map(result.at_level, result.levels):
        assert level.labels[level.medoid_indices].tolist() == list(range(level.n_clusters))
        assert level.labels.max() == level.n_clusters - 1
        assert len(set(zip(picks, level.labels, strict=True))) == len(set(picks))


@quiet
@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_few_views_of_one_subject(views, n):
    assert labels_of(views[:n]).tolist() == [0] * n


def test_all_copies(views):
    assert labels_of(views[[0] * 30]).tolist() == [0] * 30
    assert labels_of(noisy(views[:1], 30)).tolist() == [0] * 30


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_copies_leave_the_rest_as_it_was(views, subjects, sigma):
    result = ic.ImageClusterer().fit(np.r_[views, noisy(views[:1], 84, sigma)]).result_
    assert groups(result.labels) == groups(np.r_[subjects, [0] * 84])
    found = result.version_groups if sigma else result.duplicates  # Arrays must agree exactly.
    assert [0, *range(84, 168)] in [group.tolist() for group in found]


@pytest.mark.slow
def test_bursts_count_as_one_image_each(views, subjects):
    result = ic.ImageClusterer().fit(noisy(views, 6, sigma=0.7)).result_
    assert groups(result.labels) == groups(np.repeat(subjects, 6))
    bursts = np.arange(84)
    for group in ic.ImageClusterer().fit(views).result_.version_groups:  # Two nearly coincide.
        bursts[group] = group[0]
    assert set(map(frozenset, result.version_groups)) == groups(np.repeat(bursts, 6))


@quiet
def test_one_group_with_and_without_an_outlier(views):
    assert labels_of(views[:14]).tolist() == [0] * 14
    assert labels_of(views[:15]).tolist() == [0] * 14 + [-1]


def test_k_above_the_distinct_images(views):
    with pytest.raises(ValueError, match="from 3 distinct images"):
        labels_of(views[[0, 1, 2, 2, 2]], n_clusters=4)


def test_k_below_the_components_joins_the_nearest():
    truth = np.repeat(np.arange(4), 20)
    angles = np.array([0, 0.5, 2, 2.5])[truth]
    noise = np.random.default_rng(0).normal(0, 0.02, (80, 8))
    vectors = np.c_[np.cos(angles), np.sin(angles), noise]
    labels = labels_of(np.zeros((80, 4, 4)), n_clusters=2, embeddings=vectors)
    assert groups(labels) == groups(truth // 2)


@pytest.mark.parametrize(
    "convert",
    [
        lambda views: views * np.uint16(257),
        lambda views: views / 255,
        lambda views: views.astype(np.float32),
        lambda views: views / 127.5 - 1,
        lambda views: (views - views.mean()) / views.std(),
        lambda views: views[..., None],
        lambda views: np.stack([views] * 3, -1),
        lambda views: [Image.fromarray(v).resize((40 + n, 90)) for n, v in enumerate(views)],
        lambda views: views > np.median(views, (1, 2), keepdims=True),
    ],
    ids=[
        "uint16",
        "unit floats",
        "floats to 255",
        "signed",
        "standardised",
        "one channel",
        "RGB",
        "mixed sizes",
        "bool",
    ],
)
def test_array_types(views, subjects, convert):
    images = convert(views)
    assert groups(labels_of(images)) == groups(subjects)
    assert all(map(np.array_equal, images, convert(views)))


def test_a_memory_mapped_array(views, subjects, tmp_path):
    np.save(tmp_path / "views.npy", views)
    assert groups(labels_of(np.load(tmp_path / "views.npy", mmap_mode="r"))) == groups(subjects)


@pytest.mark.parametrize(
    ("images", "words"),
    [
        (np.full((3, 8, 8), np.nan), "NaN"),
        (np.full((3, 8, 8), np.inf), "infinite"),
        (np.zeros((3, 64)), r"reshape\(-1, H, W\)"),
        (np.zeros((2, 3, 8, 8, 3)), "N×H×W"),
        (np.zeros((2, 3, 8, 8)), "channels last"),
        (np.zeros((20, 30, 3)), "one image"),
        ([b"\x89PNG\r\n\x1a\n\0\0" * 99], "^Got the bytes of a file[^\x89]*$"),
        ([], "no images"),
        ("photos", "cluster_folder"),
        (["missing.png"], "missing.png: no such file"),
    ],
)
def test_bad_arrays_say_what_to_pass(images, words):
    with pytest.raises(ValueError, match=words):
        labels_of(images)


def test_too_many_images_are_refused_at_once():
    with pytest.raises(ValueError, match="GB of memory"):
        labels_of(np.broadcast_to(np.uint8(0), (10**10, 8, 8)))


@quiet
def test_any_orientation(views, subjects):
    turned = [np.rot90(view[:, ::-1] if n % 8 > 3 else view, n) for n, view in enumerate(views)]
    assert groups(labels_of(turned, any_orientation=True)) == groups(subjects)
    assert groups(labels_of(turned)) != groups(subjects)


def test_the_paper_preset(views, subjects):
    assert groups(labels_of(views, n_clusters=6, preset="paper")) == groups(subjects)


def test_noise_gets_a_warning():
    with pytest.warns(ic.WeakStructureWarning, match="no clear structure.*embeddings"):
        labels_of(np.random.default_rng(0).random((100, 32, 32)))


def test_predict_places_new_views_and_refuses_outliers(pictures, subjects):
    images = list(pictures.values())
    with pytest.raises(NotFittedError):
        ic.ImageClusterer().predict(images)
    model = ic.ImageClusterer().fit(images[:84:2])
    assert model.predict(images[1:84:2]).tolist() == model.labels_.tolist()
    assert model.predict(images[84:]).tolist() == [-1, -1]


def test_embeddings_from_a_function_or_an_array(views, subjects):
    def embed(images):
        pixels = np.reshape(images, (len(images), 6, 8, 6, 8)).mean((2, 4)).reshape(-1, 36)
        return pixels - pixels.mean(1, keepdims=True)

    model = ic.ImageClusterer(embeddings=embed).fit(views)
    assert groups(model.labels_) == groups(subjects)
    assert np.array_equal(model.predict(noisy(views, 1)), model.labels_)
    blank = np.zeros_like(views)
    plain = ic.ImageClusterer().fit(blank, embeddings=embed(views))
    assert np.array_equal(plain.predict(blank, embeddings=embed(views)), model.labels_)
    with pytest.raises(ValueError, match="embeddings of length 36"):
        plain.predict(views)
    with pytest.raises(ValueError, match=r"shape \(84, D\)"):
        labels_of(views, embeddings=embed(views[:5]))


# The other checks fit on rows of numbers, which are no images.
@pytest.mark.parametrize(
    "check",
    """set_params get_params_invariance no_attributes_set_in_init parameters_default_constructible
    do_not_raise_errors_in_init_or_set_params estimator_cloneable estimator_repr valid_tag_types
    estimator_tags_renamed mixin_order""".split(),
)
def test_scikit_learns_checks(check):
    getattr(estimator_checks, f"check_{check}")("ImageClusterer", ic.ImageClusterer())


def test_subclasses_can_be_cloned(views):
    class Fixed(ic.ImageClusterer):
        def __init__(self, k=3):
            super().__init__(k, gray=True)
            self.k = k

    class PassingOn(ic.ImageClusterer):
        def __init__(self, extra=1, **keywords):
            super().__init__(**keywords)
            self.extra = extra

    assert clone(Fixed(4)).fit(views).n_clusters_ == 4
    copy = clone(PassingOn(2, wavelet="morlet"))
    assert (copy.extra, copy.wavelet) == (2, "morlet")
