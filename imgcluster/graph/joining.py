"""Joining a partition's groups, a pair at a time, until a given number is left."""

import heapq
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from imgcluster.graph.modularity import contracted
from imgcluster.graph.searches import Graph
from imgcluster.graph.weights import starts_of
from imgcluster.runtime.indexing import Array, ByPoint


def joined_by_modularity(graph: Graph, labels: ByPoint, n_groups: int) -> ByPoint:
    """Join the pair with the most weight between them for their volumes, while any have an edge."""
    offsets, targets, weights = (part.tolist() for part in contracted(graph, labels))
    edges = [dict(zip(targets[a:b], weights[a:b], strict=True)) for a, b in pairwise(offsets)]
    volumes = [sum(own.values()) for own in edges]

    def entry(a: int, b: int) -> tuple[float, int, int]:
        return -edges[a][b] / (volumes[a] * volumes[b]), a, b

    heap = sorted(entry(a, b) for a, own in enumerate(edges) for b in own if a < b)
    joins: list[tuple[int, int]] = []
    while heap and len(edges) - len(joins) > n_groups:
        best = heapq.heappop(heap)
        _, a, b = best
        if b not in edges[a] or entry(a, b) != best:  # One of the two has grown since.
            continue
        joins.append((a, b))
        for other, weight in edges[b].items():
            if other != b:
                del edges[other][b]
            if other not in (a, b):
                edges[a][other] = edges[other][a] = edges[a].get(other, 0) + weight
        volumes[a], edges[b] = volumes[a] + volumes[b], {}
        for other in edges[a].keys() - {a}:
            heapq.heappush(heap, entry(a, other))
    return _with_joins(labels, np.array(joins, np.intp).reshape(-1, 2))


def joined_along_links(links: sparse.csr_array, labels: ByPoint, n_groups: int) -> ByPoint:
    """Join along the shortest links, as single linkage does; and without links, the smallest."""
    k = int(labels.max()) + 1
    if k <= n_groups:
        return labels
    ends = np.c_[labels[starts_of(links)], labels[links.indices]]
    across = np.flatnonzero(ends[:, 0] != ends[:, 1])
    by_size = np.argsort(np.bincount(labels), kind="stable")
    shortest_first = ends[across[np.argsort(links.data[across], kind="stable")]]
    pairs = np.sort(np.r_[shortest_first, np.c_[by_size[:-1], by_size[1:]]], 1).astype(np.int32)
    firsts = np.unique(pairs[:, 0].astype(np.int64) * k + pairs[:, 1], return_index=True)[1]
    ranks = sparse.csr_array((firsts + 1.0, tuple(pairs[firsts].T)), (k, k))
    needed = np.sort(minimum_spanning_tree(ranks).data).astype(np.intp) - 1
    return _with_joins(labels, pairs[needed[: k - n_groups]])


def _with_joins(labels: ByPoint, pairs: Array) -> ByPoint:
    k = int(labels.max()) + 1
    joins = sparse.coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (k, k))
    return connected_components(joins, directed=False)[1][labels]
