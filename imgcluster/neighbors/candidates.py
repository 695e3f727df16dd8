"""Likely neighbours from sketches, by way of a Faiss inverted-file index."""

import math

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from imgcluster.indexing import Array
from imgcluster.runtime import parallel
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices

_DIMENSIONS = 64
_CANDIDATES = 100
_PROBES = 32


def principal_axes(sample: Array) -> Array:
    """The matrix that projects sketches like `sample` on their main directions."""
    with threadpool_limits(1):  # The rounding of BLAS depends on its number of threads.
        centred = sample - sample.mean(0)
        _, vectors = np.linalg.eigh(centred.T @ centred)
    return np.ascontiguousarray(vectors[:, -_DIMENSIONS:])


def propose(queries: Array, references: Array, n_jobs: int | None) -> Array:
    """For each query, the positions of references with close sketches, padded with -1."""
    n, width = references.shape
    cells = max(1, min(int(2 * math.sqrt(n)), n // _CANDIDATES))
    index = faiss.IndexIVFFlat(faiss.IndexFlatL2(width), width, cells)
    index.cp.max_points_per_centroid, index.cp.min_points_per_centroid = 40, 1
    index.nprobe = _PROBES
    with threadpool_limits(1):
        index.train(references)
        for part in slices(n, 16384):
            index.add(references[part])
        tasks = [(index, queries[part]) for part in slices(len(queries), 2048)]
        found = parallel.run(_search, tasks, "Finding candidates", n_jobs, local=True)
        return np.vstack(list(found))


def _search(index: faiss.Index, queries: Array) -> Array:
    with threadpool_limits(1, "openmp"):  # OpenMP keeps a limit for each thread.
        return index.search(queries, _CANDIDATES)[1].astype(np.int32)


def locality_order(sketches: Array) -> Array:
    """An order in which each run of LANES items, and each longer run, is compact.

    Items of a run then share most of their candidates, and the kernel compares a whole run with
    a candidate for the price of one pair a lane.
    """
    order = np.arange(len(sketches))
    pending = [order]
    with threadpool_limits(1):
        while pending:
            members = pending.pop()
            if len(members) <= LANES:
                continue
            centred = sketches[members] - sketches[members].mean(0)
            position = centred @ centred[np.einsum("ij,ij->i", centred, centred).argmax()]
            for _ in range(3):  # Power iterations towards the direction of widest spread.
                axis = position @ centred
                position = centred @ (axis / (np.abs(axis).max() + 1e-30))
            members[:] = members[np.argsort(position, kind="stable")]
            runs = -(-len(members) // LANES)
            middle = np.clip(round((position < 0).mean() * runs), -(-runs // 4), 3 * runs // 4)
            pending += np.split(members, [middle * LANES])
    return order
