"""The number of groups in a neighbour graph, judged by the seams between them.

Two parts are one group if more supported weight crosses their seam than chance would put there.
Chance puts more between large parts, and more where the parts leak much to everything else: where
all groups touch, touching means little. scripts/refit.py fits the constants of `Rule`.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from imgcluster.graph.modularity import contracted
from imgcluster.graph.searches import as_arrays
from imgcluster.graph.weights import Edges, starts_of
from imgcluster.indexing import Array, ByPoint
from imgcluster.peaks.ladder import Ladder

_TINY = 1e-30
_LEAST_BAR = 1e-12  # Parts that no edge joins fail it.
_VALLEY = 0.75  # The density at a border over that inside.
_UNLIKE = 0.2  # The support across a border over that inside.


class Seams(NamedTuple):
    """A row for each part that a coarser grouping joins to others. All are shares of weight."""

    parts: Array
    """Its label in the finer grouping."""
    crossing: Array
    """What crosses to the rest of its new group, over the size of the two sides."""
    supported: Array
    """The same, with each edge counted by its support."""
    size: Array
    """ab / (a + b), for sides that hold the shares a and b of all weight: about the smaller."""
    leak: Array
    """What the new group sends to all others."""
    stake: Array
    """√(ab): how much the join matters."""
    n_points: int

    @classmethod
    def between(cls, edges: Edges, finer: ByPoint, coarser: ByPoint) -> Self:
        offsets, targets, weights = as_arrays(edges.weights)
        bounds, ends, plain = contracted((offsets, targets, weights), finer)
        supported = contracted((offsets, targets, weights * edges.support), finer)[2]
        k, total = len(bounds) - 1, plain.sum()
        starts, group = np.repeat(np.arange(k), np.diff(bounds)), majority(finer, coarser)
        same = group[starts] == group[ends]
        seam, own = same & (starts != ends), np.bincount(starts, plain, k)
        parts = np.flatnonzero((own > 0) & (np.bincount(group, own > 0)[group] > 1))
        whole = np.bincount(group, own)[group[parts]]
        product = own[parts] * (whole - own[parts])
        size = product / whole
        return cls(
            parts,
            np.bincount(starts, plain * seam, k)[parts] / size,
            np.bincount(starts, supported * seam, k)[parts] / size,
            size / total,
            np.bincount(group[starts], plain * ~same, k)[group[parts]] / whole,
            np.sqrt(product) / total,
            len(finer),
        )


class Rule(NamedTuple):
    """The bar that a seam must clear: height · size^growth · √(leak + crossing²).

    The last two groups have nothing else to leak to, so a seam's own weight counts as noise too.
    """

    height: float = 0.78
    growth: float = 0.67
    caution: float = 30
    """Sizes are shares of a set that has this many points more. A few points show seams by luck."""

    def margins(self, seams: Seams) -> Array:
        """From -1, for a seam that surely parts two groups, to 1 for one that surely does not."""
        noise = np.sqrt(seams.leak + seams.crossing**2)
        size = seams.size * seams.n_points / (seams.n_points + self.caution)
        bar = _LEAST_BAR + self.height * size**self.growth * noise
        return np.tanh(np.log((seams.supported + _TINY) / bar))

    def choose(self, steps: list[Seams]) -> int:
        """The rung up to which the joins are, on balance, most in the right."""
        return int(np.cumsum([0, *(self.margins(step) @ step.stake for step in steps)]).argmax())


RULE = Rule()


def steps_of(ladder: Ladder) -> list[Seams]:
    """The seams that each rung closes."""
    return [Seams.between(ladder.edges, a.labels, b.labels) for a, b in pairwise(ladder.rungs)]


def count_groups(ladder: Ladder) -> int:
    return ladder.rungs[RULE.choose(steps_of(ladder))].n_groups


def majority(finer: ByPoint, coarser: ByPoint) -> Array:
    """For each finer group, the coarser one that holds most of its points."""
    pairs, counts = np.unique(finer.astype(np.int64) * len(finer) + coarser, return_counts=True)
    parts, groups = np.divmod(pairs, len(finer))
    order = np.lexsort((-counts, parts))
    return groups[order[np.unique(parts[order], return_index=True)[1]]]


def are_borders(edges: Edges, labels: ByPoint, evenness: float) -> bool:
    """Whether the seams lie in valleys of density, or part points of quite unlike surroundings.

    The rule for k also cuts up one even cloud, where neither is so.
    """
    weights = edges.weights
    across = labels[starts_of(weights)] != labels[weights.indices]
    if evenness < _VALLEY or across.all() or not across.any():
        return evenness < _VALLEY
    outside, inside = (
        np.average(edges.support[m], weights=weights.data[m]) for m in (across, ~across)
    )
    return bool(outside < _UNLIKE * inside)
