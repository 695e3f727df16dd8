"""Sort images into groups without labels.

Names are imported on first use, which keeps `imgcluster --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imgcluster.clusterer import ImageClusterer
    from imgcluster.errors import InputError, WeakStructureWarning
    from imgcluster.estimators.means import LDPSMeans, ldps_init
    from imgcluster.estimators.medoids import LDPSMedoids
    from imgcluster.folders import cluster_folder
    from imgcluster.graph.geodesics import geodesic_distances
    from imgcluster.graph.knn import knn_graph
    from imgcluster.output.scores import error_rate, false_association_rate, true_association_rate
    from imgcluster.peaks.paper import ldps
    from imgcluster.result import Result
    from imgcluster.similarity.published import cw_ssim, cw_ssim_matrix

__version__ = "0.6.0"

__all__ = [
    "ImageClusterer",
    "InputError",
    "LDPSMeans",
    "LDPSMedoids",
    "Result",
    "WeakStructureWarning",
    "cluster_folder",
    "cw_ssim",
    "cw_ssim_matrix",
    "error_rate",
    "false_association_rate",
    "geodesic_distances",
    "knn_graph",
    "ldps",
    "ldps_init",
    "true_association_rate",
]

_HOMES = {
    "clusterer": ["ImageClusterer"],
    "errors": ["InputError", "WeakStructureWarning"],
    "graph.geodesics": ["geodesic_distances"],
    "graph.knn": ["knn_graph"],
    "estimators.means": ["LDPSMeans", "ldps_init"],
    "estimators.medoids": ["LDPSMedoids"],
    "peaks.paper": ["ldps"],
    "folders": ["cluster_folder"],
    "result": ["Result"],
    "output.scores": ["error_rate", "false_association_rate", "true_association_rate"],
    "similarity.published": ["cw_ssim", "cw_ssim_matrix"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
