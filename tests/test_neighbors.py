import numpy as np
import panels
import pytest
from hypothesis import given
from hypothesis import strategies as st
from panels import recall
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

import imgcluster as ic
from imgcluster.cues.embeddings import CosineMeasure
from imgcluster.neighbors.index import Index
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources
from imgcluster.output.scores import score
from imgcluster.similarity.measure import as_items


def nearest(vectors, mode, **resources):
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    items = as_items(np.zeros((len(vectors), 1), np.uint8), vectors)
    search = Search(CosineMeasure(vectors.shape[1]), items, mode, Resources(**resources))
    return search.nearest(np.arange(len(vectors)), np.arange(len(vectors)), 10)


@given(st.integers(11, 600), st.integers(0, 99))
def test_exact_search_equals_scikit_learns(n, seed):
    vectors = np.random.default_rng(seed).normal(size=(n, 6))
    expected = NearestNeighbors(n_neighbors=10, metric="cosine").fit(vectors).kneighbors()
    found = nearest(vectors, "exact")
    assert found.distances == pytest.approx(expected[0], abs=1e-5)
    assert recall(found.indices, expected[1]) > 0.999


def test_approximate_search_is_close_and_repeatable():
    rng = np.random.default_rng(0)
    vectors = np.sin(rng.normal(size=(3000, 5)) @ rng.normal(size=(5, 100)) / 2)
    found = nearest(vectors, "approximate")
    assert recall(found.indices, nearest(vectors, "exact").indices) > 0.98
    again = nearest(vectors, "approximate", n_jobs=1, memory_mb=1)
    assert np.array_equal(found, again)


@pytest.mark.parametrize("name", ["coil100", "mnist_test"])
def test_approximate_cw_ssim_neighbours(data, name):
    images, truth = panels.load_images(data, name)
    k = len(set(truth))
    models = [ic.ImageClusterer(k, search=way).fit(images) for way in ("approximate", "exact")]
    assert recall(*(model.result_.model.neighbors for model in models)) >= 0.98
    approximate, exact = (score(truth, model.labels_).ari for model in models)
    assert approximate == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"any_orientation": True}, {"cues": "texture,color"}])
@pytest.mark.filterwarnings("ignore::imgcluster.WeakStructureWarning")
def test_eight_bit_codes_give_the_exact_neighbours(pictures, options):
    images = [p.rotate(angle) for p in pictures.values() for angle in (0, 4, 8, 12)]
    exact, approximate, on_disk = (
        ic.ImageClusterer(6, search=search, memory_mb=memory, **options).fit(images).result_.model
        for search, memory in (("exact", 99), ("approximate", 99), ("approximate", 1))
    )
    assert recall(approximate.neighbors, exact.neighbors) > 0.98
    assert np.median(abs(approximate.neighbor_distances - exact.neighbor_distances)) < 5e-4
    assert np.array_equal(approximate.neighbor_distances, on_disk.neighbor_distances)


def test_uninformative_sketches_get_more_candidates():
    vectors = np.random.default_rng(0).normal(size=(1500, 200))
    assert recall(nearest(vectors, "approximate").indices, nearest(vectors, "exact").indices) > 0.98


@given(st.integers(1, 400), st.integers(1, 70), st.integers(1, 30), st.integers(0, 99))
def test_a_small_index_equals_sorting_all_distances(n, width, count, seed):
    rng = np.random.default_rng(seed)  # Whole numbers give exact sums, and many ties.
    vectors, queries = (rng.integers(0, 4, (size, width)).astype(np.float32) for size in (n, 9))
    expected = np.argsort(cdist(queries, vectors, "sqeuclidean"), axis=1, kind="stable")[:, :count]
    found = Index(vectors, len(queries), 32, None).search(queries, count)
    assert np.array_equal(found[:, :n], expected)
    assert (found[:, n:] == -1).all()


def test_an_index_of_cells_finds_what_a_tree_does_in_any_batch():
    vectors = np.random.default_rng(0).normal(size=(9000, 5)).astype(np.float32)
    index = Index(vectors, len(vectors), 8, None)
    found = index.search(vectors, 10)
    assert 0.98 < recall(found, KDTree(vectors).query(vectors, 10)[1]) < 1
    assert np.array_equal(index.search(vectors[::7], 10), found[::7])


def test_an_index_of_equal_vectors():
    found = Index(np.ones((5000, 3), np.float32), 5000, 8, None).search(np.ones((2, 3), "f"), 3)
    assert found.tolist() == [[0, 1, 2]] * 2


def test_an_index_looks_further_when_the_near_cells_are_ruled_out():
    vectors = np.random.default_rng(0).normal(size=(9000, 2)).astype(np.float32)
    allowed, query = vectors[:, 0] > 1, np.float32([[-2, 0]])
    expected = np.flatnonzero(allowed)[KDTree(vectors[allowed]).query(query, 10)[1]]
    assert np.array_equal(Index(vectors, 9000, 8, None).search(query, 10, allowed), expected)
