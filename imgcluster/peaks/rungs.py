"""Join small cells into ever fewer groups, by lowering modularity's resolution step by step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from imgcluster.graph.modularity import contracted, moved, parts_of
from imgcluster.graph.searches import Graph, as_arrays
from imgcluster.indexing import Array, ByPoint, Reduction
from imgcluster.runtime.progress import track

STEPS_PER_OCTAVE = 4
LOWEST_RESOLUTION = 2.0**-10
# After each join, parts from this many earlier rungs, each twice as fine, may change groups whole.
_EARLIER_RUNGS = 2


class Rung(NamedTuple):
    labels: ByPoint
    resolution: float
    """The resolution of modularity at which this grouping first holds."""
    n_groups: int


def climb(weights: sparse.csr_array, cells: ByPoint) -> list[Rung]:
    """Every grouping on the way, from the finest."""
    # With neighbours side by side in memory, a pass over a large graph is several times as quick.
    order = reverse_cuthill_mckee(weights, symmetric_mode=True)
    place, (offsets, targets, values) = (
        np.argsort(order).astype(np.uint32),
        as_arrays(weights[order]),
    )
    groupings = _groupings((offsets, place[targets], values), cells[order])
    return [Rung(labels[place], at, int(labels.max()) + 1) for labels, at in groupings]


def _groupings(graph: Graph, cells: Array) -> Iterator[tuple[Array, float]]:
    highest = cells.max() + 1.0
    steps = np.arange(STEPS_PER_OCTAVE * np.log2(highest / LOWEST_RESOLUTION))
    labels = moved(graph, parts_of(cells, cells).down, highest)
    yield labels, highest
    earlier = [labels]
    atoms, small = _atoms(graph, [labels])
    for resolution in track(highest / 2 ** (steps / STEPS_PER_OCTAVE), "Joining", len(steps)):
        own = labels[atoms.up]
        joined = moved(contracted(small, own), np.arange(own.max() + 1), resolution)
        if joined.max() == own.max():
            continue
        own = joined[own]
        for finer in reversed(earlier):
            parts = parts_of(finer[atoms.up], own)
            own = moved(contracted(small, parts.down), own[parts.up], resolution)[parts.down]
        labels = moved(graph, own[atoms.down], resolution)
        yield labels, resolution
        if 2 * labels.max() < earlier[-1].max():
            earlier = [*earlier, labels][-_EARLIER_RUNGS:]
        atoms, small = _atoms(graph, [*earlier, labels])


def _atoms(graph: Graph, groupings: list[Array]) -> tuple[Reduction, Graph]:
    """The parts that none of the groupings cuts, and their much smaller graph."""
    atoms = parts_of(groupings[0], groupings[-1])
    for labels in groupings[1:-1]:
        atoms = parts_of(atoms.down, labels)
    return atoms, contracted(graph, atoms.down)
