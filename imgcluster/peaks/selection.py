"""Seeds for general data: LDPS proposes them at scales taken from the data, and a judge picks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from imgcluster.peaks.core import CLEAR_GAP, DensityTree, Peaks, list_length
from imgcluster.peaks.spaces import Space
from imgcluster.peaks.updates import nearest_seed
from imgcluster.runtime.indexing import Array

Lists = tuple[Array, Array]  # Each point's nearest others, and the distances to them.

_SCALES = (5, 10, 20, 40, 80)  # Bandwidths, as the distance to that many neighbours.
_RADII = (1.5, 3, 6, 12, 24)  # In bandwidths.
_DENSITY_NEIGHBOR = 20
_BORDER_NEIGHBORS = 10
_GAP_WEIGHT = 1 / 3
_FULL_CONTRAST = 0.7  # In two or three dimensions, the first neighbour is 70% nearer than the 20th.
_EVENNESS_WEIGHT = 4 / 3
_VALLEY = 0.7  # A border with at most this share of its cluster's density is a real one.
_NO_VALLEY = 0.95  # With this share, it only cuts up one cloud.


class Proposal(NamedTuple):
    seeds: Array
    gap: float
    found: Peaks


def judged_seeds(
    space: Space,
    lists: Lists,
    n_clusters: int | None,
    n_samples: int,
    two_nearest: Callable[[Array], Array],
    cost: Callable[[Array], float],
) -> Proposal:
    """The best of LDPS's proposals: by silhouette, or by `cost` when k is given."""
    proposals = propose(space, lists[1], n_clusters, most_clusters(n_samples))
    if n_clusters is None:
        return choose_count(space, proposals, lists, two_nearest)
    return min(proposals, key=lambda proposal: np.float32(cost(proposal.seeds)))


def propose(space: Space, distances: Array, n_clusters: int | None, most: int) -> list[Proposal]:
    """Distinct seed sets, each with the widest gap in γᶜ at which it was seen.

    Without `n_clusters`, every scale proposes the seeds before its three widest gaps, up to
    `most` of them, and as many as there are unconnected parts.
    `distances` are those to each point's `neighbors_needed` nearest others.
    """
    proposals: dict[bytes, Proposal] = {}
    for scale in _scales(space.n):
        density_tree = DensityTree.at_scale(space, distances, scale)
        for radius in _RADII:
            found = density_tree.peaks(radius * density_tree.bandwidth, fourth_root=True)
            widest = np.argsort(-found.gaps[1:most], kind="stable")[:3] + 2
            parts = min(most, int((found.parents < 0).sum()))
            for k in [n_clusters] if n_clusters else [1, parts, *widest]:
                proposal = Proposal(found.seeds(k), found.gap_after(k), found)
                key = np.sort(proposal.seeds).tobytes()
                if key not in proposals or proposal.gap > proposals[key].gap:
                    proposals[key] = proposal
    return sorted(proposals.values(), key=lambda proposal: -proposal.gap)


def _scales(n: int) -> list[int]:
    return [scale for scale in _SCALES if scale <= n // 4] or [max(1, n // 4)]


def neighbors_needed(n: int) -> int:
    return max(1, min(n - 1, list_length(_scales(n)[-1])))


def most_clusters(n: int) -> int:
    """The largest k considered when it is not given. Silhouettes tend to 1 as k nears n."""
    return max(1, min(n // 2, int(2 * math.sqrt(n))))


def choose_count(
    space: Space,
    proposals: list[Proposal],
    lists: Lists,
    two_nearest: Callable[[Array], Array],
) -> Proposal:
    """The proposal with the best silhouette and gap, or one cluster if none is clear.

    `lists` are each point's nearest others. `two_nearest` gives each point's distances to its two
    nearest centres, after one update from the given seeds. Those are capped at half the data's
    radius, or parts that the graph does not connect would score perfectly and never be split.
    """
    best = next(p for p in proposals if len(p.seeds) == 1)
    cap = space.assign(np.flatnonzero(best.found.parents < 0), 1)[1].max() / 2

    def merit(proposal: Proposal) -> float:
        own, other = np.minimum(two_nearest(proposal.seeds), cap or 1.0).T
        silhouette = np.mean((other - own) / np.maximum(other, 1e-30))
        return float(np.float32(silhouette + _GAP_WEIGHT * proposal.gap))

    least_gap, highest = _clear_gap(lists[1]), -np.inf
    parts = int((best.found.parents < 0).sum())
    several = (p for p in proposals if len(p.seeds) > 1)
    clear = [(merit(p), p) for p in several if p.gap >= least_gap or len(p.seeds) == parts]
    for value, proposal in sorted(clear, key=lambda pair: -pair[0]):
        if value <= highest:
            break
        # Silhouettes also reward cutting an even curve into pieces, though no valley parts them.
        ratios, sizes = _border_densities(nearest_seed(space, proposal.seeds), *lists)
        bordered = ratios > 0
        even = _mean(ratios[bordered], sizes[bordered]) if bordered.any() else 0.0
        value -= _EVENNESS_WEIGHT * max(0.0, even - _VALLEY)
        if value > highest and even < _NO_VALLEY:
            best, highest = proposal, value
    return best


def _local_scale(distances: Array) -> Array:
    """Each point's distance to a fixed neighbour, or to its last if it has fewer."""
    return distances[:, :_DENSITY_NEIGHBOR][:, -1]


def _clear_gap(distances: Array) -> float:
    """In many dimensions all distances grow alike, and every gap in γᶜ shrinks with their range."""
    first, last = distances[:, 0], _local_scale(distances)
    usable = np.isfinite(last) & (last > 0)
    contrast = 1 - np.median(first[usable] / last[usable]) if usable.any() else 1
    return CLEAR_GAP * min(1, float(contrast) / _FULL_CONTRAST)


def evenness(labels: Array, indices: Array, distances: Array) -> float:
    """The density at the clusters' borders over that inside them, from 0 to 1."""
    return _mean(*_border_densities(labels, indices, distances))


def _mean(values: Array, weights: Array) -> float:
    return float(np.float32(np.average(values, weights=weights)))


def _border_densities(labels: Array, indices: Array, distances: Array) -> tuple[Array, Array]:
    """Each cluster's evenness, which is 0 if it has no border, and its size."""
    known, near = labels >= 0, indices[:, :_BORDER_NEIGHBORS]
    border = ((labels[near] != labels[:, None]) & (near >= 0)).any(1)[known]
    density = 1 / np.maximum(_local_scale(distances)[known], 1e-30)
    labels, sizes = labels[known], np.bincount(labels[known])
    at_border = np.bincount(labels, density * border) / np.maximum(np.bincount(labels, border), 1)
    ratios = at_border * sizes / np.maximum(np.bincount(labels, density), 1e-30)
    return np.minimum(ratios, 1), sizes


def outlier_scale(space: Space, n_clusters: int, distances: Array | None = None) -> Peaks:
    """LDPS at a scale well inside a cluster. At the scale of whole clusters, outliers blend in."""
    scale = max(1, min(max(20, space.n // (6 * n_clusters)), _scales(space.n)[-1]))
    if distances is None:
        distances = space.nearest(max(1, min(space.n - 1, list_length(scale))))[1]
    density_tree = DensityTree.at_scale(space, distances, scale)
    return density_tree.peaks(_RADII[0] * density_tree.bandwidth, fourth_root=False)


def with_followers(found: Peaks, outliers: Array) -> Array:
    """Add the points whose nearest denser point is an outlier.

    Of two outliers side by side, only the denser one is distinctive.
    """
    return np.union1d(outliers, np.flatnonzero(np.isin(found.parents, outliers)))
