"""Groups of items to findings about images."""

import numpy as np

from imgcluster.findings import Centers, Findings, Level, Model
from imgcluster.grouping import Grouping
from imgcluster.indexing import ByImage, ByItem, Reduction, look_up
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import Settings
from imgcluster.reading.dataset import Dataset


def by_image(
    data: Dataset,
    settings: Settings,
    color: bool,
    to_items: Reduction,
    near: Neighborhood,
    groups: Grouping,
    reach: ByItem,
) -> Findings:
    spread, first = to_items.spread, to_items.up
    leaders = spread(near.leaders)
    repeated = np.bincount(leaders) > 1
    model = Model(
        color,
        data.embeddings,
        np.where(repeated, np.cumsum(repeated) - 1, -1)[leaders],
        *_neighbors(near, to_items),
        spread(groups.density),
        spread(groups.distinctiveness),
        spread(reach),
        [Centers(first[level.medoids], first[level.peaks]) for level in groups.levels],
    )
    levels = [Level(spread(x.labels), spread(x.distances), x.separation) for x in groups.levels]
    advice = (
        "Try another level, or embeddings from another model."
        if data.embeddings.shape[1]
        else "CW-SSIM compares structure, not meaning. Crop to the object or face, try another "
        "level, or for ordinary photos supply embeddings (--embeddings)."
    )
    warning = groups.weakness and f"{groups.weakness} {advice}"
    return Findings(
        data.paths, data.skipped, warning, settings, data.thumbnails, levels, groups.chosen, model
    )


def _neighbors(near: Neighborhood, to_items: Reduction) -> tuple[ByImage, ByImage]:
    """Each image's nearest images and their distances. An identical one comes first."""
    neighbors = look_up(to_items.up, to_items.spread(near.nearest)).astype(np.int32)
    distances = to_items.spread(near.nearest_distances)
    firsts = to_items.spread(to_items.up)
    copies = np.flatnonzero(firsts != np.arange(len(firsts)))
    for images, twins in ((copies, firsts[copies]), (firsts[copies], copies)):
        neighbors[images] = np.c_[twins, neighbors[images, :-1]]
        distances[images] = np.c_[np.zeros(len(images)), distances[images, :-1]]
    return neighbors, distances
