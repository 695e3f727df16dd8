"""k-medoids from local density peaks, under any distance."""

from collections.abc import Callable
from functools import cache, partial
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.utils.validation import check_is_fitted, validate_data

from imgcluster.errors import InputError, check_choice, check_count
from imgcluster.estimators.base import LDPSEstimator
from imgcluster.graph import knn
from imgcluster.graph.geodesics import geodesic_distances
from imgcluster.options import MOST_NEIGHBORS
from imgcluster.peaks import selection
from imgcluster.peaks.core import OUTLIER_THRESHOLD
from imgcluster.peaks.medoids import Clustering, Medoids, from_seeds, seeds_by_gap
from imgcluster.peaks.selection import Lists, Proposal
from imgcluster.peaks.spaces import GraphSpace, PointSpace, Space, TableSpace
from imgcluster.runtime.indexing import Array

JUDGES = ("auto", "gap", "seams")

_Proposer = Callable[[int | None], Proposal]  # The gap's best seeds for a k, or for any.

_OPTIONAL_STATE = ("cluster_centers_", "_points", "_metric_options", "ladder_", "n_found_")
_KEPT_MATRIX = 5000  # Up to this many points, a metric is evaluated once and kept.


class LDPSMedoids(LDPSEstimator):
    """Deterministic k-medoids that finds k, its seeds and the outliers from local density peaks.

    Parameters
    ----------
    n_clusters : int, optional
        k. If left out it is estimated; by the gap, up to 2√n.
    metric : str or callable
        Any metric of `scipy.spatial.distance.cdist`, a function of two rows, or "precomputed".
        Precomputed input is a square distance matrix, which may hold inf, or a sparse graph,
        whose shortest paths are then the distances.
    n_neighbors, epsilon : optional
        Give one to use manifold distances: shortest paths on the graph that joins each point to
        its `n_neighbors` (the paper's t) nearest, or to all within `epsilon`.
    judge : {"auto", "gap", "seams"}
        What decides the groups. "gap" takes the seeds before a wide gap in γᶜ that have the best
        silhouette, and each point joins its nearest medoid; it suits compact clusters. "seams"
        joins LDPS's many small cells wherever the neighbour graph does not part them; it suits
        images, and groups that are long and bent. "auto" takes "seams" only on a graph, and only
        where those cuts are real borders that part more groups than the gap does. A given k
        must also be nearer to their number than to the gap's.
    outlier_threshold, preset, bandwidth, radius, fourth_root, max_iter
        As in `LDPSMeans`. On a graph, "paper" needs a dense n×n matrix.

    Attributes
    ----------
    labels_, medoid_indices_, n_clusters_, n_iter_
        An outlier's label is -1. A part of the graph without a medoid joins the cluster of the
        nearest point outside it, or the smallest cluster if no finite distance leads out.
    cluster_centers_ : ndarray
        The medoids' rows; absent for precomputed input.
    inertia_ : float
        The sum of the finite distances to the medoids, without the outliers.
    judge_ : str
        The judge that was used.
    ladder_, n_found_, to_medoid_
        Free to change: every grouping that the cuts gave, the rule's own k,
        and each point's distance to its medoid.
    seed_indices_, gap_
        As in `LDPSMeans`.
    """

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        metric: str | Callable[[Array, Array], float] = "euclidean",
        n_neighbors: int | None = None,
        epsilon: float | None = None,
        judge: str = "auto",
        outlier_threshold: float | None = OUTLIER_THRESHOLD,
        preset: str = "default",
        bandwidth: float | None = None,
        radius: float | None = None,
        fourth_root: bool = False,
        max_iter: int = 100,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.n_neighbors = n_neighbors
        self.epsilon = epsilon
        self.judge = judge
        self.outlier_threshold = outlier_threshold
        self.preset = preset
        self.bandwidth = bandwidth
        self.radius = radius
        self.fourth_root = fourth_root
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        given = self.metric == "precomputed"
        tags.input_tags.pairwise = tags.input_tags.sparse = tags.input_tags.positive_only = given
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, or the points whose distances it holds."""
        for name in _OPTIONAL_STATE:  # Not every fit sets these.
            self.__dict__.pop(name, None)
        X = self._validated(X, reset=True)
        check_choice("judge", self.judge, JUDGES)
        direct, graph = self._geometry(X)
        space = direct if graph is None else GraphSpace(graph)
        count = MOST_NEIGHBORS if self.judge == "seams" else selection.neighbors_needed(space.n)
        lists = space.nearest(max(1, min(max(count, MOST_NEIGHBORS), space.n - 1)))
        self._check_options(space.n, _count_distinct(space, lists[1]))
        by_gap = cache(partial(seeds_by_gap, space, lists))  # Picking a judge may ask too.
        clustering = self._clustering(graph, lists, by_gap)
        self.judge_, self._on_graph = "seams" if clustering else "gap", graph is not None
        if clustering:
            found, outliers = self._fit_by_seams(clustering, direct, space)
        else:
            found, outliers = self._fit_by_gap(direct, space, graph, lists, by_gap)

        self._nearest_label, self.to_medoid_ = found.labels, found.distances
        self.medoid_indices_, self.seed_indices_ = found.medoids, found.seeds
        self.labels_, self.n_clusters_ = found.labels.copy(), len(found.medoids)
        self.labels_[outliers] = -1
        counted = (self.labels_ >= 0) & np.isfinite(found.distances)
        self.inertia_ = float(found.distances[counted].sum())
        if self.metric != "precomputed":
            self.cluster_centers_ = X[found.medoids]
        return self

    def _clustering(
        self, graph: sparse.csr_array | None, lists: Lists, by_gap: _Proposer
    ) -> Clustering | None:
        """None if the judge is "gap"."""
        if self._literal or self.judge == "gap" or (self.judge == "auto" and graph is None):
            return None
        clustering = Clustering.of(lists, graph, may_be_one=True)
        self.ladder_, self.n_found_ = clustering
        if self.judge == "seams":
            return clustering
        wins = clustering.beats_gap(lists, lambda: len(by_gap(None).seeds), self.n_clusters)
        return clustering if wins else None

    def _fit_by_seams(
        self, clustering: Clustering, direct: Space, space: Space
    ) -> tuple[Medoids, Array]:
        hierarchy, k = clustering.hierarchy, self.n_clusters or clustering.n_found
        if k < hierarchy.partitions[-1].n_groups and direct is not space:
            hierarchy.add_bridges(direct)
        found = clustering.medoids(hierarchy.labels_for(k).astype(np.int64))
        self.gap_, self.n_iter_ = hierarchy.overview(k).gap_after(k), len(hierarchy.partitions)
        if self.outlier_threshold is None:
            return found, np.empty(0, np.intp)
        peaks = selection.outlier_scale(space, k)
        flagged = selection.with_followers(peaks, peaks.outliers(self.outlier_threshold))
        return found, np.setdiff1d(flagged, found.medoids)

    def _fit_by_gap(
        self,
        direct: Space,
        space: Space,
        graph: sparse.csr_array | None,
        lists: Lists,
        by_gap: _Proposer,
    ) -> tuple[Medoids, Array]:
        if self._literal:
            space = direct if graph is None else TableSpace.of(geodesic_distances(graph))
            assert isinstance(space, TableSpace)
            proposal, outliers = self._literal_seeds(space)
        else:
            proposal = by_gap(self.n_clusters)
            self._warn_if_single(space, proposal)
            proposal, outliers = self._with_outliers(space, proposal, lists[1])
        found, self.n_iter_ = from_seeds(space, direct, proposal.seeds, outliers, self.max_iter)
        self.gap_ = proposal.gap
        return found, outliers

    def predict(self, X: Any) -> Array:
        """The nearest medoid of each row, or -1 if none is at a finite distance.

        With "precomputed", X holds the distances to the fitted points, a row for each new one.
        """
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        labels = np.empty(X.shape[0], np.int64)
        for part in knn.row_parts(X.shape[0], len(self.labels_)):
            table = self._distances_to_fitted(X[part])
            nearest = table.argmin(1)
            if self.judge_ == "seams":  # A cluster may be bent around another's medoid.
                labels[part] = self._nearest_label[nearest]
            elif self._on_graph:  # Step to a neighbour, and go on along the graph from there.
                paths = np.where(self._linked(table, nearest), table + self.to_medoid_, np.inf)
                nearest = np.where(np.isfinite(paths.min(1)), paths.argmin(1), nearest)
                labels[part] = self._nearest_label[nearest]
            else:
                direct = table[:, self.medoid_indices_]
                reached = np.isfinite(direct.min(1))
                labels[part] = np.where(reached, direct.argmin(1), self._nearest_label[nearest])
            labels[part][np.isinf(table.min(1))] = -1
        return labels

    def _validated(self, X: Any, reset: bool) -> Any:
        given = self.metric == "precomputed"
        return validate_data(
            self,
            X,
            dtype=[np.float64, np.float32],
            accept_sparse=["csr"] if given else False,
            ensure_all_finite=not given,
            reset=reset,
        )

    def _geometry(self, X: Any) -> tuple[Space, sparse.csr_array | None]:
        """The distances as given, and the graph to measure along, if there is one."""
        if self.n_neighbors is not None and self.epsilon is not None:
            raise InputError("Give n_neighbors or epsilon, not both.")
        graph = knn.checked_graph(X) if sparse.issparse(X) else None
        direct = self._table(X) if graph is None else GraphSpace(graph)
        if self.n_neighbors is not None:
            check_count("n_neighbors", self.n_neighbors)
            graph = knn.from_lists(*direct.nearest(min(self.n_neighbors, direct.n)))
        elif self.epsilon is not None:
            if not (isinstance(self.epsilon, Real) and self.epsilon > 0):
                raise InputError(f"epsilon must be a positive distance, not {self.epsilon!r}.")
            graph = _within(direct, self.epsilon)
        return direct, graph

    def _table(self, X: Array) -> TableSpace:
        if self.metric == "precomputed":
            return TableSpace.of(knn.checked_distances(X))
        self._points, self._metric_options = X.copy(), {}
        # SciPy would estimate these anew from whichever rows it is handed.
        if self.metric == "seuclidean":
            self._metric_options = {"V": X.var(0, ddof=1, dtype=np.float64)}
        elif self.metric == "mahalanobis":
            self._metric_options = {"VI": np.linalg.pinv(np.atleast_2d(np.cov(X.T)))}
        if self.metric == "euclidean":
            return PointSpace(X)
        if len(X) <= _KEPT_MATRIX:
            return TableSpace.of(self._distances_to_fitted(X))
        return TableSpace(len(X), lambda part: self._distances_to_fitted(X[part]))

    def _distances_to_fitted(self, X: Any) -> Array:
        if sparse.issparse(X):
            entries, table = X.tocoo(), np.full(X.shape, np.inf)
            table[entries.row, entries.col] = entries.data
        elif self.metric == "precomputed":
            table = X
        else:
            table = cdist(X, self._points, self.metric, **self._metric_options)
        knn.check_values(table)
        return table

    def _linked(self, table: Array, nearest: Array) -> Array:
        """Which fitted points each new point would be joined to."""
        if self.n_neighbors is not None:
            count = min(self.n_neighbors, table.shape[1])
            return table <= np.partition(table, count - 1, axis=1)[:, count - 1 : count]
        least = table[np.arange(len(table)), nearest, None]
        return table <= np.maximum(self.epsilon or np.inf, least)


def _count_distinct(space: Space, distances: Array) -> int:
    if (distances[:, 0] > 0).all():
        return space.n
    return int((space.nearest_denser(np.arange(space.n))[1] > 0).sum())


def _within(space: Space, epsilon: float) -> sparse.csr_array:
    everyone, edges = np.arange(space.n), []
    for part in knn.row_parts(space.n):
        table = space.between(everyone[part], everyone)
        row, column = np.nonzero(table <= epsilon)
        edges.append((row + part.start, column, table[row, column]))
    return knn.undirected(space.n, *map(np.concatenate, zip(*edges, strict=True)))
