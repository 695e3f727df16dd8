import tracemalloc

import numpy as np
import panels
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.datasets import make_moons
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import blobs, groups

import imgcluster as ic

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

BOTH = [ic.LDPSMeans, ic.LDPSMedoids]


def expected_failures(estimator):
    if getattr(estimator, "metric", None) != "precomputed":
        return {}
    return {
        "check_estimators_nan_inf": "inf is a valid distance between unconnected points",
        "check_clustering": "the check passes points where distances are expected",
    }


@parametrize_with_checks(
    [
        ic.LDPSMeans(),
        ic.LDPSMedoids(),
        ic.LDPSMedoids(n_neighbors=5),
        ic.LDPSMedoids(metric="precomputed"),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", BOTH)
def test_finds_blobs_and_an_outlier_in_a_pipeline(kind):
    points, truth = blobs(6, 80)
    pipeline = make_pipeline(MinMaxScaler(), kind())
    labels = pipeline.fit_predict(np.r_[points, [[40, 30]]])
    assert labels[-1] == -1
    assert (labels == -1).sum() < 10
    assert groups(pipeline.predict(points)) == groups(truth)


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"bandwidth": 0.03, "radius": 0.2}])
def test_a_given_k_is_kept_and_row_order_is_not_seen(kind, options):
    points, order = blobs(5, 40)[0], np.random.default_rng(0).permutation(200)
    labels = kind(7, **options).fit_predict(points)
    assert set(labels) - {-1} == set(range(7))
    assert groups(kind(7, **options).fit_predict(points[order])) == groups(labels[order])


@pytest.mark.parametrize("kind", BOTH)
def test_copies_of_one_point(kind):
    assert kind().fit_predict(np.ones((20, 2))).tolist() == [0] * 20
    with pytest.raises(ValueError, match="the 1 distinct"):
        kind(2).fit(np.ones((20, 2)))


def test_many_clusters_in_many_dimensions():
    rng = np.random.default_rng(0)
    points = rng.normal(np.repeat(rng.random((30, 12)), 60, 0), 0.1)
    assert abs(ic.LDPSMeans().fit(points).n_clusters_ - 30) <= 2
    assert ic.LDPSMeans().fit(rng.normal(size=(500, 12))).n_clusters_ == 1


def test_means_equals_kmeans_from_the_same_seeds():
    points, truth = blobs(9, 50)
    theirs = KMeans(9, init=ic.ldps_init, n_init=1).fit(points)
    ours = ic.LDPSMeans(9, outlier_threshold=None).fit(points)
    assert groups(theirs.labels_) == groups(ours.labels_) == groups(truth)
    assert ours.inertia_ == pytest.approx(
        ((points - ours.cluster_centers_[ours.labels_]) ** 2).sum()
    )


@pytest.mark.parametrize(
    "metric", ["euclidean", "cityblock", "mahalanobis", lambda a, b: abs(a - b).max()]
)
def test_medoids_under_any_metric(metric):
    points, truth = blobs(6, 30)
    model = ic.LDPSMedoids(metric=metric, outlier_threshold=None).fit(points)
    assert groups(model.labels_) == groups(truth)
    assert np.array_equal(model.predict(points[::7]), model.labels_[::7])
    distances = cdist(points, points, metric)
    for label, medoid in enumerate(model.medoid_indices_):
        totals = distances[:, model.labels_ == label].sum(1)
        assert totals[medoid] == pytest.approx(totals[model.labels_ == label].min())


@pytest.mark.parametrize("graph", [{"n_neighbors": 8}, {"epsilon": 0.25}])
@pytest.mark.parametrize("k", [None, 2])
def test_manifold_distances_follow_curves(graph, k):
    points, truth = make_moons(400, noise=0.04, random_state=0)
    model = ic.LDPSMedoids(k, outlier_threshold=None, **graph).fit(points[:300])
    assert groups(np.r_[model.labels_, model.predict(points[300:])]) == groups(truth)
    assert groups(ic.LDPSMedoids(2, outlier_threshold=None).fit_predict(points)) != groups(truth)


@given(st.integers(8, 120), st.integers(2, 6), st.sampled_from([None, 2, 5]), st.integers(0, 999))
def test_graph_searches_equal_the_dense_matrix(n, t, k, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, 2)) + 4 * rng.integers(3, size=(n, 1))
    graph = ic.knn_graph(cdist(points, points), t)
    searched, dense = (
        ic.LDPSMedoids(k, metric="precomputed", judge="gap").fit(given)
        for given in (graph, ic.geodesic_distances(graph))
    )
    assert searched.seed_indices_.tolist() == dense.seed_indices_.tolist()
    assert searched.labels_.tolist() == dense.labels_.tolist()
    assert searched.labels_[searched.medoid_indices_].tolist() == list(range(searched.n_clusters_))


def test_fewer_clusters_than_components_joins_the_nearest():
    points, truth = blobs(3, 30)
    points[truth == 2] += 100
    model = ic.LDPSMedoids(2, n_neighbors=5, outlier_threshold=None).fit(points)
    assert groups(model.labels_) == groups(truth == 2)


@pytest.mark.slow
def test_a_float32_matrix_with_inf_is_not_copied():
    points, truth = blobs(3, 2000)
    distances = cdist(points, points).astype(np.float32)
    distances[truth[:, None] != truth] = np.inf
    distances.flags.writeable = False
    tracemalloc.start()
    model = ic.LDPSMedoids(3, metric="precomputed", outlier_threshold=None).fit(distances)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert groups(model.labels_) == groups(truth)
    assert peak < distances.nbytes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_clusters": 0}, "at least 1"),
        ({"n_neighbors": 3, "epsilon": 1}, "not both"),
        ({"outlier_threshold": 2}, "outlier_threshold"),
        ({"bandwidth": -1}, "positive"),
        ({"preset": "fast"}, "paper"),
    ],
)
def test_wrong_options(options, words):
    with pytest.raises(ValueError, match=words):
        ic.LDPSMedoids(**options).fit(blobs(2, 10)[0])


@pytest.mark.parametrize("name", ["r15", "d31", "a1", "a2", "a3", "s1", "s2", "s3", "s4"])
def test_means_finds_the_true_k(data, name):
    points, truth = panels.load_points(data, name)
    assert ic.LDPSMeans().fit(points).n_clusters_ == len(set(truth))


@pytest.mark.parametrize(("name", "sse"), [("a1", 6.75), ("a2", 7.54), ("a3", 6.99)])
def test_means_reaches_the_papers_sse(data, name, sse):
    model = ic.LDPSMeans(outlier_threshold=None).fit(panels.load_points(data, name)[0])
    assert model.inertia_ == pytest.approx(sse, abs=0.005)


@pytest.mark.parametrize(
    ("name", "t", "slack"),
    [
        *(("flame", 5, 0), ("spiral", 3, 0), ("r15", 5, 0), ("d31", 5, 0)),
        *(("aggregation", 5, 2), ("compound", 3, 1)),
    ],
)
def test_medoids_finds_the_true_k_of_shapes(data, name, t, slack):
    points, truth = panels.load_points(data, name)
    model = ic.LDPSMedoids(n_neighbors=t).fit(points)
    assert abs(model.n_clusters_ - len(set(truth))) <= slack
    if name == "flame":  # Its two outliers lie in the top left corner.
        assert set(np.flatnonzero(model.labels_ < 0)) == set(np.argsort(points @ [1, -1])[:2])


def test_pendigits_with_k_given(data):
    points, truth = panels.load_points(data, "pendigits_train")
    assert ic.error_rate(truth, ic.LDPSMedoids(10, n_neighbors=5).fit_predict(points)) <= 0.157
