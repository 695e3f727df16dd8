"""How sure each point's group is, and which groups hold several kinds."""

from typing import NamedTuple

import numpy as np

from imgcluster.graph.modularity import parts_of
from imgcluster.graph.weights import starts_of, walk_step, with_values
from imgcluster.peaks.cuts import Cuts
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.rule import RULE
from imgcluster.runtime.indexing import Array, ByPoint

_WALK_STEPS = 3
_FINER = 2  # Groupings up to this many times as fine are plausible too.
_FINER_PARTITIONS = 4
_LEAST_OCTAVES = 0.01

# A group is mixed if its points have less confidence than this on average, or if a part of at
# least this share hangs on by a cut that clearly fails the rule for k.
_LEAST_CONFIDENCE = 0.4
_LEAST_PART = 0.2
_LOOSE = -0.5
_NEXT_FINER = 1.25


class Assessment(NamedTuple):
    confidence: ByPoint
    separation: Array
    """For each group, the share of its weight that stays inside it."""
    mixed: Array


def assess(hierarchy: Hierarchy, labels: ByPoint, found: int) -> Assessment:
    """`found` is the number of groups that the rule for k chose."""
    weights, sizes = hierarchy.edges.weights, np.bincount(labels)
    owners = labels[starts_of(weights)]
    inside = owners == labels[weights.indices]
    leaving, volumes = (np.bincount(owners, weights.data * m, len(sizes)) for m in (~inside, True))
    separation = 1 - np.divide(leaving, volumes, out=np.zeros(len(sizes)), where=volumes > 0)

    # Confidence is the chance that a short walk stays in the point's group, times the share of
    # that group which stays with the point in finer groupings.
    step, stays = with_values(weights, walk_step(weights).data * inside), np.ones(len(labels))
    for _ in range(_WALK_STEPS):
        stays = step @ stays
    confidence = (stays if weights.nnz else 1) * _kept(hierarchy, labels, found)
    mixed = np.bincount(labels, confidence) / sizes < _LEAST_CONFIDENCE
    mixed[_with_loose_parts(hierarchy, labels, found)] = True
    return Assessment(confidence, separation, mixed)


def _kept(hierarchy: Hierarchy, labels: ByPoint, found: int) -> ByPoint:
    """The share of each point's group that stays with it, over the plausible partitions."""
    sizes, counts = np.bincount(labels), hierarchy.counts
    finer = np.flatnonzero((counts > len(sizes)) & (counts <= _FINER * max(len(sizes), found)))
    total = hierarchy.persistence[counts == len(sizes)].sum() + _LEAST_OCTAVES
    kept = np.full(len(labels), total)
    for run in filter(len, np.array_split(finer, _FINER_PARTITIONS)):
        parts = parts_of(hierarchy.partitions[run[0]].labels, labels)
        octaves = hierarchy.persistence[run].sum()
        kept += octaves * parts.expand(parts.counts) / sizes[labels]
        total += octaves
    return kept / total


def _with_loose_parts(hierarchy: Hierarchy, labels: ByPoint, found: int) -> Array:
    sizes = np.bincount(labels)
    wanted = max(found, _NEXT_FINER * len(sizes))
    finer = next(
        (partition for partition in hierarchy.partitions[::-1] if partition.n_groups >= wanted),
        hierarchy.partitions[0],
    )
    parts = parts_of(finer.labels, labels)
    cuts, owners = Cuts.between(hierarchy.edges, parts.down, labels), labels[parts.up]
    shares = (parts.counts / sizes[owners])[cuts.joins.parts]
    loose = (RULE.margins(cuts) < _LOOSE) & (np.minimum(shares, 1 - shares) >= _LEAST_PART)
    return owners[cuts.joins.parts[loose]]
