"""Local density peaks searching (Li, Qiao and Zhang, arXiv:1611.06777), on any Space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgcluster.peaks.spaces import Space
from imgcluster.runtime.indexing import Array

OUTLIER_THRESHOLD = 0.95
# The paper gives no figure for a τ* that is "too small". Real clusters in the plane clear this.
CLEAR_GAP = 0.15

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Peaks:
    """What LDPS finds at one bandwidth and radius."""

    density: Array
    """ρ̄: each point's Gaussian density over the greatest, or the fourth root of that."""
    distinctiveness: Array
    """δˡ: the distance to the nearest denser point over the radius, and at most 1."""
    parents: Array
    """Each point's nearest denser point, or -1."""
    bandwidth: float
    """h. From `ldps`, it is a fraction of the largest finite distance d*."""
    radius: float
    """r, in the same unit as the bandwidth."""

    @cached_property
    def score(self) -> Array:
        """γᶜ: near 1 for a point that is both dense and distinctive."""
        return (1 - (1 - self.density) ** 2 / 2 - (1 - self.distinctiveness) ** 2 / 2) ** 2

    @cached_property
    def outlier_score(self) -> Array:
        """γ°: near 1 for a point that is distinctive but not dense."""
        return (1 - self.density**2 / 2 - (1 - self.distinctiveness) ** 2 / 2) ** 2

    @cached_property
    def _order(self) -> Array:
        return np.argsort(-self.score, kind="stable")

    @cached_property
    def gaps(self) -> Array:
        """τ: `gaps[k - 1]` is the drop in γᶜ after the k best points."""
        return -np.diff(self.score[self._order]) if len(self.score) > 1 else np.ones(1)

    @property
    def gap(self) -> float:
        """τ*: the largest drop in γᶜ."""
        return float(self.gaps.max())

    def gap_after(self, n_clusters: int) -> float:
        """The drop in γᶜ after `n_clusters` seeds, or 0 if they are all the points."""
        return float(self.gaps[n_clusters - 1]) if n_clusters <= len(self.gaps) else 0.0

    @property
    def clear(self) -> bool:
        """False where no clear peaks were found; the paper then reports k = -1."""
        return self.gap >= CLEAR_GAP

    @property
    def peaks(self) -> Array:
        """The points before the largest drop, best first. Their number is the estimate of k."""
        return self.seeds(int(self.gaps.argmax()) + 1)

    def seeds(self, n_clusters: int) -> Array:
        """The `n_clusters` points with the highest γᶜ, best first."""
        if not 1 <= n_clusters <= len(self._order):
            raise ValueError(f"n_clusters must be from 1 to {len(self._order)}, not {n_clusters}.")
        return self._order[:n_clusters]

    def outliers(self, threshold: float = OUTLIER_THRESHOLD) -> Array:
        """The points whose γ° is above `threshold`."""
        return np.flatnonzero(self.outlier_score > threshold)


@dataclass(frozen=True, eq=False)
class DensityTree:
    """Densities at one bandwidth, and each point's way uphill. It serves every radius."""

    density: Array
    parents: Array
    parent_distances: Array
    bandwidth: float

    @classmethod
    def of(cls, space: Space, density: Array, bandwidth: float) -> "DensityTree":
        # Rounding hides the order in which a space summed, so equal densities tie alike in all.
        density = (density / density.max()).astype(np.float32).astype(np.float64)
        rank = np.empty(space.n, np.int64)
        rank[np.argsort(-density, kind="stable")] = np.arange(space.n)
        return cls(density, *space.nearest_denser(rank), bandwidth)

    @classmethod
    def at_scale(cls, space: Space, distances: Array, neighbor: int) -> "DensityTree":
        """With the bandwidth at a typical point's distance to its `neighbor`-th neighbour.

        Densities are summed over `distances`, those to each point's nearest others.
        """
        distances = distances[:, : list_length(neighbor)]
        bandwidth = _typical_distance(distances, neighbor)
        return cls.of(space, 1 + gaussian_sums(distances, bandwidth), bandwidth)

    def peaks(self, radius: float, fourth_root: bool) -> Peaks:
        distinctiveness = np.minimum(self.parent_distances / max(radius, _TINY), 1)
        density = self.density**0.25 if fourth_root else self.density
        return Peaks(density, distinctiveness, self.parents, self.bandwidth, radius)


def gaussian_sums(distances: Array, bandwidth: float) -> Array:
    """Each row's sum of Gaussian kernels. The paper's constant factor cancels in ρ̄."""
    scaled = np.minimum(distances / np.float64(max(bandwidth, _TINY)), 30)
    return np.exp(-0.5 * scaled * scaled).sum(1)


def list_length(neighbor: int) -> int:
    """How many neighbours make up nearly all of a density at the `neighbor`-th one's scale."""
    return min(4 * neighbor + 20, 200)


def _typical_distance(distances: Array, neighbor: int) -> float:
    """The median distance to the `neighbor`-th neighbour, passing over copies and unreachables."""
    usable = np.isfinite(distances) & (distances > 0)
    column = min(neighbor, distances.shape[1]) - 1
    for values in (distances[:, column][usable[:, column]], distances[usable]):
        if len(values):
            return float(np.median(values))
    return 1.0
