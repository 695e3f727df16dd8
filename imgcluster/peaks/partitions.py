"""Join small cells into ever fewer groups, by lowering modularity's resolution step by step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from imgcluster.graph.modularity import contracted, moved, parts_of
from imgcluster.graph.searches import Graph, as_arrays
from imgcluster.runtime.indexing import Array, ByPoint
from imgcluster.runtime.progress import track

STEPS_PER_OCTAVE = 4
LOWEST_RESOLUTION = 2.0**-10
# After each join, the groups of this many earlier partitions may change sides whole.
_EARLIER_PARTITIONS = 2


class Partition(NamedTuple):
    labels: ByPoint
    resolution: float
    """The resolution of modularity at which it first holds."""
    n_groups: int


def partitions_of(weights: sparse.csr_array, cells: ByPoint) -> list[Partition]:
    """Every partition on the way, from the finest."""
    # With neighbours side by side in memory, a pass over a large graph is several times as quick.
    order = reverse_cuthill_mckee(weights, symmetric_mode=True)
    place = np.argsort(order).astype(np.uint32)
    offsets, targets, values = as_arrays(weights[order])
    graph = offsets, place[targets], values
    return [
        Partition(labels[place], resolution, _count(labels))
        for labels, resolution in _descent(graph, cells[order])
    ]


def _descent(graph: Graph, cells: Array) -> Iterator[tuple[Array, float]]:
    """The points' labels, and the resolution, each time that some groups join."""
    highest = float(_count(cells))
    steps = np.arange(STEPS_PER_OCTAVE * np.log2(highest / LOWEST_RESOLUTION))
    resolutions = highest / 2 ** (steps / STEPS_PER_OCTAVE)
    in_order_of_points = parts_of(cells, cells).down
    labels = moved(graph, in_order_of_points, highest)
    yield labels, highest

    earlier = [labels]  # Each has over twice as many groups as the next.
    refinement = _Refinement(graph, [labels])
    for resolution in track(resolutions, "Joining", len(resolutions)):
        joined = refinement.joined(labels, resolution)
        if _count(joined) == _count(labels):
            continue
        for finer in reversed(earlier):
            joined = refinement.with_parts_moved(joined, finer, resolution)
        labels = moved(graph, refinement.by_point(joined), resolution)
        yield labels, resolution

        if 2 * labels.max() < earlier[-1].max():
            earlier = [*earlier, labels][-_EARLIER_PARTITIONS:]
        refinement = _Refinement(graph, [*earlier, labels])


def _count(labels: Array) -> int:
    return int(labels.max()) + 1


class _Refinement:
    """The pieces that none of some partitions cuts. Their graph is far smaller than the whole."""

    def __init__(self, graph: Graph, partitions: list[ByPoint]) -> None:
        self._to_pieces = parts_of(partitions[0], partitions[-1])
        for labels in partitions[1:-1]:
            self._to_pieces = parts_of(self._to_pieces.down, labels)
        self._graph = contracted(graph, self._to_pieces.down)

    def joined(self, labels: ByPoint, resolution: float) -> Array:
        """Each piece's group, once whole groups have joined where that raises modularity."""
        group_of_piece = labels[self._to_pieces.up]
        graph_of_groups = contracted(self._graph, group_of_piece)
        new_group = moved(graph_of_groups, np.arange(_count(labels)), resolution)
        return new_group[group_of_piece]

    def with_parts_moved(self, group_of_piece: Array, finer: ByPoint, resolution: float) -> Array:
        """The same, once the parts that a finer partition cuts from the groups have moved."""
        to_parts = parts_of(finer[self._to_pieces.up], group_of_piece)
        graph_of_parts = contracted(self._graph, to_parts.down)
        group_of_part = moved(graph_of_parts, group_of_piece[to_parts.up], resolution)
        return group_of_part[to_parts.down]

    def by_point(self, group_of_piece: Array) -> ByPoint:
        return group_of_piece[self._to_pieces.down]
