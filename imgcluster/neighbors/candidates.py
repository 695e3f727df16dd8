"""Likely neighbours from sketches, by way of a Faiss inverted-file index."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import faiss
import numpy as np

from imgcluster.indexing import Array
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices

_DIMENSIONS = 64
_LEAST_PER_CELL = 100
_PROBES = 32
_TRAINING_POINTS = 40
_POWER_ITERATIONS = 3
_QUERIES_PER_TASK = 1024
_ADDED_AT_ONCE = 16384
_SHORTEST_RUN = 128


def principal_axes(sample: Array) -> Array:
    """The matrix that projects sketches like `sample` on their main directions.

    Random directions are pulled towards those, which costs in proportion to the sketches' width.
    """
    centred, width = sample - sample.mean(0), sample.shape[1]
    if width <= _DIMENSIONS:
        return np.eye(width, dtype=np.float32)
    axes = np.random.default_rng(0).normal(size=(width, 2 * _DIMENSIONS)).astype(np.float32)
    for _ in range(_POWER_ITERATIONS):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    projected = centred @ axes
    return np.ascontiguousarray(axes @ np.linalg.eigh(projected.T @ projected)[1][:, -_DIMENSIONS:])


class Index:
    """Sketches sorted into cells. For few queries, sorting would cost more than it saves."""

    def __init__(self, sketches: Array, n_queries: int) -> None:
        n, width = sketches.shape
        cells = min(int(2 * math.sqrt(n)), n // _LEAST_PER_CELL)
        if n_queries <= cells or cells <= _PROBES:
            self._index: Any = faiss.IndexFlatL2(width)
        else:
            self._index = faiss.IndexIVFFlat(faiss.IndexFlatL2(width), width, cells)
            self._index.nprobe, training = _PROBES, self._index.cp
            training.max_points_per_centroid, training.min_points_per_centroid = _TRAINING_POINTS, 1
        with _one_thread():
            self._index.train(sketches)
            for part in slices(n, _ADDED_AT_ONCE):
                self._index.add(sketches[part])

    def search(self, queries: Array, count: int, n_jobs: int | None) -> Array:
        """For each query, the positions of the closest sketches, padded with -1."""
        tasks = [(queries[part], count) for part in slices(len(queries), _QUERIES_PER_TASK)]
        found = parallel.run(self._search, tasks, "Finding candidates", n_jobs, local=True)
        return np.vstack(list(found))

    def _search(self, queries: Array, count: int) -> Array:
        with _one_thread():
            return self._index.search(queries, count)[1].astype(np.int32)


@contextmanager
def _one_thread() -> Iterator[None]:
    """OpenMP keeps this limit for each thread, so no other is affected."""
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def locality_order(sketches: Array) -> Array:
    """An order in which each run of items is compact, so that a task's candidates overlap."""
    order = np.arange(len(sketches))
    pending = [order]
    while pending:
        members = pending.pop()
        if len(members) <= _SHORTEST_RUN:
            continue
        centred = sketches[members] - sketches[members].mean(0)
        position = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
        for _ in range(_POWER_ITERATIONS):  # Towards the direction of widest spread.
            axis = position @ centred
            position = centred @ (axis / (np.abs(axis).max() + 1e-30))
        members[:] = members[np.argsort(position, kind="stable")]
        middle = np.clip((position < 0).sum(), len(members) // 4, 3 * len(members) // 4)
        pending += np.split(members, [middle])
    return order
