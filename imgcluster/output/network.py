"""The neighbour graph, for networkx and for tools that read GraphML."""

from pathlib import Path

import networkx
import numpy as np

from imgcluster.archive import atomic_file
from imgcluster.reading.names import printable
from imgcluster.result import Result


def neighbor_graph(result: Result) -> networkx.Graph:
    graph = networkx.Graph()
    medoids = set(result.medoid_indices.tolist())
    for node, (path, label) in enumerate(zip(result.paths, result.labels.tolist(), strict=True)):
        graph.add_node(node, path=path, cluster=label, is_medoid=node in medoids)
    known = result.per_image.neighbors >= 0
    edges = np.nonzero(known)[0], result.per_image.neighbors[known]
    distances = result.per_image.neighbor_distances[known]
    graph.add_weighted_edges_from(
        zip(*(part.tolist() for part in (*edges, distances)), strict=True), weight="distance"
    )
    return graph


def write_graphml(result: Result, path: Path) -> None:
    graph = neighbor_graph(result)
    for _, attributes in graph.nodes(data=True):
        attributes["path"] = printable(attributes["path"])  # XML cannot hold control characters.
    with atomic_file(path) as file:
        networkx.write_graphml(graph, file)
