"""k-means from local density peaks."""

import math
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin
from sklearn.utils.validation import check_is_fitted, validate_data

from imgcluster.estimators.base import LDPSEstimator
from imgcluster.peaks import selection
from imgcluster.peaks.core import OUTLIER_THRESHOLD
from imgcluster.peaks.selection import Proposal
from imgcluster.peaks.spaces import PointSpace
from imgcluster.runtime.indexing import Array

_SAMPLE_PER_CLUSTER = 20


class LDPSMeans(LDPSEstimator):
    """Deterministic k-means that finds k, its seeds and the outliers from local density peaks.

    Distances are Euclidean, so scale the features first. No n×n array is made.

    Parameters
    ----------
    n_clusters : int, optional
        k. If left out it is estimated, up to 2√n.
    outlier_threshold : float or None
        Points whose γ° is above this get the label -1 and do not move the centres. None keeps
        every point.
    preset : {"default", "paper"}
        By default LDPS proposes seeds at scales taken from the data, and silhouettes choose
        among them. "paper" searches the paper's grid for the largest τ*, in time n².
    bandwidth, radius : float, optional
        h and r as fractions of the largest distance d*. Giving either implies "paper".
    fourth_root : bool
        With "paper", use ρ̄ = (ρ/ρ*)^¼. The default preset always does.
    max_iter : int
        The most Lloyd iterations.

    Attributes
    ----------
    labels_, cluster_centers_, n_clusters_, n_iter_
        As in scikit-learn; an outlier's label is -1.
    inertia_ : float
        The sum of squared errors, without the outliers.
    seed_indices_ : ndarray
        The peaks that the iterations started from.
    gap_ : float
        τ*, the drop in γᶜ after those peaks.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        outlier_threshold: float | None = OUTLIER_THRESHOLD,
        preset: str = "default",
        bandwidth: float | None = None,
        radius: float | None = None,
        fourth_root: bool = False,
        max_iter: int = 300,
    ) -> None:
        self.n_clusters = n_clusters
        self.outlier_threshold = outlier_threshold
        self.preset = preset
        self.bandwidth = bandwidth
        self.radius = radius
        self.fourth_root = fourth_root
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X."""
        X = validate_data(self, X, dtype=[np.float64, np.float32])
        order = np.lexsort(X.T)  # Makes the result independent of the order of the rows.
        points = X[order]
        proposal, outliers = self._seed(points)
        kept = np.setdiff1d(np.arange(len(points)), outliers, assume_unique=True)
        seeds = points[proposal.seeds]
        lloyd = KMeans(len(seeds), init=seeds, n_init=1, max_iter=self.max_iter, tol=0)
        lloyd.fit(points[kept])
        self.labels_ = np.full(len(X), -1, np.int64)
        self.labels_[order[kept]] = lloyd.labels_
        self.cluster_centers_, self.inertia_ = lloyd.cluster_centers_, lloyd.inertia_
        self.n_clusters_, self.n_iter_ = len(seeds), lloyd.n_iter_
        self.seed_indices_, self.gap_ = order[proposal.seeds], proposal.gap
        return self

    def predict(self, X: Any) -> Array:
        """The nearest centre of each row. No row is called an outlier here."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return pairwise_distances_argmin(X, self.cluster_centers_)

    def _seed(self, points: Array) -> tuple[Proposal, Array]:
        """Seeds and outliers for rows in sorted order."""
        firsts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(1)])
        self._check_options(len(points), len(firsts))
        if self._literal:
            return self._literal_seeds(PointSpace(points))
        # Peaks are sought in a sample. Taking it along the leaves of a k-d tree keeps the
        # density far more evenly than a random one would.
        most = max(self.n_clusters or 0, selection.most_clusters(len(points)))
        step = max(1, math.floor(len(points) / max(1000, _SAMPLE_PER_CLUSTER * most)))
        chosen = KDTree(points, leafsize=2).indices[::step] if step > 1 else np.arange(len(points))
        if len(np.unique(np.searchsorted(firsts, chosen, "right"))) < (self.n_clusters or 0):
            chosen = firsts
        sample = points[chosen]
        space = PointSpace(sample)

        def two_nearest(seeds: Array, rounds: int = 1) -> Array:
            centers = sample[seeds].astype(np.float64)
            for _ in range(rounds):
                labels = KDTree(centers).query(sample)[1]
                counts = np.bincount(labels, minlength=len(centers))[:, None]
                sums = np.stack([np.bincount(labels, x, len(centers)) for x in sample.T], 1)
                np.divide(sums, counts, out=centers, where=counts > 0)
            return KDTree(centers).query(sample, 2)[0]

        def cost(seeds: Array) -> float:
            return float((two_nearest(seeds, rounds=3)[:, 0] ** 2).sum())

        lists = space.nearest(selection.neighbors_needed(space.n))
        proposal = selection.judged_seeds(
            space, lists, self.n_clusters, len(points), two_nearest, cost
        )
        self._warn_if_single(space, proposal)
        proposal = proposal._replace(seeds=chosen[proposal.seeds])
        return self._with_outliers(PointSpace(points), proposal)


def ldps_init(X: Any, n_clusters: int, random_state: Any = None) -> Array:
    """LDPS seeds for scikit-learn, as in `KMeans(8, init=ldps_init, n_init=1)`.

    `random_state` is accepted because KMeans passes it. The seeds do not depend on it.
    """
    model = LDPSMeans(n_clusters, outlier_threshold=None, max_iter=1).fit(X)
    return np.asarray(X)[model.seed_indices_]
