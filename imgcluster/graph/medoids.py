"""Each group's most central point, along the paths that stay inside the group."""

import heapq

import numpy as np
from scipy import sparse

from imgcluster.graph.searches import Graph, as_arrays, edges_of
from imgcluster.graph.weights import starts_of
from imgcluster.indexing import Array, ByPoint
from imgcluster.runtime.jit import compiled

# In a larger group, a few witnesses draw up a shortlist, and only its totals are exact.
_EXACT_SIZE = 40
_WITNESSES = 16
_SHORTLIST = 8


def medoids_within(graph: sparse.csr_array, labels: ByPoint, peaks: Array) -> tuple[Array, ByPoint]:
    """The medoids, and each point's distance to its own: inf if no path inside leads there.

    A group's medoid is sought among the members that its point in `peaks` can reach.
    """
    order = np.argsort(labels, kind="stable")
    place, bounds = np.argsort(order), np.r_[0, np.cumsum(np.bincount(labels))]
    grouped = graph[order]  # With a group's rows side by side, its searches stay in the cache.
    inside = labels[order][starts_of(grouped)] == labels[grouped.indices]
    offsets = np.r_[0, np.cumsum(inside)][grouped.indptr]
    inner = sparse.csr_array(
        (grouped.data[inside], place[grouped.indices[inside]], offsets), graph.shape
    )
    medoids, distances = place[peaks], np.empty(len(labels))
    _find_medoids(as_arrays(inner), bounds, medoids, distances)
    return order[medoids], distances[place]


@compiled
def _find_medoids(graph: Graph, bounds: Array, medoids: Array, distances: Array) -> None:
    for group in range(len(medoids)):
        first, size = bounds[group], bounds[group + 1] - bounds[group]
        lengths, settled = np.empty(size), np.empty(size, np.int64)
        count = _spread(graph, first, medoids[group] - first, lengths, settled)
        outwards, totals, rivals = settled[:count].copy(), np.zeros(count), count
        if count > _EXACT_SIZE:
            rivals = _SHORTLIST
            for witness in range(_WITNESSES):
                start = outwards[(2 * witness + 1) * count // (2 * _WITNESSES)]
                _spread(graph, first, start, lengths, settled)
                for at in range(count):
                    totals[at] += lengths[outwards[at]]
        least = np.float32(np.inf)
        for _ in range(rivals):
            rival = totals.argmin()
            totals[rival], total = np.inf, 0.0
            _spread(graph, first, outwards[rival], lengths, settled)
            for member in outwards:
                total += lengths[member]
            if np.float32(total) < least:  # Rounded, so that the order of a sum breaks no tie.
                least, medoids[group] = np.float32(total), first + outwards[rival]
                for member in range(size):
                    distances[first + member] = lengths[member]


@compiled
def _spread(graph: Graph, first: int, start: int, lengths: Array, settled: Array) -> int:
    """Dijkstra's search among the nodes from `first` on. Lists them as reached, and counts them."""
    _, targets, steps = graph
    lengths.fill(np.inf)
    lengths[start], heap, count = 0.0, [(0.0, start)], 0
    while heap:
        length, node = heapq.heappop(heap)
        if length > lengths[node]:
            continue
        settled[count] = node
        count += 1
        for edge in edges_of(graph, first + node):
            target = np.uint32(targets[edge] - first)
            if length + steps[edge] < lengths[target]:
                lengths[target] = length + steps[edge]
                heapq.heappush(heap, (lengths[target], int(np.int64(target))))
    return count
