"""The rule for k: which rung of a ladder holds the groups. scripts/refit.py fits its constants.

As the resolution falls, the pieces of each group join quickly. Once the groups are whole, joining
dies down for a while. The first such *lull* is the answer.

Among few groups a lull may be luck, and loose groups show none. Then the *seams* decide. Two parts
are one group if more supported weight crosses their seam than chance would put there. Chance puts
more between large parts, and more where the parts leak much to everything else: where all groups
touch, touching means little.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from imgcluster.indexing import Array
from imgcluster.peaks.ladder import Ladder
from imgcluster.peaks.rungs import LOWEST_RESOLUTION, STEPS_PER_OCTAVE
from imgcluster.peaks.seams import Joins, Seams

_TINY = 1e-30
_LEAST_BAR = 1e-12  # Parts that no edge joins fail it.


class Evidence:
    """What the rule asks of a ladder. None of it depends on the constants."""

    def __init__(self, ladder: Ladder) -> None:
        self._edges, self._steps = ladder.edges, list(pairwise(r.labels for r in ladder.rungs))
        self.counts = np.array([rung.n_groups for rung in ladder.rungs])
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
        return [Seams.between(self._edges, *step) for step in self._steps]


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

    def choose(self, evidence: Evidence) -> int:
        """The position of the rung."""
        rung = self.first_lull(evidence)
        return self.best_seams(evidence.seams) if rung is None else rung

    def first_lull(self, evidence: Evidence) -> int | None:
        """The quietest rung of the first lull, if there is one."""
        pace, highest = evidence.pace, np.maximum.accumulate(evidence.pace)
        quiet = evidence.lasting_pace + self.luck / evidence.counts < self.lull * highest
        if not quiet.any():
            return None
        rung = int(quiet.argmax())
        while step := int(pace[rung : evidence.later[rung] + 1].argmin()):
            rung += step
        return rung

    def best_seams(self, steps: list[Seams]) -> int:
        """The rung up to which the joins are, on balance, most in the right."""
        return int(np.cumsum([0, *(self.margins(s) @ s.joins.stake for s in steps)]).argmax())

    def margins(self, seams: Seams) -> Array:
        """From -1, for a seam that surely parts two groups, to 1 for one that surely does not."""
        # The last two groups have nothing else to leak to, so a seam's own weight is noise too.
        noise, points = np.sqrt(seams.leak + seams.crossing**2), seams.joins.size * seams.n_points
        size = points / (seams.n_points + self.caution)
        forced = 1 + 1 / points  # A part of a few points cannot fill its lists from itself.
        bar = _LEAST_BAR + self.height * size**self.growth * noise * forced
        return np.tanh(np.log((seams.supported + _TINY) / bar))


RULE = Rule()


def count_groups(ladder: Ladder) -> int:
    return ladder.rungs[RULE.choose(Evidence(ladder))].n_groups
