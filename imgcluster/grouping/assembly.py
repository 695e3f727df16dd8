"""A grouping as findings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imgcluster.copies.catalog import Catalog
from imgcluster.copies.duplicates import Copies
from imgcluster.graph.knn import trimmed
from imgcluster.grouping.findings import Findings, Level, Model
from imgcluster.grouping.groups import Grouping, Groups
from imgcluster.grouping.images import Images
from imgcluster.grouping.people import Corrections
from imgcluster.names.known import Known
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import Settings
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime.indexing import (
    ByImage,
    ByItem,
    ByPoint,
    Reduction,
    look_up,
    places_of,
)
from imgcluster.similarity.measure import Measure

_NO_REACH = -1.0
_REACH_MARGIN = 1.2
_REACH_QUANTILE = 0.95


class Grouped(NamedTuple):
    """What an outline of the method ends with."""

    catalog: Catalog
    measure: Measure
    items: ByItem
    near: Neighborhood
    grouping: Grouping
    corrections: Corrections | None = None

    @property
    def images(self) -> Images:
        to_items = self.catalog.to_items
        leaders = to_items.expand(self.near.leaders)
        return Images(to_items, leaders, self.catalog.known, self.corrections)


def findings_of(grouped: Grouped, data: Dataset, settings: Settings, copies: Copies) -> Findings:
    """Without the names, which `names.naming` lays over them. `data` is as it was first read."""
    (catalog, measure, items, near, grouping, _), images = grouped, grouped.images
    to_items, known = catalog.to_items, catalog.known
    chosen, counts = grouping.chosen, sorted(grouping.levels)
    described = [images.level_of(grouping.levels[k], k < chosen.n_clusters) for k in counts]
    levels, centers = zip(*described, strict=True)

    if measure.same_distance:
        reach = np.where(data.good, measure.same_distance, _NO_REACH).astype(np.float32)
    else:
        reach = images.onto(chosen.clustered.points).expand(_reach(chosen), 0)
        reach = np.maximum(reach, measure.burst_distance)
    neighbors, neighbor_distances = _neighbors(near, to_items)
    links, link_distances = _links(chosen.clustered.near, to_items)
    to_decided, n = images.onto(grouping.decided), len(data.paths)
    model = Model(
        measure=measure,
        vectors=items["vector"][to_items.down],
        whole_thumbnails=np.empty((n, 0), np.uint8)
        if data is catalog.data
        else data.column("whole"),
        duplicates=numbered(copies.kept),
        spare=copies.kept != np.arange(len(copies.kept)),
        spares_proven=True,
        versions=numbered(copies.pictures),
        neighbors=neighbors,
        neighbor_distances=neighbor_distances,
        links=links,
        link_distances=link_distances,
        # An outlier has no neighbours, so it has the least density and no denser point in reach.
        density=to_decided.expand(grouping.decision.density.astype(np.float32), 0),
        distinctiveness=to_decided.expand(grouping.decision.distinctiveness.astype(np.float32), 1),
        reach=reach,
        centers=list(centers),
        leaders=to_items.up[images.leaders],
        series=to_items.up[to_items.expand(chosen.clustered.near.leaders)],
        unnamed=np.empty((n, 0), np.int32),
        bases=[],
        learns=True,
    )
    if measure.embedding_length:  # Its items are distinct in their embeddings alone.
        thumbnails = data.column("whole")
    else:
        thumbnails = items["thumbnail"][to_items.down]
    findings = findings_from(
        data, thumbnails, settings, list(levels), counts.index(chosen.n_clusters), model
    )
    return replace(findings, known=known, notes=known.notes(data.paths, findings.words))


def numbered(leaders: ByImage) -> ByImage:
    """A number for each leader that has company, and -1 for an image that is alone."""
    return places_of(np.bincount(leaders) > 1)[leaders]


def findings_from(
    data: Dataset,
    thumbnails: ByImage,
    settings: Settings,
    levels: list[Level],
    chosen: int,
    model: Model | None,
) -> Findings:
    return Findings(
        paths=data.paths,
        skipped=data.skipped,
        warning="",
        settings=settings,
        others=data.others,
        thumbnails=thumbnails,
        sources=data.sources,
        inputs=data.inputs,
        n_inputs=len(data.originals),
        boxes=data.boxes,
        pairs=data.pairs,
        known=Known.of(len(data.paths), {}),
        notes=[],
        groupings=levels,
        chosen=chosen,
        model=model,
    )


def _reach(groups: Groups) -> ByPoint:
    """How near a new image must be to join each point's cluster.

    A new member should be about as near to its first neighbour as the cluster's loneliest member
    is to its own. A small cluster shows little of its extent, so the whole set gives a floor.
    """
    if len(labels := groups.labels) == 1:
        return np.zeros(1, np.float32)
    near = groups.clustered.near
    first = np.nan_to_num(near.link_distances.min(1), posinf=0)  # All may have been rejected.
    loneliest = np.full(labels.max() + 2, np.quantile(first, _REACH_QUANTILE), np.float32)
    np.maximum.at(loneliest, labels, first)
    ceiling = np.float32(near.outlier_distance or np.inf)  # One picture alone has none.
    return np.minimum(_REACH_MARGIN * loneliest[labels], ceiling)


def _neighbors(near: Neighborhood, to_items: Reduction) -> tuple[ByImage, ByImage]:
    """Each image's nearest images and their distances. An identical one comes first."""
    neighbors = look_up(to_items.up, to_items.expand(near.nearest)).astype(np.int32)
    distances = to_items.expand(near.nearest_distances)
    firsts = to_items.expand(to_items.up)
    copies = np.flatnonzero(firsts != np.arange(len(firsts)))
    for images, twins in ((copies, firsts[copies]), (firsts[copies], copies)):
        neighbors[images] = np.c_[twins, neighbors[images, :-1]]
        distances[images] = np.c_[np.zeros(len(images)), distances[images, :-1]]
    return neighbors, distances


def _links(near: Neighborhood, to_items: Reduction) -> tuple[ByImage, ByImage]:
    ends, lengths = trimmed(near.links, near.link_distances)
    images, shape = to_items.up[near.points], (len(to_items.down), max(1, ends.shape[1]))
    links, distances = np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32)
    links[images, : ends.shape[1]] = look_up(images, ends)
    distances[images, : ends.shape[1]] = lengths
    return links, distances
