"""The two steps that raise a partition's modularity: moving nodes, and contracting groups."""

import numpy as np

from imgcluster.graph.searches import Graph, edges_of
from imgcluster.indexing import Array, Reduction
from imgcluster.runtime.jit import compiled

_MOST_SWEEPS = 10
_LEAST_GAIN = 1e-12  # Rounding must not move a node back and forth.


def renumbered(labels: Array) -> Array:
    """The labels as 0, 1, …, in the same order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int32)[labels]


def moved(graph: Graph, labels: Array, resolution: float, pinned: Array | None = None) -> Array:
    """The labels after each node has joined the group that pulls it most, but for `pinned` ones.

    A group pulls with the weight of its edges to the node, less `resolution` times the weight that
    chance would put there.
    """
    labels, free = labels.astype(np.int32), np.ones(len(labels), bool)
    if pinned is not None:
        free[pinned] = False
    _move(graph, labels, resolution / (graph[2].sum() or 1.0), free)
    return renumbered(labels)


@compiled
def _move(graph: Graph, labels: Array, chance: float, free: Array) -> None:
    offsets, targets, weights = graph
    n = len(labels)
    volumes, totals, pull, awake = np.zeros(n), np.zeros(n), np.zeros(n), free.copy()
    for node in range(n):
        volumes[node] = weights[offsets[node] : offsets[node + 1]].sum()
        totals[labels[node]] += volumes[node]
    for _ in range(_MOST_SWEEPS):
        for node in range(n):
            if not awake[node]:
                continue
            awake[node], own, expected = False, labels[node], chance * volumes[node]
            edges, inside, settled = edges_of(graph, node), 0.0, True
            for edge in edges:
                target = np.uint32(targets[edge])
                if labels[target] != own:
                    pull[np.uint32(labels[target])] += weights[edge]
                    settled = False
                elif target != node:
                    inside += weights[edge]
            if settled:
                continue
            totals[own] -= volumes[node]
            best, most = own, inside - expected * totals[own] + _LEAST_GAIN
            for edge in edges:
                label = np.uint32(labels[np.uint32(targets[edge])])
                if pull[label] > 0 and pull[label] - expected * totals[label] > most:
                    best, most = np.int32(label), pull[label] - expected * totals[label]
                pull[label] = 0.0
            labels[node] = best
            totals[best] += volumes[node]
            if best != own:
                for edge in edges:
                    awake[targets[edge]] = free[targets[edge]]


def contracted(graph: Graph, labels: Array) -> Graph:
    """The graph with a node for each group. The weight inside a group becomes a loop."""
    k = int(labels.max()) + 1
    room = min(len(graph[1]), k * k)
    out = np.zeros(k + 1, np.int64), np.empty(room, np.int32), np.empty(room)
    _contract(graph, labels.astype(np.int32, copy=False), out)
    return out[0], out[1][: out[0][-1]].copy(), out[2][: out[0][-1]].copy()


@compiled
def _contract(graph: Graph, labels: Array, out: Graph) -> None:
    (_, targets, weights), (bounds, others, sums) = graph, out
    k, used = len(bounds) - 1, 0
    first, following, place = np.full(k, -1), np.empty(len(labels), np.int64), np.full(k, -1)
    for node in range(len(labels) - 1, -1, -1):
        following[node], first[labels[node]] = first[labels[node]], node
    for group in range(k):
        node = first[group]
        while node >= 0:
            for edge in edges_of(graph, node):
                other = np.uint32(labels[np.uint32(targets[edge])])
                if place[other] < bounds[group]:
                    place[other], others[used], sums[used] = used, other, 0.0
                    used += 1
                sums[np.uint64(place[other])] += weights[edge]
            node = following[node]
        bounds[group + 1] = used


def parts_of(first: Array, second: Array) -> Reduction:
    """Onto the parts into which two labellings cut each other, in the order of their first node."""
    down, up = np.empty(len(first), np.int32), np.empty(len(first), np.intp)
    count = _find_parts(first.astype(np.int32), second.astype(np.int32), down, up)
    return Reduction(down, up[:count])


@compiled
def _find_parts(first: Array, second: Array, down: Array, up: Array) -> int:
    """Each group of `first` has a chain of its parts. That is short if `first` is the finer."""
    newest, older, count = np.full(first.max() + 1, -1), np.empty(len(first), np.int64), 0
    for node in range(len(first)):
        part = newest[first[node]]
        while part >= 0 and second[up[part]] != second[node]:
            part = older[part]
        if part < 0:
            part, count = count, count + 1
            up[part], older[part], newest[first[node]] = node, newest[first[node]], part
        down[node] = part
    return count
