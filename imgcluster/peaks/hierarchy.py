"""The graph's judgement of LDPS's cells: which belong together, and how surely."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from imgcluster.graph.weights import Edges
from imgcluster.indexing import Array
from imgcluster.runtime.progress import track

_FAINT = 0.0007
_LEAST_SUPPORT = 0.05


@dataclass(frozen=True)
class Hierarchy:
    """Joins of cells, surest first. Making the first m − k of them leaves k groups."""

    n_cells: int
    joins: Array
    """A cell from each side of the join."""
    strengths: Array
    """Above zero for joins that should be made; -inf between unconnected parts."""

    @property
    def n_groups(self) -> int:
        return self.n_cells - int((self.strengths > 0).sum())

    def cut(self, n_groups: int) -> Array:
        """Each cell's group."""
        ends = self.joins[: self.n_cells - n_groups].T
        graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (self.n_cells,) * 2)
        return connected_components(graph, directed=False)[1]

    def stable_counts(self) -> list[int]:
        """Numbers of groups that last over a range of strengths, in ascending order.

        The chosen number is one; the others are the longest-lasting of each octave around it.
        """
        lasting = -np.diff(np.maximum(self.strengths, self.strengths[-1:].clip(-12, None)))
        counts = self.n_cells - 1 - np.arange(len(lasting))
        octaves = np.log2(counts / self.n_groups)
        chosen = {self.n_groups}
        for low, high in ((-3.3, -2.3), (-2.3, -1.3), (-1.3, -0.3), (0.3, 1.0), (1.0, 2.0)):
            inside = (octaves >= low) & (octaves < high) & (lasting > 0)
            if inside.any():
                chosen.add(int(counts[inside][lasting[inside].argmax()]))
        return sorted(chosen)


def judge(edges: Edges, cells: Array, bridges: Array) -> Hierarchy:
    """Join cells pairwise into a tree, and rate the seam that each join closes.

    `bridges` are pairs of points, shortest first, that join what the graph leaves apart.
    """
    n, m = len(cells), int(cells.max()) + 1
    member = sparse.csr_array((np.ones(n), (np.arange(n), cells)), (n, m))
    both = edges.with_values(edges.weights.data * (1 + 1j * edges.support))
    quotient = sparse.csr_array(member.T @ both @ member)
    volume = quotient.real.sum(1).tolist()
    inside, size = quotient.diagonal().tolist(), np.bincount(cells).tolist()
    pools: list[list] = [[] for _ in range(m)]
    joins: list[tuple[int, int]] = []
    for a, b, seam in track(_pairings(quotient, volume), "Joining", m - 1):
        total, mass = volume[a] + volume[b], size[a] * size[b] / (size[a] + size[b])
        inside[a] += inside[b] + 2 * seam
        leak = max(0.0, 1 - inside[a].real / total)
        strength = _strength(seam, inside[a], volume[a] * volume[b] / total, mass, leak, n)
        pools[a], pools[b] = _pooled(pools[a], pools[b], strength, mass, len(joins)), []
        volume[a], size[a] = total, size[a] + size[b]
        joins.append((a, b))
    strengths = np.empty(len(joins))
    for strength, _, members in (entry for pool in pools for entry in pool):
        strengths[members] = strength
    order = np.argsort(-strengths, kind="stable")
    ordered = [joins[i] for i in order] + _spanning(m, joins, cells[bridges].tolist())
    strengths = np.r_[strengths[order], np.full(len(ordered) - len(joins), -np.inf)]
    return Hierarchy(m, np.array(ordered, np.intp).reshape(-1, 2), strengths)


def _strength(
    seam: complex, inside: complex, volume: float, mass: float, leak: float, n: int
) -> float:
    """How far, as a log ratio, a seam passes the lower of two tests for joining its sides.

    `volume` and `mass` are the two sides' ab/(a + b), by weight and by points. The weight that
    crosses must clear a bar that rises with the sides' share of the data, as in modularity, and
    with the share of weight that they `leak` to everything else: where all groups touch, touching
    means little. That bar sinks as the data grows, so the seam's support must also not be far
    below that of the edges `inside`. docs/method.md says how the constants were chosen.
    """
    support = seam.imag / seam.real
    crossing = seam.real / volume * support**0.4
    bar = _FAINT + 13 * (mass * (leak + 0.001)) ** 0.75 / n**0.9
    return math.log(min(crossing / bar, support / (inside.imag / inside.real) / _LEAST_SUPPORT))


def _pairings(
    quotient: sparse.csr_array, volume: list[float]
) -> Iterator[tuple[int, int, complex]]:
    """Yield (a, b, seam) for each join of b into a; the caller then updates `volume[a]`.

    Each joins two groups that prefer each other by weight over volumes, the order in which
    modularity would join them as its resolution falls (Bonald et al., 2018). A seam holds its
    weight as the real part and its supported weight as the imaginary part.
    """
    offsets, targets, values = (
        p.tolist() for p in (quotient.indptr, quotient.indices, quotient.data)
    )
    seams = [
        {targets[at]: values[at] for at in range(offsets[a], offsets[a + 1]) if targets[at] != a}
        for a in range(len(volume))
    ]
    for start in range(len(volume)):
        chain = [start]
        while chain and seams[chain[-1]]:
            b = chain[-1]
            a = max([(seam.real / volume[other], other) for other, seam in seams[b].items()])[1]
            if a not in chain:
                chain.append(a)
                continue
            del chain[chain.index(a) :]
            a, b = max(a, b), min(a, b)  # Keeping the higher number leaves it for the outer loop.
            seam = seams[a].pop(b)
            for other, value in seams[b].items():
                if other != a:
                    del seams[other][b]
                    seams[a][other] = seams[other][a] = seams[a].get(other, 0) + value
            seams[b] = {}
            yield a, b, seam
            chain = chain or [start]


def _pooled(left: list, right: list, strength: float, mass: float, join: int) -> list:
    """Add a join to the heaps of its two sides, averaging it with any weaker joins below it.

    This isotonic regression lets no join be surer than the joins that it builds on.
    """
    heap, smaller = (left, right) if len(left) >= len(right) else (right, left)
    for entry in smaller:
        heapq.heappush(heap, entry)
    members = [join]
    while heap and heap[0][0] < strength:
        weaker, weight, others = heapq.heappop(heap)
        strength, mass = (strength * mass + weaker * weight) / (mass + weight), mass + weight
        members += others
    heapq.heappush(heap, (strength, mass, members))
    return heap


def _spanning(m: int, joins: list[tuple[int, int]], bridges: list) -> list[tuple[int, int]]:
    """The bridges that connect something new, and then any pairs needed to connect the rest."""
    parts = DisjointSet(range(m))
    for a, b in joins:
        parts.merge(a, b)
    return [(a, b) for a, b in [*bridges, *((0, c) for c in range(m))] if parts.merge(a, b)]
