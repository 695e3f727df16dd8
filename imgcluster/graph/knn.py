"""Distances to the t-nearest-neighbour graph."""

from typing import Any

import numpy as np
from scipy import sparse

from imgcluster.errors import InputError, check_count
from imgcluster.options import N_NEIGHBORS
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices

_AS_CLOSE = 1.7


def row_parts(n: int, width: int | None = None) -> list[slice]:
    """Slices of rows that are small enough to copy freely."""
    return slices(n, max(1, 2**21 // max(1, width or n)))


def checked_distances(distances: Any) -> Array:
    """A square float matrix of distances. Float32 and float64 input is not copied."""
    if sparse.issparse(distances):
        raise InputError("Got a sparse matrix. Pass geodesic_distances(graph) for a graph.")
    matrix = np.asarray(distances)
    if matrix.dtype not in (np.float32, np.float64):
        if matrix.dtype.kind not in "buif":
            raise InputError(f"Distances must be real numbers, not {matrix.dtype}.")
        matrix = matrix.astype(np.float64)
    _check_square(matrix.shape)
    check_values(matrix)
    # Rounding leaves a little on the diagonal of 1 − similarity, but never the row's largest.
    diagonal = matrix.diagonal()
    if diagonal.max() > 1e-3 * np.max(matrix[0], where=np.isfinite(matrix[0]), initial=0) + 1e-5:
        raise InputError(
            "The diagonal is not zero, so this looks like a similarity matrix. Pass distances, "
            "such as 1 - similarity."
        )
    return matrix


def checked_graph(graph: Any) -> sparse.csr_array:
    """A sparse matrix of edge lengths as an undirected graph. A stored zero is an edge."""
    if not sparse.issparse(graph):
        raise InputError("The graph must be a SciPy sparse matrix, such as knn_graph(distances).")
    _check_square(graph.shape)
    edges = sparse.coo_array(graph)
    check_values(edges.data)
    return undirected(edges.shape[0], edges.row, edges.col, edges.data)


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(
            f"Distances must form a square n×n matrix, not shape {shape}. "
            "scipy.spatial.distance.cdist(X, X) makes one from points."
        )


def check_values(values: Array) -> None:
    lowest = values.min(initial=0)
    if np.isnan(lowest):
        raise InputError("The distances hold NaN. Use inf for pairs that are not connected.")
    if lowest < 0:
        raise InputError(
            f"Negative values in data: the distances go down to {lowest:.3g}. "
            "If that is rounding, pass np.maximum(distances, 0)."
        )


def undirected(n: int, starts: Array, ends: Array, lengths: Array) -> sparse.csr_array:
    """Both directions of each finite edge, at the shortest length given for it.

    SciPy's own `G.maximum(G.T)` would drop the zero-length edges that join copies.
    """
    keep = (starts != ends) & np.isfinite(lengths)
    starts, ends = starts[keep].astype(np.int64), ends[keep].astype(np.int64)
    keys, lengths = np.r_[starts * n + ends, ends * n + starts], np.tile(lengths[keep], 2)
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    keys, lengths = keys[order[first]], np.minimum.reduceat(lengths[order], first)
    offsets = np.searchsorted(keys, np.arange(n + 1) * n)
    layout = (keys % n).astype(np.int32), offsets.astype(np.int32)
    return sparse.csr_array((lengths.astype(np.float64), *layout), shape=(n, n))


def from_lists(indices: Array, distances: Array) -> sparse.csr_array:
    """The undirected graph that joins each row to the items it lists."""
    n, count = indices.shape
    return undirected(n, np.repeat(np.arange(n), count), indices.ravel(), distances.ravel())


def trimmed(indices: Array, distances: Array) -> tuple[Array, Array]:
    """Lists without those past the first N_NEIGHBORS that are clearly further than the first.

    In a loose group, which ten come first is partly chance. Along a sequence of views, more would
    reach into other groups.
    """
    kept = (np.arange(indices.shape[1]) < N_NEIGHBORS) | (distances <= _AS_CLOSE * distances[:, :1])
    return np.where(kept, indices, -1), np.where(kept, distances, np.inf)


def smallest(table: Array, own: Array, count: int) -> tuple[Array, Array]:
    """The columns and values of each row's `count` least entries, leaving out column `own`.

    Ties go to the lower column. Entries at infinity get the column -1.
    """
    table = table.copy()
    table[np.arange(len(table)), own] = np.inf
    bound = np.partition(table, count - 1, axis=1)[:, count - 1 : count]
    below, ties = table < bound, table == bound
    room = count - below.sum(1, keepdims=True)
    columns = np.nonzero(below | (ties & (ties.cumsum(1) <= room)))[1].reshape(-1, count)
    values = np.take_along_axis(table, columns, 1)
    order = np.argsort(values, axis=1, kind="stable")
    columns, values = np.take_along_axis(columns, order, 1), np.take_along_axis(values, order, 1)
    return np.where(np.isfinite(values), columns, -1), values.astype(np.float64)


def knn_graph(distances: Any, n_neighbors: int = 3) -> sparse.csr_array:
    """The t-nearest-neighbour graph of a distance matrix; the paper's t is `n_neighbors`.

    Two items are joined if either is among the other's nearest, and the edge holds their
    distance. Copies are joined by stored zeros, which `eliminate_zeros` and most sparse
    arithmetic would drop.
    """
    check_count("n_neighbors", n_neighbors)
    matrix = checked_distances(distances)
    n = len(matrix)
    parts = [smallest(matrix[p], np.arange(n)[p], min(n_neighbors, n)) for p in row_parts(n)]
    return from_lists(*map(np.vstack, zip(*parts, strict=True)))
