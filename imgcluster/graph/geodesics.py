"""All distances along a graph, as a dense matrix."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from imgcluster.graph.knn import checked_graph
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.memory import require_dense
from imgcluster.runtime.progress import tracked_slices


def geodesic_distances(graph: Any) -> Array:
    """All shortest-path lengths in a sparse graph, with inf between its components."""
    graph = checked_graph(graph)
    n = graph.shape[0]
    require_dense(
        n, 8, 'LDPSMedoids(metric="precomputed") takes the sparse graph itself and needs none.'
    )
    out = np.empty((n, n))
    for part in tracked_slices(n, 128, "Measuring paths"):
        out[part] = dijkstra(graph, indices=np.arange(n)[part])
    return out
