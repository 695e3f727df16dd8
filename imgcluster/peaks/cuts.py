"""What lies between the parts that a coarser grouping joins."""

from typing import NamedTuple, Self

import numpy as np

from imgcluster.graph.modularity import parts_of
from imgcluster.graph.weights import Edges, starts_of
from imgcluster.runtime.indexing import Array, ByPoint

_VALLEY = 0.75  # The density at a border over that inside.
# The overlap across a border over that inside. Cuts through an even ring leave 0.19 or more.
_UNLIKE = 0.17


class Joins(NamedTuple):
    """A row for each part that a coarser grouping joins to others. Amounts are shares of weight."""

    parts: Array
    """Its label in the finer grouping."""
    own: Array
    whole: Array
    """The weight of its new group."""
    groups: Array
    """For every finer group, the coarser one that holds most of its points."""

    @classmethod
    def between(cls, volumes: ByPoint, finer: ByPoint, coarser: ByPoint) -> Self:
        """`volumes` is the weight at each point."""
        groups, own = _majority(finer, coarser), np.bincount(finer, volumes) / (volumes.sum() or 1)
        parts = np.flatnonzero((own > 0) & (np.bincount(groups, own > 0)[groups] > 1))
        return cls(parts, own[parts], np.bincount(groups, own)[groups[parts]], groups)

    @property
    def size(self) -> Array:
        """ab / (a + b), for sides that hold the shares a and b: about the smaller."""
        return self.own * (self.whole - self.own) / self.whole

    @property
    def importance(self) -> Array:
        """√(ab): how much the join matters."""
        return np.sqrt(self.own * (self.whole - self.own))


class Cuts(NamedTuple):
    """The same rows, with what the edges say."""

    joins: Joins
    crossing: Array
    """What crosses to the rest of its new group, over the join's size."""
    overlapping: Array
    """The same, with each edge counted by its overlap."""
    conductance: Array
    """The share of the new group's weight that goes to other groups."""
    n_points: int

    @classmethod
    def between(cls, edges: Edges, finer: ByPoint, coarser: ByPoint) -> Self:
        volumes = edges.weights.sum(1)
        joins = Joins.between(volumes, finer, coarser)
        weights, n_parts = edges.weights, len(joins.groups)
        own, other = np.repeat(finer, np.diff(weights.indptr)), finer[weights.indices]
        cut = np.flatnonzero(own != other)
        own, other, shares = own[cut], other[cut], weights.data[cut] / (volumes.sum() or 1)
        joined = joins.groups[own] == joins.groups[other]
        crossing = np.bincount(own, shares * joined, n_parts)
        overlapping = np.bincount(own, shares * joined * edges.overlap[cut], n_parts)
        leaving = np.bincount(own, shares * ~joined, n_parts)
        conductance = np.bincount(joins.groups, leaving)[joins.groups[joins.parts]] / joins.whole
        size = joins.size
        return cls(
            joins,
            crossing[joins.parts] / size,
            overlapping[joins.parts] / size,
            conductance,
            len(finer),
        )


def _majority(finer: ByPoint, coarser: ByPoint) -> Array:
    parts = parts_of(finer, coarser)
    # The count leads, so that the largest number names the largest part.
    best = np.zeros(finer.max() + 1, np.int64)
    np.maximum.at(best, finer[parts.up], parts.counts * len(finer) + coarser[parts.up])
    return best % len(finer)


def are_borders(edges: Edges, labels: ByPoint, evenness: float) -> bool:
    """Whether the cuts lie in valleys of density, or part points of quite unlike surroundings.

    The rule for k also cuts up one even cloud, where neither is so.
    """
    weights = edges.weights
    across = labels[starts_of(weights)] != labels[weights.indices]
    if evenness < _VALLEY or across.all() or not across.any():
        return evenness < _VALLEY
    outside, inside = (
        np.average(edges.overlap[m], weights=weights.data[m]) for m in (across, ~across)
    )
    return bool(outside < _UNLIKE * inside)
