"""Groups by the method as it was published."""

import numpy as np

from imgcluster.graph import knn
from imgcluster.graph.geodesics import geodesic_distances
from imgcluster.grouping.groups import ClusteredGraph, Grouping, Groups, bridged_graph, by_count
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.confidence import assess
from imgcluster.peaks.core import OUTLIER_THRESHOLD
from imgcluster.peaks.hierarchy import Hierarchy
from imgcluster.peaks.medoids import Clustering
from imgcluster.peaks.paper import grid_search, seeds_as_published
from imgcluster.peaks.spaces import GraphSpace, TableSpace
from imgcluster.peaks.updates import attach_unreached, k_medoids

_PAPER_NEIGHBORS = 3
_PAPER_ROUNDS = 100


def group_as_published(near: Neighborhood, n_clusters: int | None, with_outliers: bool) -> Grouping:
    """LDPS-medoids on raw geodesics, with the scales that give the largest τ*."""
    lists = near.links[:, :_PAPER_NEIGHBORS], near.link_distances[:, :_PAPER_NEIGHBORS]
    space = TableSpace.of(geodesic_distances(knn.from_lists(*lists)))
    found = grid_search(space, None, None, False, n_clusters)
    threshold = OUTLIER_THRESHOLD if with_outliers else None
    seeds, outliers = seeds_as_published(found, n_clusters, threshold)
    labels, medoids, _ = k_medoids(space, seeds, outliers, _PAPER_ROUNDS)
    graph = bridged_graph(near)
    attach_unreached(GraphSpace(graph), labels)
    hierarchy = Hierarchy(near.links, near.link_distances, graph)
    assessment = assess(hierarchy, labels, len(seeds))
    distances = space.assign(medoids, 1)[1][:, 0]
    labels[outliers], distances[outliers], assessment.confidence[outliers] = -1, np.inf, 0
    groups = Groups(
        clustered=ClusteredGraph(near, Clustering(hierarchy, len(seeds))),
        labels=labels,
        distances=distances,
        medoids=medoids,
        peaks=seeds,
        assessment=assessment,
        singletons=seeds[:0],
    )
    return Grouping(
        levels=by_count([groups]),
        k=n_clusters or len(seeds),
        decision=found,
        decided=near.points,
        has_peaks=found.clear or bool(n_clusters),
    )
