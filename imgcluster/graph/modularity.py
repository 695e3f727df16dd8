"""The two steps that raise a partition's modularity: moving nodes, and contracting groups."""

import numpy as np

from imgcluster.graph.searches import Graph
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, Reduction
from imgcluster.runtime.jit import compiled
from imgcluster.runtime.progress import slices

_EDGES_PER_TASK = 200_000
_MOST_SWEEPS = 10
_LEAST_GAIN = 1e-12  # Rounding must not move a node back and forth.


def renumbered(labels: Array) -> Array:
    """The labels as 0, 1, …, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int32)[labels]


def moved(graph: Graph, labels: Array, resolution: float) -> Array:
    """The labels after each node has joined the group that pulls it most.

    A group pulls with the weight of its edges to the node, less `resolution` times the weight that
    chance would put there.
    """
    n, labels = len(labels), labels.astype(np.uint32)
    chance = resolution / (graph[2].sum() or 1.0)
    _move(*graph, labels, chance, np.ones(n, bool), *np.zeros((3, n)))
    return renumbered(labels.view(np.int32))


@compiled
def _move(
    offsets: Array,
    targets: Array,
    weights: Array,
    labels: Array,
    chance: float,
    awake: Array,
    volumes: Array,
    totals: Array,
    pull: Array,
) -> None:
    """A node is `awake` until it has been looked at, and again once a neighbour has moved.

    The last three start as zeros, and hold each node's weight, each group's, and each group's pull.
    """
    for node in range(len(labels)):
        volume = 0.0
        for edge in range(offsets[node], offsets[node + 1]):
            volume += weights[edge]
        volumes[node] = volume
        totals[labels[node]] += volume
    for _ in range(_MOST_SWEEPS):
        for node in range(len(labels)):
            if not awake[node]:
                continue
            awake[node], own, expected = False, labels[node], chance * volumes[node]
            edges, inside, on_border = range(offsets[node], offsets[node + 1]), 0.0, False
            for edge in edges:
                if labels[targets[edge]] != own:
                    pull[labels[targets[edge]]] += weights[edge]
                    on_border = True
                elif targets[edge] != node:
                    inside += weights[edge]
            if not on_border:
                continue
            totals[own] -= volumes[node]
            best, most = own, inside - expected * totals[own] + _LEAST_GAIN
            for edge in edges:
                label = labels[targets[edge]]
                if pull[label] > 0 and pull[label] - expected * totals[label] > most:
                    best, most = label, pull[label] - expected * totals[label]
                pull[label] = 0.0
            labels[node] = best
            totals[best] += volumes[node]
            if best != own:
                for edge in edges:
                    awake[targets[edge]] = True


def contracted(graph: Graph, labels: Array) -> Graph:
    """The graph with a node for each group. The weight inside a group becomes a loop."""
    k, labels = int(labels.max()) + 1, labels.astype(np.uint32)
    first, following = np.full(k, -1), np.empty(len(labels), np.int64)
    _chain_members(labels, first, following)
    degrees = np.bincount(labels, np.diff(graph[0]), k).clip(max=k)  # At most, for each group.

    def edges_of(groups: slice) -> Graph:
        room = int(degrees[groups].sum())
        counts = np.empty(groups.stop - groups.start, np.uint64)
        others, sums = np.empty(room, np.uint32), np.empty(room)
        place = np.full(k, -1)
        used = _contract(*graph, labels, first[groups], following, place, counts, others, sums)
        return counts, others[:used], sums[:used]

    n_tasks = min(1 + len(graph[1]) // _EDGES_PER_TASK, parallel.n_workers(None))
    tasks = [(groups,) for groups in slices(k, -(-k // n_tasks))]
    parts = parallel.run(edges_of, tasks, None, None, local=True)
    counts, others, sums = map(np.concatenate, zip(*parts, strict=True))
    return np.r_[np.uint64(0), np.cumsum(counts)], others, sums


@compiled
def _chain_members(labels: Array, first: Array, following: Array) -> None:
    """Each group's first node, and each node's next one in its group, or -1."""
    for node in range(len(labels) - 1, -1, -1):
        following[node], first[labels[node]] = first[labels[node]], node


@compiled
def _contract(
    offsets: Array,
    targets: Array,
    weights: Array,
    labels: Array,
    first: Array,
    following: Array,
    place: Array,
    counts: Array,
    others: Array,
    sums: Array,
) -> int:
    """`place` says where the last edge to each group went in `others` and `sums`."""
    used = 0
    for group in range(len(first)):
        node, start = first[group], used
        while node >= 0:
            for edge in range(offsets[node], offsets[node + 1]):
                other = labels[targets[edge]]
                if place[other] < start:
                    place[other], others[used], sums[used] = used, other, 0.0
                    used += 1
                sums[np.uint64(place[other])] += weights[edge]
            node = following[node]
        counts[group] = used - start
    return used


def parts_of(first: Array, second: Array) -> Reduction:
    """Onto the parts into which two labellings cut each other, in the order of their first node."""
    down, up = np.empty(len(first), np.int32), np.empty(len(first), np.intp)
    chains = np.full(first.max() + 1, -1), np.empty(len(first), np.int64)
    count = _find_parts(first.astype(np.int32), second.astype(np.int32), *chains, down, up)
    return Reduction(down, up[:count])


@compiled
def _find_parts(
    first: Array, second: Array, newest: Array, older: Array, down: Array, up: Array
) -> int:
    """Each group of `first` has a chain of its parts. That is short if `first` is the finer."""
    count = 0
    for node in range(len(first)):
        part = newest[first[node]]
        while part >= 0 and second[up[part]] != second[node]:
            part = older[part]
        if part < 0:
            part, count = count, count + 1
            up[part], older[part], newest[first[node]] = node, newest[first[node]], part
        down[node] = part
    return count
