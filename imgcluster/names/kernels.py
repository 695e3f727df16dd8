"""The learner's kernels, each as a few columns. A row of them has a length of 1."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.graph.diffusion import fill_with_factor
from imgcluster.graph.weights import given_weights, weights_of
from imgcluster.options import N_NEIGHBORS
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices
from imgcluster.similarity.tables import FLAT

DISTANCE_RANK = 112
PLACE_RANK = 32
_CHUNK = 2048


class CueKernels(NamedTuple):
    """Two kernels of one cue, each fitted to a few landmarks and extended to any vector.

    One is diffusion on the landmarks' own neighbour graph (Liu, He and Chang, 2010), for names
    that go by this cue alone. The other is exp(−d / mean d), centred, by Nyström's method.
    """

    center: Array
    landmarks: Array
    places: Array
    width: float
    means: Array
    axes: Array

    @classmethod
    def fitted(cls, vectors: Array) -> Self:
        landmarks = vectors - (center := vectors.mean(0))
        distances = _distances(landmarks, landmarks)
        width = max(float(distances.mean()), FLAT)
        kernel = np.exp(-distances.astype(np.float64) / width)
        means = kernel.mean(0)
        squares, axes = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
        squares, axes = squares[::-1][:DISTANCE_RANK], axes[:, ::-1][:, :DISTANCE_RANK]
        axes = axes / np.sqrt(np.where(squares > FLAT, squares, np.inf))

        places = np.empty((len(vectors), PLACE_RANK), np.float32)
        np.fill_diagonal(distances, np.inf)
        fill_with_places(weights_of(*_nearest(distances)), places)
        return cls(
            center=center,
            landmarks=landmarks,
            places=places,
            width=width,
            means=means.astype(np.float32),
            axes=axes.astype(np.float32),
        )

    def features(self, vectors: Array) -> tuple[Array, Array]:
        distances = _distances(vectors - self.center, self.landmarks)
        anchors = given_weights(*_nearest(distances), len(self.landmarks))
        looks = (np.exp(distances / -self.width) - self.means) @ self.axes
        return of_unit_length(anchors @ self.places), of_unit_length(looks)


def fill_with_places(weights: sparse.csr_array, out: Array) -> None:
    """The columns of a graph's diffusion kernel, centred. A point without links gets zeros."""
    fill_with_factor(weights, out)
    linked = np.diff(weights.indptr) > 0
    mean = out.sum(0, np.float64) / max(1, linked.sum())
    for part in slices(len(out), _CHUNK):
        out[part] = of_unit_length(out[part] - mean) * linked[part, None]


def of_unit_length(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), FLAT)


def _distances(first: Array, second: Array) -> Array:
    squares = (first * first).sum(1)[:, None] + (second * second).sum(1) - 2 * first @ second.T
    return np.sqrt(np.maximum(squares, 0))


def _nearest(distances: Array) -> tuple[Array, Array]:
    """Each row's nearest columns, in any order, and their distances."""
    count = min(N_NEIGHBORS, distances.shape[1])
    columns = np.argpartition(distances, count - 1, 1)[:, :count]
    found = np.take_along_axis(distances, columns, 1)
    return np.where(np.isfinite(found), columns, -1), found
