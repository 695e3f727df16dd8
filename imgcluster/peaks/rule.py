"""The rule for k: which partition of a hierarchy holds the groups.

As the resolution falls, the pieces of each group merge quickly. Once the groups are whole, merging
dies down for a while. The first such plateau is the answer.

Among few groups a plateau may be luck, and loose groups show none. Then each partition gets a
merit, and the rule takes the one that agrees best with all that have much merit. Merit comes from
- purity, which is how many of a point's nearest lie in its own group; and margin, which is how much
  further than its first neighbour another group is. Purity favours small groups, and margin large
  ones. Both tell most in a small set;
- cuts. Two parts are one group if more weight crosses between them than chance would put there.
  Chance puts more between large parts, and more where the parts have a high conductance: where all
  groups touch, touching means little. It tells most in a large set;
- persistence, which is how long the partition lasts.

scripts/refit.py tests the constants on sets that were left out.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from imgcluster.options import N_NEIGHBORS
from imgcluster.peaks.cuts import Cuts, Joins
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.partitions import LOWEST_RESOLUTION, STEPS_PER_OCTAVE
from imgcluster.runtime.indexing import Array, look_up

_TINY = 1e-30
_LEAST_BAR = 1e-12  # Parts that no edge joins fail it.
_SAMPLE_SIZE = 4096
_NEARLY_THE_SAME = 0.95  # As an adjusted Rand index.


class Evidence:
    """What the rule asks of a hierarchy. None of it depends on the constants."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy
        self._steps = list(pairwise(each.labels for each in hierarchy.partitions))
        resolutions = np.array([each.resolution for each in hierarchy.partitions])
        ticks = np.rint(STEPS_PER_OCTAVE * np.log2(resolutions[0] / resolutions))
        # For each partition, the one that holds an octave later, and two octaves later.
        self.later = np.searchsorted(ticks, ticks + STEPS_PER_OCTAVE, "right") - 1
        much_later = np.searchsorted(ticks, ticks + 2 * STEPS_PER_OCTAVE, "right") - 1

        volumes = hierarchy.edges.weights.sum(1)
        amounts = [Joins.between(volumes, *step).importance.sum() for step in self._steps]
        merged = np.cumsum([0, *amounts])
        self.merge_rate = merged[self.later] - merged
        # The same over two octaves, since the pieces of one group may also rest for one.
        has_two_octaves = resolutions >= 4 * LOWEST_RESOLUTION
        self.sustained_rate = np.where(has_two_octaves, (merged[much_later] - merged) / 2, np.inf)

    @cached_property
    def cuts(self) -> list[Cuts]:
        """Those that each partition closes."""
        return [Cuts.between(self.hierarchy.edges, *step) for step in self._steps]

    @cached_property
    def purity(self) -> Array:
        """For each partition: of the m − 1 nearest to a point in a group of m, the share inside.

        Chance is taken off. Lists are short, so in a large group all of a list counts.
        """
        nearest, points, shares = self.hierarchy.nearest, self._sample, []
        for partition in self.hierarchy.partitions:
            own = partition.labels[points]
            inside = np.cumsum(look_up(partition.labels, nearest[points]) == own[:, None], 1)
            counted = (np.bincount(partition.labels)[own] - 1).clip(1, nearest.shape[1])
            shares.append(np.mean(inside[np.arange(len(points)), counted - 1] / counted))
        return np.array(shares) - self.hierarchy.pair_shares

    @cached_property
    def margin(self) -> Array:
        """For each partition: 1 − a point's first distance over that to another group."""
        nearest, distances = self._first_ten
        margins = []
        for partition in self.hierarchy.partitions:
            is_own = look_up(partition.labels, nearest) == partition.labels[self._sample, None]
            to_other = np.where(is_own, distances[:, -1:], distances).min(1)
            margins.append(np.mean(1 - distances[:, 0] / to_other))
        return np.array(margins)

    @property
    def flatness(self) -> float:
        """A point's first distance over its tenth. Where that is low, the points lie along curves,
        and any stretch of one is pure.
        """
        distances = self._first_ten[1]
        return float(np.mean(distances[:, 0] / distances[:, -1]))

    @cached_property
    def _first_ten(self) -> tuple[Array, Array]:
        """Of each point of the sample. A short list repeats its last distance."""
        nearest = self.hierarchy.nearest[self._sample, :N_NEIGHBORS]
        distances = np.where(nearest >= 0, self.hierarchy.distances[self._sample, :N_NEIGHBORS], 0)
        return nearest, np.maximum.accumulate(distances, 1, np.float64) + _TINY

    @cached_property
    def _sample(self) -> Array:
        n = len(self.hierarchy.nearest)
        return np.arange(0, n, max(1, n // _SAMPLE_SIZE))


class Rule(NamedTuple):
    plateau: float = 0.45
    """In a plateau, the rate of merging stays under this share of the highest so far."""
    luck: float = 8
    """Among k groups, a rate may be too low by this over k."""
    height: float = 0.94
    """A cut must clear a bar: height · size^growth · √(conductance + crossing²)."""
    growth: float = 0.75
    caution: float = 45
    """Sizes are shares of a set that has this many points more. A few points show cuts by luck."""
    small: float = 100
    """Among n points, purity has the weight small / (n + small), times the flatness."""
    margin_weight: float = 0.7
    """Margin has that weight too, times this."""
    cut_weight: float = 0.12
    """The cuts have the rest, times this."""
    octave_weight: float = 0.014
    doubt: float = 0.012
    """A partition whose merit is lower by this is e times less likely to be the right one."""

    def choose(self, evidence: Evidence, may_be_one: bool) -> int:
        """The partition's position. A single group helps nobody, so it must be allowed first."""
        plateau = self.first_plateau(evidence)
        if plateau is not None:
            return plateau
        hierarchy, balance = evidence.hierarchy, self.balance(evidence.cuts)
        has_several = hierarchy.counts > 1
        best_by_cuts = int(balance.argmax())
        if not has_several.any() or (may_be_one and not has_several[best_by_cuts]):
            return best_by_cuts

        by_lists = evidence.flatness * evidence.purity + self.margin_weight * evidence.margin
        smallness = self.small / (len(hierarchy.nearest) + self.small)
        merit = smallness * by_lists + (1 - smallness) * self.cut_weight * balance
        merit += self.octave_weight * hierarchy.persistence
        shortfall = np.minimum(merit - merit[has_several].max(), 0)
        chances = np.where(has_several, np.exp(shortfall / self.doubt), 0)
        expected_agreement = hierarchy.agreements @ chances
        best = int(np.argmax(np.where(has_several, expected_agreement, 0)))
        # A tiny group hardly changes any merit, so its cuts alone say whether it stays apart.
        nearly_best = hierarchy.agreements[best, : best + 1] >= _NEARLY_THE_SAME
        return int(np.argmax(np.where(nearly_best, balance[: best + 1], -np.inf)))

    def first_plateau(self, evidence: Evidence) -> int | None:
        """The quietest partition of the first plateau, if there is one."""
        rate = evidence.merge_rate
        at_most = evidence.sustained_rate + self.luck / evidence.hierarchy.counts
        is_quiet = at_most < self.plateau * np.maximum.accumulate(rate)
        if not is_quiet.any():
            return None
        quietest = int(is_quiet.argmax())
        while step := int(rate[quietest : evidence.later[quietest] + 1].argmin()):
            quietest += step
        return quietest

    def balance(self, steps: list[Cuts]) -> Array:
        """For each partition, how far the joins up to it are in the right."""
        return np.cumsum([0, *(self.margins(s) @ s.joins.importance for s in steps)])

    def margins(self, cuts: Cuts) -> Array:
        """From -1, for a cut that surely parts two groups, to 1 for one that surely does not."""
        # The last two groups have no conductance, so a cut's own weight counts as noise too.
        noise = np.sqrt(cuts.conductance + cuts.crossing**2)
        points = cuts.joins.size * cuts.n_points
        size = points / (cuts.n_points + self.caution)
        forced = 1 + 1 / points  # A part of a few points cannot fill its lists from itself.
        bar = _LEAST_BAR + self.height * size**self.growth * noise * forced
        return np.tanh(np.log((cuts.overlapping + _TINY) / bar))


RULE = Rule()


def count_groups(hierarchy: Hierarchy, may_be_one: bool) -> int:
    return hierarchy.partitions[RULE.choose(Evidence(hierarchy), may_be_one)].n_groups
