"""Joining groups of vectors where a known distance says that they are one."""

import numpy as np
from scipy import sparse

from imgcluster.graph.knn import row_parts
from imgcluster.graph.modularity import renumbered
from imgcluster.runtime.indexing import Array, ByPoint


def joined_within(vectors: ByPoint, labels: ByPoint, limit: float, apart: Array) -> ByPoint:
    """Average linkage: join groups while the root mean square distance across is under `limit`.

    No join puts a pair of the points `apart` into one group.
    """
    squares = np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64)
    while True:
        sizes, groups = np.bincount(labels), np.arange(labels.max() + 1)
        average = sparse.csr_array((1 / sizes[labels], (labels, np.arange(len(labels)))))
        means, lengths = average @ vectors, average @ squares
        best, least = groups.copy(), np.empty(len(groups))
        for part in row_parts(len(groups)):
            across = lengths[part, None] + lengths - 2 * means[part] @ means.T
            across[np.arange(len(across)), groups[part]] = np.inf
            ends = labels[np.r_[apart, apart[:, ::-1]]]
            ends = ends[(ends[:, 0] >= part.start) & (ends[:, 0] < part.stop)]
            across[ends[:, 0] - part.start, ends[:, 1]] = np.inf
            best[part], least[part] = across.argmin(1), across.min(1)
        mutual = (best[best] == groups) & (best < groups) & (least < limit**2)
        if not mutual.any():
            return labels
        labels = renumbered(np.where(mutual, best, groups))[labels]
