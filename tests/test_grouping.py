"""The hierarchy, the rule for k, outliers, confidence and warnings."""

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from sklearn.datasets import make_circles
from sklearn.metrics import roc_auc_score
from support import blobs, groups, noisy

import imgcluster as ic
from imgcluster.graph.medoids import medoids_within
from imgcluster.graph.modularity import contracted, moved, parts_of
from imgcluster.graph.searches import as_arrays
from imgcluster.graph.weights import Edges
from imgcluster.output.scores import score
from imgcluster.peaks.cuts import Cuts
from imgcluster.peaks.spaces import PointSpace

pytestmark = pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")

seeds = st.integers(0, 999)


def edges_of(n, seed):
    return Edges.from_lists(*PointSpace(np.random.default_rng(seed).random((n, 3))).nearest(5))


def clustered(vectors, k=None):
    return ic.ImageClusterer(k, embeddings=vectors).fit(np.zeros((len(vectors), 2, 2))).result_


def around(centers, size, spread, seed=0):
    """Vectors around random directions in 60 dimensions, and which direction each has."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(centers), size)
    return rng.normal(rng.normal(size=(centers, 60))[truth], spread), truth


@given(st.integers(8, 60), seeds)
def test_overlap_equals_the_cosine_of_two_lazy_steps(n, seed):
    edges = edges_of(n, seed)
    dense = edges.weights.toarray()
    walks = np.linalg.matrix_power((dense / dense.sum(1)[:, None] + np.eye(n)) / 2, 2)
    expected = 1 - cdist(walks, walks, "cosine")
    assert edges.overlap == pytest.approx(expected[dense > 0], abs=1e-5)


@given(st.integers(8, 80), seeds, st.sampled_from([0.3, 1, 4]))
def test_moving_nodes_raises_the_modularity_that_networkx_measures(n, seed, resolution):
    weights = edges_of(n, seed).weights
    graph, before = networkx.from_scipy_sparse_array(weights), np.arange(n) % 4
    after = moved(as_arrays(weights), before, resolution)
    first, second = (
        networkx.community.modularity(graph, groups(labels), resolution=resolution)
        for labels in (before, after)
    )
    assert second > first


@given(st.integers(8, 80), seeds)
def test_contraction_equals_a_matrix_product(n, seed):
    weights, labels = edges_of(n, seed).weights, np.arange(n) % 5
    offsets, targets, sums = contracted(as_arrays(weights), labels)
    member = np.eye(5)[labels]
    found = sparse.csr_array((sums, targets.astype(int), offsets.astype(int)), (5, 5)).toarray()
    assert found == pytest.approx(member.T @ weights.toarray() @ member)


@given(st.integers(1, 80), seeds)
def test_parts_are_the_distinct_pairs_of_labels(n, seed):
    pairs = np.random.default_rng(seed).integers(0, 6, (n, 2))
    parts = parts_of(*pairs.T)
    assert np.array_equal(pairs[parts.up][parts.down], pairs)
    assert len(parts.up) == len(np.unique(pairs, axis=0))


@given(st.integers(20, 80), seeds)
def test_cuts_equal_sums_over_the_dense_matrix(n, seed):
    edges, finer = edges_of(n, seed), np.arange(n) % 4
    cuts = Cuts.between(edges, finer, np.maximum(finer - 1, 0))  # It joins parts 0 and 1.
    dense, a, b = edges.weights.toarray() / edges.weights.sum(), finer == 0, finer == 1
    size = 1 / (1 / dense[a].sum() + 1 / dense[b].sum())
    assert cuts.joins.parts.tolist() == [0, 1]
    assert cuts.crossing == pytest.approx(dense[a][:, b].sum() / size)
    assert cuts.conductance == pytest.approx(dense[a | b][:, ~(a | b)].sum() / dense[a | b].sum())


@pytest.mark.parametrize(("size", "slack"), [(30, 1e-6), (400, 0.05)])
def test_medoids_against_scipys_shortest_paths(size, slack):
    points, labels = blobs(3, size)
    graph = ic.knn_graph(cdist(points, points), 10)
    medoids, distances = medoids_within(graph, labels, np.arange(3) * size)
    paths = np.where(labels[:, None] == labels, dijkstra(graph), 0)
    assert distances == pytest.approx(paths[medoids[labels], np.arange(len(labels))])
    assert (paths.sum(1)[medoids] <= (1 + slack) * paths.sum(1).reshape(3, -1).min(1)).all()


def test_the_pipeline_groups_as_ldps_medoids_does():
    vectors = around(8, 30, 0.9)[0]
    result = clustered(vectors)
    model = ic.LDPSMedoids(metric="cosine", n_neighbors=20, judge="seams", outlier_threshold=None)
    assert groups(model.fit(vectors).labels_) == groups(result.labels)
    assert result.n_clusters == 8


@pytest.mark.parametrize(("centers", "size"), [(3, 100), (40, 8), (300, 6)])
def test_the_rule_finds_few_large_groups_and_many_small_ones(centers, size):
    vectors, truth = around(centers, size, 0.5)
    assert score(truth, clustered(vectors).labels).ari > 0.95


def test_hundreds_of_groups_that_touch_are_found_at_the_plateau():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(600), 20)
    points = rng.normal(rng.uniform(-1, 1, (600, 6))[truth], 0.11)
    model = ic.LDPSMedoids(n_neighbors=10, judge="seams", outlier_threshold=None).fit(points)
    assert model.n_clusters_ == pytest.approx(600, rel=0.1)


def test_one_turning_object_is_one_group():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)[:, None] * [1, 2, 3]
    result = clustered(np.c_[np.cos(angles), np.sin(angles)])
    assert (result.n_clusters, result.warning) == (1, "")


@pytest.mark.parametrize("kind", [ic.LDPSMeans, ic.LDPSMedoids])
@pytest.mark.parametrize("dimensions", [2, 3, 10])
def test_one_blob_is_one_cluster(kind, dimensions):
    assert kind().fit(np.random.default_rng(0).normal(size=(500, dimensions))).n_clusters_ == 1


def test_two_rings_are_two_clusters():
    points, truth = make_circles(600, noise=0.04, factor=0.5, random_state=0)
    model = ic.LDPSMedoids(n_neighbors=10, outlier_threshold=None).fit(points)
    assert (groups(model.labels_), model.judge_) == (groups(truth), "gap")


def test_the_estimator_picks_cuts_for_many_small_groups():
    vectors, truth = around(60, 6, 0.5)
    model = ic.LDPSMedoids(n_neighbors=10).fit(vectors)
    assert (model.judge_, score(truth, model.labels_).ari > 0.95) == ("seams", True)
    assert np.array_equal(model.predict(vectors + 0.01), model.labels_)
    assert model.set_params(judge="gap").fit(vectors).n_clusters_ < 40


def test_cuts_join_the_nearest_components():
    points, truth = blobs(3, 30)
    points[truth == 0] -= 100
    model = ic.LDPSMedoids(2, n_neighbors=10, judge="seams", outlier_threshold=None).fit(points)
    assert groups(model.labels_) == groups(truth == 0)


def test_a_refit_leaves_no_stale_attribute():
    points = blobs(3, 30)[0]
    model = ic.LDPSMedoids().fit(points).set_params(metric="precomputed").fit(cdist(points, points))
    assert not hasattr(model, "cluster_centers_")


def test_a_crowd_of_one_offs_are_outliers():
    members, truth = around(4, 6, 0.3)
    result = clustered(np.r_[members, around(100, 1, 0.3, seed=1)[0]])
    assert groups(result.labels) == groups([*truth, *[-1] * 100])
    assert "are outliers" in result.warning
    assert any((result.at_level(k).labels >= 0).all() for k in result.levels)


def test_levels_span_the_range():
    rng, fine = np.random.default_rng(0), np.repeat(np.arange(32), 8)
    vectors = sum(
        scale * rng.normal(size=(256, 60))[labels]
        for scale, labels in ((1, fine // 8), (0.4, fine), (0.2, np.arange(256)))
    )
    result = clustered(vectors)
    for truth in (fine, fine // 8):
        assert groups(truth) in [groups(result.at_level(k).labels) for k in result.levels]


def test_misplaced_images_have_less_confidence():
    vectors, truth = around(6, 50, 2.3)
    result = clustered(vectors, 6)
    usual = np.array([np.bincount(truth[result.members(c)]).argmax() for c in range(6)])
    right = usual[result.labels] == truth
    assert roc_auc_score(right, result.confidence) > 0.85
    assert clustered(around(6, 50, 0.5)[0]).confidence.min() > 0.9


def test_a_cluster_of_several_kinds_is_marked(views):
    result = ic.ImageClusterer(5).fit(views).result_
    assert result.separation[0] > 0.99
    assert result.mixed.tolist() == [True, False, False, False, False]


def test_groups_that_leak_are_weak():
    vectors = around(5, 30, 0.5)[0]
    assert clustered(vectors).warning == ""
    assert "groups are weak" in clustered(vectors, 40).warning


def test_loose_groups_are_weak_however_well_parted():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(4), 30)
    result = clustered(rng.normal(rng.normal(size=(4, 3000))[truth], 1.7), 4)
    assert (groups(result.labels), result.separation.min()) == (groups(truth), 1)
    assert "groups are weak" in result.warning


def test_one_loose_kind_may_be_split_but_is_whole_at_a_level(views):
    result = clustered(around(1, 40, 0.5)[0])
    assert (result.levels[0], bool(result.warning)) == (1, True)
    assert ic.ImageClusterer().fit(noisy(views[:1], 14)).result_.warning == ""
