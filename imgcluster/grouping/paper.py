"""Groups by the method as it was published."""

import numpy as np

from imgcluster.graph import knn
from imgcluster.graph.geodesics import geodesic_distances
from imgcluster.grouping.groups import Grouping, Groups, Terrain, bridged_graph
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.confidence import assess
from imgcluster.peaks.core import OUTLIER_THRESHOLD
from imgcluster.peaks.ladder import Ladder
from imgcluster.peaks.paper import grid_search
from imgcluster.peaks.spaces import GraphSpace, TableSpace
from imgcluster.peaks.updates import attach_unreached, k_medoids

_PAPER_NEIGHBORS = 3
_PAPER_ROUNDS = 100


def group_as_published(near: Neighborhood, n_clusters: int | None, with_outliers: bool) -> Grouping:
    """LDPS-medoids on raw geodesics, with the scales that give the largest τ*."""
    lists = near.links[:, :_PAPER_NEIGHBORS], near.link_distances[:, :_PAPER_NEIGHBORS]
    space = TableSpace.of(geodesic_distances(knn.from_lists(*lists)))
    found = grid_search(space, None, None, False, n_clusters)
    seeds = found.peaks if n_clusters is None else found.seeds(n_clusters)
    outliers = np.setdiff1d(found.outliers(OUTLIER_THRESHOLD if with_outliers else np.inf), seeds)
    labels, medoids, _ = k_medoids(space, seeds, outliers, _PAPER_ROUNDS)
    graph = bridged_graph(near)
    attach_unreached(GraphSpace(graph), labels)
    ladder = Ladder(near.links, near.link_distances, graph)
    assessment, distances = assess(ladder, labels, len(seeds)), space.assign(medoids, 1)[1][:, 0]
    labels[outliers], distances[outliers], assessment.confidence[outliers] = -1, np.inf, 0
    groups = Groups(
        Terrain(near, ladder, len(seeds)),
        labels,
        distances,
        medoids,
        seeds,
        assessment,
        seeds[:0],
    )
    return Grouping([groups], 0, found, near.points, found.clear or bool(n_clusters))
