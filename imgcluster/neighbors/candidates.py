"""Likely neighbours from sketches, by way of a Faiss inverted-file index."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import faiss
import numpy as np

from imgcluster.indexing import Array
from imgcluster.runtime import parallel
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices

_DIMENSIONS = 64
_CANDIDATES = 100
_PROBES = 32
_TRAINING_POINTS = 40
_POWER_ITERATIONS = 3
_QUERIES_PER_TASK = 2048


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


def propose(queries: Array, references: Array, n_jobs: int | None) -> Array:
    """For each query, the positions of references with close sketches, padded with -1."""
    n, width = references.shape
    cells = max(1, min(int(2 * math.sqrt(n)), n // _CANDIDATES))
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(width), width, cells)
    index.cp.max_points_per_centroid, index.cp.min_points_per_centroid = _TRAINING_POINTS, 1
    index.nprobe = _PROBES
    with _one_thread():
        index.train(references)
        for part in slices(n, 8 * _QUERIES_PER_TASK):
            index.add(references[part])
    tasks = [(index, queries[part]) for part in slices(len(queries), _QUERIES_PER_TASK)]
    return np.vstack(list(parallel.run(_search, tasks, "Finding candidates", n_jobs, local=True)))


def _search(index: faiss.Index, queries: Array) -> Array:
    with _one_thread():
        return index.search(queries, _CANDIDATES)[1].astype(np.int32)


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
    """An order in which each run of LANES items, and each longer run, is compact.

    Items of a run then share most of their candidates, and the kernel compares a whole run with
    a candidate for the price of one pair a lane.
    """
    order = np.arange(len(sketches))
    pending = [order]
    while pending:
        members = pending.pop()
        if len(members) <= LANES:
            continue
        centred = sketches[members] - sketches[members].mean(0)
        position = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
        for _ in range(
            _POWER_ITERATIONS
        ):  # Power iterations towards the direction of widest spread.
            axis = position @ centred
            position = centred @ (axis / (np.abs(axis).max() + 1e-30))
        members[:] = members[np.argsort(position, kind="stable")]
        runs = -(-len(members) // LANES)
        middle = np.clip(round((position < 0).mean() * runs), -(-runs // 4), 3 * runs // 4)
        pending += np.split(members, [middle * LANES])
    return order
