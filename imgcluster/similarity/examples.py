"""The shares of the cues, refitted to images whose names are known."""

import numpy as np

from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cue import Cue

# Without examples the shares stay as the set gave them. This is how far, as a natural logarithm,
# the examples are expected to move one.
_DOUBT = 1.5
_LEAST_START = 0.02
_LOG_BOUNDS = (-8.0, 4.0)


def shares_from_examples(
    tables: dict[Cue, Array], name_ids: Array, start: dict[Cue, float]
) -> dict[Cue, float]:
    """The shares under which each example is likeliest to pick a neighbour of its own name.

    This is neighbourhood components analysis (Goldberger et al., 2004) with a weight for each cue.
    `tables` hold the examples' distances, each in units of its standard deviation.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp

    others = ~np.eye(len(name_ids), dtype=bool)
    same = (name_ids[:, None] == name_ids) & others
    asked = same.any(1)
    if len(tables) < 2 or not asked.any() or same.sum() == others.sum():
        return start
    stack, same, others = np.stack([t[asked] for t in tables.values()]), same[asked], others[asked]
    prior = np.log([start.get(cue, 0) + _LEAST_START for cue in tables])

    def cost(logs: Array) -> tuple[float, Array]:
        moves, nearness = (
            logs - prior - np.mean(logs - prior),
            -np.tensordot(np.exp(logs), stack, 1),
        )
        value, slopes = moves @ moves / 2 / _DOUBT**2, moves / _DOUBT**2
        for sign, among in ((1, others), (-1, same)):
            masked = np.where(among, nearness, -np.inf)
            totals = logsumexp(masked, 1, keepdims=True)
            value += sign * totals.sum()
            slopes -= sign * np.exp(logs) * np.tensordot(stack, np.exp(masked - totals))
        return value, slopes

    # From a start at which the wrong cue leads, all weights would only fade. So each leads once.
    starts = [prior + 1, *(np.where(np.eye(len(prior)), 1, np.log(_LEAST_START)))]
    tries = (minimize(cost, start, jac=True, bounds=[_LOG_BOUNDS] * len(prior)) for start in starts)
    weights = np.exp(min(tries, key=lambda found: found.fun).x)
    return dict(zip(tables, (weights / weights.sum()).tolist(), strict=True))
