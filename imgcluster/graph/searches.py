"""Dijkstra searches that stop as soon as they have their answer.

A graph is its CSR arrays. SciPy's search cannot stop early and allocates a full row each time.
"""

import heapq

import numpy as np
from scipy import sparse

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled, inlined

Graph = tuple[Array, Array, Array]


def as_arrays(graph: sparse.csr_array) -> Graph:
    """Always of the same types, so that each search compiles once."""
    targets, values = graph.indices.astype(np.int32, copy=False), graph.data
    return graph.indptr.astype(np.int64), targets, values.astype(np.float64, copy=False)


@inlined
def edges_of(graph: Graph, node: int) -> range:
    """Unsigned, like the other indices of hot loops: Numba checks a signed one for wrapping."""
    return range(np.uint64(graph[0][node]), np.uint64(graph[0][node + 1]))


def _unfilled(rows: int, count: int) -> tuple[Array, Array]:
    """Searches fill these in. If one returned a tuple, Numba would turn Ctrl-C into an error."""
    return np.full((rows, count), -1, np.int64), np.full((rows, count), np.inf)


def first_ranked(
    graph: Graph, starts: Array, rank: Array, below: Array, count: int, best: Array
) -> tuple[Array, Array]:
    """From each start, the `count` nearest nodes ranked under its `below`, and their distances.

    `best` is scratch space, all inf on entry and on return; -1 there marks a settled node.
    """
    found = _unfilled(len(starts), count)
    _first_ranked(graph, starts, rank, below, best, *found)
    return found


@compiled
def _first_ranked(
    graph: Graph,
    starts: Array,
    rank: Array,
    below: Array,
    best: Array,
    nodes: Array,
    distances: Array,
) -> None:
    offsets, targets, lengths = graph
    for row in range(len(starts)):
        heap, touched, found = [(0.0, starts[row])], [starts[row]], 0
        while heap and found < nodes.shape[1] and below[row] > 0:
            distance, node = heapq.heappop(heap)
            if best[node] < 0:
                continue
            best[node] = -1.0
            if rank[node] < below[row]:
                nodes[row, found], distances[row, found] = node, distance
                found += 1
            for edge in range(offsets[node], offsets[node + 1]):
                target, further = np.int64(targets[edge]), distance + lengths[edge]
                if further < best[target]:
                    best[target] = further
                    touched.append(target)
                    heapq.heappush(heap, (further, target))
        for node in touched:
            best[node] = np.inf


def nearest_sources(graph: Graph, sources: Array, count: int) -> tuple[Array, Array]:
    """For each node, the positions of its `count` nearest sources, and the distances to them.

    One search spreads from all sources at once. Ties go to the earlier source.
    """
    found = _unfilled(len(graph[0]) - 1, count)
    _nearest_sources(graph, sources, *found)
    return found


@compiled
def _nearest_sources(graph: Graph, sources: Array, owners: Array, distances: Array) -> None:
    offsets, targets, lengths = graph
    filled = np.zeros(len(owners), np.int64)
    heap = [(0.0, np.int64(place), sources[place]) for place in range(len(sources))]
    while heap:
        distance, owner, node = heapq.heappop(heap)
        if not _has_room(owners, filled, node, owner):
            continue
        owners[node, filled[node]], distances[node, filled[node]] = owner, distance
        filled[node] += 1
        for edge in range(offsets[node], offsets[node + 1]):
            if _has_room(owners, filled, targets[edge], owner):
                heapq.heappush(heap, (distance + lengths[edge], owner, np.int64(targets[edge])))


@inlined
def _has_room(owners: Array, filled: Array, node: int, owner: int) -> bool:
    room = filled[node] < owners.shape[1]
    for column in range(filled[node]):
        room &= owners[node, column] != owner
    return room
