"""What LDPSMeans and LDPSMedoids share: their options, and how those lead to seeds."""

import warnings
from numbers import Real

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin

from imgcluster.errors import InputError, WeakStructureWarning, check_choice, check_count
from imgcluster.options import PRESETS
from imgcluster.peaks import selection
from imgcluster.peaks.paper import NO_PEAKS, grid_search, seeds_as_published
from imgcluster.peaks.selection import Proposal
from imgcluster.peaks.spaces import Space, TableSpace
from imgcluster.peaks.updates import nearest_seed
from imgcluster.runtime.indexing import Array


class LDPSEstimator(ClusterMixin, BaseEstimator):
    n_clusters: int | None
    bandwidth: float | None
    radius: float | None
    fourth_root: bool
    outlier_threshold: float | None
    preset: str
    max_iter: int

    @property
    def _literal(self) -> bool:
        """Whether scales are the paper's fractions of d*, which takes all pairwise distances."""
        return self.preset == "paper" or self.bandwidth is not None or self.radius is not None

    def _check_options(self, n_samples: int, n_distinct: int) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_count("max_iter", self.max_iter)
        threshold = self.outlier_threshold
        if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold <= 1):
            raise InputError(f"outlier_threshold must be in (0, 1] or None, not {threshold!r}.")
        if self.n_clusters is not None:
            check_count("n_clusters", self.n_clusters)
            if self.n_clusters > n_distinct:
                raise InputError(
                    f"n_clusters={self.n_clusters} is more than the {n_distinct} distinct points "
                    f"among n_samples={n_samples}. Ask for at most {n_distinct}."
                )

    def _literal_seeds(self, space: TableSpace) -> tuple[Proposal, Array]:
        """Seeds and outliers by the paper's Algorithms 2 and 3."""
        found = grid_search(space, self.bandwidth, self.radius, self.fourth_root, self.n_clusters)
        if self.n_clusters is None and not found.clear:
            warnings.warn(NO_PEAKS, WeakStructureWarning, stacklevel=3)
        seeds, outliers = seeds_as_published(found, self.n_clusters, self.outlier_threshold)
        return Proposal(seeds, found.gap_after(len(seeds)), found), outliers

    def _warn_if_single(self, space: Space, proposal: Proposal) -> None:
        if self.n_clusters is None and len(proposal.seeds) == 1 and space.n > 1:
            message = "No clear density peaks were found beyond one, so there is one cluster."
            warnings.warn(message, WeakStructureWarning, stacklevel=4)

    def _with_outliers(
        self, space: Space, proposal: Proposal, distances: Array | None = None
    ) -> tuple[Proposal, Array]:
        """The proposal and the outliers. Unless k is given, outliers alone make no cluster."""
        if self.outlier_threshold is None:
            return proposal, np.empty(0, np.intp)
        seeds = proposal.seeds
        found = selection.outlier_scale(space, len(seeds), distances)
        flagged = found.outliers(self.outlier_threshold)
        if self.n_clusters is None and np.isin(seeds, flagged).any():
            cells = np.delete(nearest_seed(space, seeds), selection.with_followers(found, flagged))
            seeds = seeds[np.isin(np.arange(len(seeds)), cells)] if (cells >= 0).any() else seeds
        outliers = selection.with_followers(found, np.setdiff1d(flagged, seeds))
        return proposal._replace(seeds=seeds), np.setdiff1d(outliers, seeds)
