import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import imgcluster as ic

sizes, counts, seeds = st.integers(7, 50), st.integers(1, 6), st.integers(0, 999)


@given(sizes, counts, seeds)
def test_knn_graph_equals_scikit_learns(n, t, seed):
    points = np.random.default_rng(seed).random((n, 3))
    expected = kneighbors_graph(points, t, mode="distance").toarray()
    found = ic.knn_graph(cdist(points, points), t).toarray()
    assert found == pytest.approx(np.maximum(expected, expected.T))


@given(sizes, counts, seeds)
def test_geodesics_equal_those_of_networkx(n, t, seed):
    points = np.random.default_rng(seed).integers(6, size=(n, 2))  # With copies and ties.
    graph = ic.knn_graph(cdist(points, points), t)
    expected = np.full((n, n), np.inf)
    paths = networkx.all_pairs_dijkstra_path_length(networkx.from_scipy_sparse_array(graph))
    for start, lengths in paths:
        expected[start, list(lengths)] = list(lengths.values())
    assert ic.geodesic_distances(graph) == pytest.approx(expected)


def test_copies_stay_joined():
    points = np.array([[0.0], [0], [0], [1]])
    assert ic.geodesic_distances(ic.knn_graph(cdist(points, points), 1))[2].tolist() == [0, 0, 0, 1]


def test_more_neighbours_than_points():
    assert ic.knn_graph([[0, 2], [2, 0]], 10).toarray().tolist() == [[0, 2], [2, 0]]
    assert ic.geodesic_distances(ic.knn_graph([[0]])).tolist() == [[0]]


@pytest.mark.parametrize("call", [ic.knn_graph, ic.ldps, ic.LDPSMedoids(metric="precomputed").fit])
@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0.2], [0.2, 1]], "similarity"),
        ([[0, -1], [-1, 0]], "Negative"),
        ([[0, 1, 2], [1, 0, 2]], "square"),
        ([[0, np.nan], [np.nan, 0]], "NaN"),
    ],
)
def test_bad_distances_are_named(call, matrix, words):
    with pytest.raises(ValueError, match=words):
        call(np.array(matrix))


def test_geodesics_too_large_are_refused():
    with pytest.raises(ValueError, match=r"GB.*sparse graph"):
        ic.geodesic_distances(sparse.eye_array(2_000_000, format="csr"))
