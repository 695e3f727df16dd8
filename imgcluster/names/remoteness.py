"""Images that are further from the rest of their class than those of other classes are.

The learner's features keep only a picture's direction, so one that is far from all classes may
score well for any. This goes by the distances themselves.
"""

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.neighbors.search import Search
from imgcluster.options import Resources
from imgcluster.runtime.indexing import Array, ByImage, Reduction, members_of
from imgcluster.runtime.progress import track
from imgcluster.similarity.measure import as_items
from imgcluster.similarity.tables import FLAT

_FAR, _VERY_FAR = 1.1, 1.3  # Times the usual distance from an image of another class.
_OF_A_PART, _OF_THE_CLASS, _OF_OTHERS = 5, 256, 32  # So many images stand for each.


def remoteness(result: Findings, ids: ByImage, clusters: ByImage, shuffled: Array) -> ByImage:
    """Positive for a far outlier or a far small part of a class, and 1 or more for a very far one.

    `ids` has each image's class or -1, and `shuffled` all images in a random order.
    """
    ratios, labelled = np.zeros(len(ids)), shuffled[ids[shuffled] >= 0]
    classes = members_of(ids[labelled])
    for label, places in enumerate(track(classes, "Comparing classes", len(classes))):
        members, some = labelled[places], labelled[: len(places) + _OF_OTHERS]
        placed, others = members[clusters[members] >= 0], some[ids[some] != label][:_OF_OTHERS]
        if not (len(placed) and len(others)):
            continue
        parts = [placed[x] for x in members_of(Reduction.by_key(clusters[placed]).down)]
        parts = [part for part in parts if 2 * len(part) < len(members)]
        parts += list(members[clusters[members] < 0, None])
        if parts:
            samples = [others, *(part[:_OF_A_PART] for part in parts)]
            usual, *gaps = _gaps(result, samples, placed[:_OF_THE_CLASS], clusters)
            for part, gap in zip(parts, gaps, strict=True):
                ratios[part] = gap / max(usual, FLAT) if np.isfinite(gap) else 0
    return (ratios - _FAR) / (_VERY_FAR - _FAR)


def _gaps(result: Findings, samples: list[Array], own: Array, clusters: ByImage) -> list[float]:
    """Each sample's median distance to the nearest of `own`. For all but the first sample, that
    nearest must be in another cluster.
    """
    model, images = result.require_model(), np.concatenate([*samples, own])
    groups, n = clusters[images].astype(np.int32), len(images) - len(own)
    groups[: len(samples[0])] = -1
    items = as_items(result.thumbnails[images], model.vectors[images])
    search = Search(model.measure, items, "exact", Resources())
    distances = search.nearest(np.arange(n), np.arange(n, len(images)), 1, groups).distances[:, 0]
    return [np.median(x) for x in np.split(distances, np.cumsum([*map(len, samples)])[:-1])]
