"""The rule for k: which rung of a ladder holds the groups. scripts/refit.py fits its constants.

As the resolution falls, the pieces of each group join quickly. Once the groups are whole, joining
dies down for a while. The first such *lull* is the answer.

Among few groups a lull may be luck, and loose groups show none. Then each rung gets a merit, and
the rule hedges: it takes the rung that agrees best with all that have much merit. Merit comes from

- *purity*: how many of a point's nearest lie in its own group. That is telling in a small set;
- *seams*. Two parts are one group if more supported weight crosses their seam than chance would put
  there. Chance puts more between large parts, and more where the parts leak much to everything
  else: where all groups touch, touching means little. That is telling in a large set;
- how long the rung lasts.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from imgcluster.indexing import Array, look_up
from imgcluster.peaks.ladder import Ladder
from imgcluster.peaks.rungs import LOWEST_RESOLUTION, STEPS_PER_OCTAVE
from imgcluster.peaks.seams import Joins, Seams

_TINY = 1e-30
_LEAST_BAR = 1e-12  # Parts that no edge joins fail it.
_PURITY_SAMPLE = 4096
_MOST_OCTAVES = 3  # The last rung lasts for ever.


class Evidence:
    """What the rule asks of a ladder. None of it depends on the constants."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder, self._steps = ladder, list(pairwise(r.labels for r in ladder.rungs))
        resolutions = np.array([rung.resolution for rung in ladder.rungs])
        ticks = np.rint(STEPS_PER_OCTAVE * np.log2(resolutions[0] / resolutions))
        # For each rung, the one that holds an octave later, and the stakes joined until then.
        self.later = np.searchsorted(ticks, ticks + STEPS_PER_OCTAVE, "right") - 1
        volumes = ladder.edges.weights.sum(1)
        joined = np.cumsum([0, *(Joins.between(volumes, *s).stake.sum() for s in self._steps)])
        self.pace = joined[self.later] - joined
        # The same over two octaves: pieces of one group may also rest for one.
        ends = np.searchsorted(ticks, ticks + 2 * STEPS_PER_OCTAVE, "right") - 1
        seen = resolutions >= 4 * LOWEST_RESOLUTION
        self.lasting_pace = np.where(seen, (joined[ends] - joined) / 2, np.inf)

    @cached_property
    def seams(self) -> list[Seams]:
        """Those that each rung closes."""
        return [Seams.between(self.ladder.edges, *step) for step in self._steps]

    @cached_property
    def purity(self) -> Array:
        """For each rung: of the m − 1 nearest to a point in a group of m, the share that lie in it.

        Chance is taken off. Lists are short, so in a large group all of a list counts.
        """
        nearest, shares = self.ladder.nearest, []
        points = np.arange(0, len(nearest), max(1, len(nearest) // _PURITY_SAMPLE))
        for rung in self.ladder.rungs:
            own = rung.labels[points]
            inside = np.cumsum(look_up(rung.labels, nearest[points]) == own[:, None], 1)
            counted = (np.bincount(rung.labels)[own] - 1).clip(1, nearest.shape[1])
            shares.append(np.mean(inside[np.arange(len(points)), counted - 1] / counted))
        return np.array(shares) - self.ladder.pair_shares


class Rule(NamedTuple):
    lull: float = 0.45
    """In a lull, the pace of joining stays under this share of the highest so far."""
    luck: float = 8
    """Among k groups, a pace may be too low by this over k."""
    height: float = 0.94
    """A seam must clear a bar: height · size^growth · √(leak + crossing²)."""
    growth: float = 0.75
    caution: float = 45
    """Sizes are shares of a set that has this many points more. A few points show seams by luck."""
    small: float = 100
    """Among n points, purity has the weight small / (n + small)."""
    seam_weight: float = 0.3
    """The seams have the rest, times this."""
    octave_weight: float = 0.04
    doubt: float = 0.04
    """A rung whose merit is lower by this is e times less likely to be the right one."""

    def choose(self, evidence: Evidence, may_be_one: bool) -> int:
        """The position of the rung. One lump helps nobody, so it must be allowed."""
        if (lull := self.first_lull(evidence)) is not None:
            return lull
        ladder, balance = evidence.ladder, self.balance(evidence.seams)
        several = ladder.counts > 1
        if not several.any() or (may_be_one and not several[balance.argmax()]):
            return int(balance.argmax())
        share = self.small / (len(ladder.nearest) + self.small)
        merit = share * evidence.purity + (1 - share) * self.seam_weight * balance
        merit += self.octave_weight * np.minimum(ladder.lasting, _MOST_OCTAVES)
        chances = several * np.exp(np.minimum(merit - merit[several].max(), 0) / self.doubt)
        return int(np.argmax(several * (ladder.agreements @ chances)))

    def first_lull(self, evidence: Evidence) -> int | None:
        """The quietest rung of the first lull, if there is one."""
        pace, highest = evidence.pace, np.maximum.accumulate(evidence.pace)
        quiet = evidence.lasting_pace + self.luck / evidence.ladder.counts < self.lull * highest
        if not quiet.any():
            return None
        rung = int(quiet.argmax())
        while step := int(pace[rung : evidence.later[rung] + 1].argmin()):
            rung += step
        return rung

    def balance(self, steps: list[Seams]) -> Array:
        """For each rung, how far the joins up to it are in the right."""
        return np.cumsum([0, *(self.margins(s) @ s.joins.stake for s in steps)])

    def margins(self, seams: Seams) -> Array:
        """From -1, for a seam that surely parts two groups, to 1 for one that surely does not."""
        # The last two groups have nothing else to leak to, so a seam's own weight is noise too.
        noise, points = np.sqrt(seams.leak + seams.crossing**2), seams.joins.size * seams.n_points
        size = points / (seams.n_points + self.caution)
        forced = 1 + 1 / points  # A part of a few points cannot fill its lists from itself.
        bar = _LEAST_BAR + self.height * size**self.growth * noise * forced
        return np.tanh(np.log((seams.supported + _TINY) / bar))


RULE = Rule()


def count_groups(ladder: Ladder, may_be_one: bool) -> int:
    return ladder.rungs[RULE.choose(Evidence(ladder), may_be_one)].n_groups
