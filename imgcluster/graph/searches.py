"""Dijkstra's search, on a graph's CSR arrays.

SciPy's search cannot stop early, allocates a full row for each start, and holds the GIL.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled, inlined

Graph = tuple[Array, Array, Array]  # Where each node's edges start; their targets; their values.
_ONE = np.uint64(1)
_NODE_BITS = np.uint64(32)  # In the heap, a tag is a node, with any owner in the bits above.


def as_arrays(graph: sparse.csr_array) -> Graph:
    """Always of the same types, so that each kernel compiles once.

    They are unsigned, since Numba checks a signed index for wrapping around.
    """
    targets = graph.indices.astype(np.int32, copy=False).view(np.uint32)
    return graph.indptr.astype(np.uint64), targets, graph.data.astype(np.float64, copy=False)


def _heap_for(graph: Graph) -> tuple[Array, Array]:
    """Distances and tags. A search touches only as much of this memory as it needs."""
    room = len(graph[0]) + len(graph[1])
    return np.empty(room), np.empty(room, np.uint64)


def first_ranked(
    graph: Graph, starts: Array, rank: Array, below: Array, count: int
) -> tuple[Array, Array]:
    """From each start, the `count` nearest nodes ranked under its `below`, and their distances."""
    nodes, distances = np.full((len(starts), count), -1), np.full((len(starts), count), np.inf)
    scratch = np.full(len(rank), np.inf), np.empty(len(rank), np.uint32), *_heap_for(graph)
    _first_ranked(*graph, starts.astype(np.uint32), rank, below, *scratch, nodes, distances)
    return nodes, distances


class Nearest(NamedTuple):
    """For each node, the position of its nearest source or -1, and the distance to that."""

    owners: Array
    distances: Array


def nearest_source(graph: Graph, sources: Array, apart: bool = False) -> Nearest:
    """Ties go to the earlier source. It is quicker to say so if no path joins two sources."""
    n = len(graph[0]) - 1
    found = Nearest(np.full(n, -1), np.full(n, np.inf))
    found.owners[sources[::-1]], found.distances[sources] = np.arange(len(sources))[::-1], 0
    at_once = 1 if apart else max(1, len(sources))
    _expand(*graph, sources.astype(np.uint32), at_once, *_heap_for(graph), *found)
    return found


def second_distances(graph: Graph, sources: Array, first: Nearest) -> Array:
    """Each node's distance to its second nearest source.

    The path from there enters the nearest source's cell over one of its borders, and stays inside.
    """
    offsets, targets, lengths = graph
    starts = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets).astype(np.intp))
    crossing = first.owners[starts] != first.owners[targets]
    distances = np.full(len(first.owners), np.inf)
    np.minimum.at(distances, targets[crossing], (first.distances[starts] + lengths)[crossing])
    distances[sources[first.owners[sources] != np.arange(len(sources))]] = 0  # Copies.
    inside = offsets, targets, np.where(crossing, np.inf, lengths)
    entries = np.flatnonzero(np.isfinite(distances)).astype(np.uint32)
    owners = np.zeros_like(first.owners)
    _expand(*inside, entries, max(1, len(entries)), *_heap_for(graph), owners, distances)
    return distances


@compiled
def _push(keys: Array, tags: Array, size: int, key: float, tag: int) -> None:
    """Add to a binary heap of this size. The least key is on top, and then the least tag."""
    place = np.uint64(size)
    while place:
        parent = (place - _ONE) >> _ONE
        if keys[parent] < key or (keys[parent] == key and tags[parent] <= tag):
            break
        keys[place], tags[place], place = keys[parent], tags[parent], parent
    keys[place], tags[place] = key, tag


@compiled
def _pop(keys: Array, tags: Array, size: int) -> None:
    """Take the top off a heap, which leaves this size. The hole sinks, and the last fills it."""
    place, child, last = np.uint64(0), _ONE, np.uint64(size)
    while child < last:
        right = child + _ONE
        tie = (keys[right] == keys[child]) & (tags[right] < tags[child])
        child += np.uint64((right < last) & ((keys[right] < keys[child]) | tie))
        keys[place], tags[place] = keys[child], tags[child]
        place, child = child, child + child + _ONE
    _push(keys, tags, np.int64(place), keys[last], tags[last])


@inlined
def _tag(owner: int, node: int) -> np.uint64:
    return np.uint64(owner) << _NODE_BITS | np.uint64(node)


@compiled
def _expand(
    offsets: Array,
    targets: Array,
    lengths: Array,
    starts: Array,
    at_once: int,
    keys: Array,
    tags: Array,
    owners: Array,
    distances: Array,
) -> None:
    """Lower `distances` outwards from the `starts`, a few at once, and pass their `owners` on."""
    size = np.int64(0)
    for at in range(len(starts)):
        _push(keys, tags, size, distances[starts[at]], _tag(owners[starts[at]], starts[at]))
        size += 1
        while size and (at + 1 == len(starts) or (at + 1) % at_once == 0):
            distance, tag, node = keys[0], tags[0], np.uint32(tags[0])
            size -= 1
            _pop(keys, tags, size)
            if distance > distances[node] or tag != _tag(owners[node], node):
                continue
            for edge in range(offsets[node], offsets[node + _ONE]):
                target, further = targets[edge], distance + lengths[edge]
                if further > distances[target]:
                    continue
                if further < distances[target] or owners[node] < owners[target]:
                    distances[target], owners[target] = further, owners[node]
                    _push(keys, tags, size, further, _tag(owners[node], target))
                    size += 1


@compiled
def _first_ranked(
    offsets: Array,
    targets: Array,
    lengths: Array,
    starts: Array,
    rank: Array,
    below: Array,
    best: Array,
    touched: Array,
    keys: Array,
    tags: Array,
    found_nodes: Array,
    found_distances: Array,
) -> None:
    """`best` is all inf between two searches. The nodes that one has `touched` are set back."""
    for row in range(len(starts)):
        keys[0], tags[0], touched[0], best[starts[row]] = 0, starts[row], starts[row], 0
        size, n_touched, n_found = np.int64(1), 1, 0
        while size and n_found < found_nodes.shape[1] and below[row] > 0:
            distance, node = keys[0], tags[0]
            size -= 1
            _pop(keys, tags, size)
            if distance > best[node]:
                continue
            if rank[node] < below[row]:
                found_nodes[row, n_found], found_distances[row, n_found] = node, distance
                n_found += 1
            for edge in range(offsets[node], offsets[node + _ONE]):
                target, further = targets[edge], distance + lengths[edge]
                if further < best[target]:
                    if best[target] == np.inf:
                        touched[n_touched] = target
                        n_touched += 1
                    best[target] = further
                    _push(keys, tags, size, further, np.uint64(target))
                    size += 1
        for at in range(n_touched):
            best[touched[at]] = np.inf
