"""Which numbers of groups are offered beside the chosen one."""

import math
from itertools import pairwise

import numpy as np

from imgcluster.graph.weights import starts_of
from imgcluster.peaks.hierarchy import Hierarchy

# One level is offered from each of these ranges, in octaves of k away from the chosen one.
_OCTAVES = (0.05, 0.5, 1, 1.5, 2, 3, np.inf)
_LARGEST_STEP = 2.5

# A partition is clear if this share of the weight stays inside its groups, and if those that agree
# with it this well hold for this many octaves of resolution.
_CLEAR_INSIDE = 0.95
_ALIKE = 0.9
_CLEAR_OCTAVES = 2


def counts_around(hierarchy: Hierarchy, n_groups: int) -> set[int]:
    """This number of groups, and that of the most persistent partition in each range around it."""
    counts, offered = hierarchy.counts, {n_groups}
    octaves = np.log2(counts / n_groups)
    for side in (octaves, -octaves):
        for low, high in pairwise(_OCTAVES):
            if (inside := (side >= low) & (side < high)).any():
                offered.add(int(counts[inside][hierarchy.persistence[inside].argmax()]))
    return offered


def missing_counts(offered: set[int], start: int = 1) -> list[int]:
    """What must be added so that the levels run from `start` up, with no large step."""
    counts = {start, *offered} | ({2} if start < 2 < max(offered) else set())
    for low, high in pairwise(sorted(counts)):
        # Each step is taken from a whole number, so that rounding cannot make one too large.
        while high > _LARGEST_STEP * low:
            steps = math.ceil(math.log(high / low, _LARGEST_STEP))
            low = min(math.ceil(low * (high / low) ** (1 / steps)), int(_LARGEST_STEP * low))
            counts.add(low)
    return sorted(counts - offered)


def other_clear_count(hierarchy: Hierarchy, n_groups: int) -> int | None:
    """That of the most persistent clear partition with at least twice or half as many groups."""
    weights, counts = hierarchy.edges.weights, hierarchy.counts
    persistence = (hierarchy.agreements > _ALIKE) @ hierarchy.persistence
    far = (np.abs(np.log2(counts / n_groups)) >= 1) & (counts > 1) & (persistence >= _CLEAR_OCTAVES)
    for at in np.argsort(-hierarchy.persistence, kind="stable"):
        if far[at]:
            labels = hierarchy.partitions[at].labels
            inside = labels[starts_of(weights)] == labels[weights.indices]
            if weights.data[inside].sum() >= _CLEAR_INSIDE * weights.data.sum():
                return int(counts[at])
    return None
