"""Whether the groups deserve a warning, and what to try then."""

import numpy as np

from imgcluster.grouping.findings import Findings, would_gain_from_photos
from imgcluster.grouping.groups import Grouping
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.networks.weights import DINOV2_BASE, DINOV2_SMALL, EFFICIENTNET
from imgcluster.peaks.paper import NO_PEAKS

_WEAK_CONTRAST = 0.68
_WEAK_SEPARATION = 0.8
_BETTER_NETWORK = {EFFICIENTNET.name: DINOV2_SMALL.name, DINOV2_SMALL.name: DINOV2_BASE.name}


def warning_for(findings: Findings, near: Neighborhood, grouping: Grouping) -> str:
    if grouping.by_picture or (findings.words and all(findings.names)):
        return ""
    weakness = _weakness(findings, near) if grouping.has_peaks else NO_PEAKS
    if weakness and findings.words:
        return "The groups that have no name are weak. List more words, or try another level."
    return weakness and f"{weakness} {_remedy(findings)}"


def _remedy(findings: Findings) -> str:
    if findings.uses_embeddings:
        return "Try another level, or embeddings from another model."
    if findings.settings.photos:
        network = _BETTER_NETWORK.get(findings.settings.network, "FILE.onnx")
        return f"Try another level, --faces for people, or a stronger network: --network {network}."
    if would_gain_from_photos(findings):
        return (
            "These look like ordinary photos, which shape, texture and colour do not tell apart. "
            "Try --photos (photos=True in Python), or --faces for people. Each needs its extra, "
            'as from pip install ".[photos]" in a clone.'
        )
    return (
        "Shape, texture and colour say how an image looks, not what it shows. Try --photos for "
        "ordinary photos, --faces for people, your own --embeddings, or another level."
    )


def _weakness(findings: Findings, near: Neighborhood) -> str:
    members = findings.labels[findings.labels >= 0]
    # For faces a known distance decides, and a cluster for each picture is no guess either.
    if findings.settings.faces or findings.n_clusters >= len(near.points):
        return ""
    if np.isfinite(near.one_off_distance) and len(members) < len(findings.labels):
        return "Many images match no other closely, and are outliers. Other levels group them too."
    if near.unrelated:
        return (
            "There is no clear structure: each image is hardly closer to its nearest neighbour "
            "than to any other, so the groups mean little."
        )
    weak = near.contrast > _WEAK_CONTRAST or findings.separation[members].mean() < _WEAK_SEPARATION
    if weak:
        return (
            "The groups are weak: many images are nearly as close to another group as to their own."
        )
    return ""
