"""The neighbour graph, for networkx and for tools that read GraphML."""

import io
from pathlib import Path

import networkx
import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.reading.names import printable
from imgcluster.store.archive import atomic_file


def neighbor_graph(result: Findings) -> networkx.Graph:
    graph = networkx.Graph()
    medoids = set(result.medoid_indices.tolist())
    for node, (path, label) in enumerate(zip(result.paths, result.labels.tolist(), strict=True)):
        graph.add_node(node, path=path, cluster=label, is_medoid=node in medoids)
    if result.model is None:
        return graph
    known = result.model.neighbors >= 0
    edges = np.nonzero(known)[0], result.model.neighbors[known]
    distances = result.model.neighbor_distances[known]
    graph.add_weighted_edges_from(
        zip(*(part.tolist() for part in (*edges, distances)), strict=True), weight="distance"
    )
    return graph


def write_graphml(result: Findings, path: Path) -> None:
    graph = neighbor_graph(result)
    for _, attributes in graph.nodes(data=True):
        attributes["path"] = printable(attributes["path"])  # XML cannot hold control characters.
    networkx.write_graphml(graph, text := io.BytesIO())
    with atomic_file(path) as file:  # networkx writes Python's booleans, which are not XML's.
        file.write(text.getvalue().replace(b">True<", b">true<").replace(b">False<", b">false<"))
