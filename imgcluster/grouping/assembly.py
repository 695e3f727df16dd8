"""A grouping, or an assignment of new images, as findings."""

from dataclasses import replace

import numpy as np

from imgcluster.copies.catalog import Catalog
from imgcluster.copies.duplicates import Copies
from imgcluster.graph.knn import trimmed
from imgcluster.grouping.findings import Assignment, Findings, Level, Model
from imgcluster.grouping.groups import Grouping, Groups
from imgcluster.grouping.images import Images
from imgcluster.grouping.people import CLEAR_MATCH, Corrections, cannot_link_among
from imgcluster.names.known import NOWHERE, Known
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


def findings_of(
    catalog: Catalog,
    settings: Settings,
    measure: Measure,
    items: ByItem,
    near: Neighborhood,
    grouping: Grouping,
    copies: Copies,
    corrections: Corrections | None,
) -> Findings:
    data, to_items, known = catalog.data, catalog.to_items, catalog.known
    leaders, chosen = to_items.expand(near.leaders), grouping.chosen
    images = Images(to_items, leaders, known)
    counts = sorted(grouping.levels)
    # A coarser level puts several people together in any case.
    lenient = corrections and replace(corrections, cannot_link=corrections.cannot_link[:0])
    described = [
        images.level_of(grouping.levels[k], corrections if k >= chosen.n_clusters else lenient)
        for k in counts
    ]
    levels, centers = zip(*described, strict=True)

    if measure.same_distance:
        reach = np.where(data.clear, measure.same_distance, _NO_REACH).astype(np.float32)
    else:
        reach = images.onto(chosen.clustered.points).expand(_reach(chosen), 0)
        reach = np.maximum(reach, measure.burst_distance)
    neighbors, neighbor_distances = _neighbors(near, to_items)
    links, link_distances = _links(chosen.clustered.near, to_items)
    to_decided = images.onto(grouping.decided)
    model = Model(
        measure=measure,
        vectors=items["vector"][to_items.down],
        duplicates=_numbered(copies.kept),
        spare=copies.kept != np.arange(len(copies.kept)),
        spares_proven=True,
        versions=_numbered(copies.pictures),
        neighbors=neighbors,
        neighbor_distances=neighbor_distances,
        links=links,
        link_distances=link_distances,
        # An outlier has no neighbours, so it has the least density and no denser point in reach.
        density=to_decided.expand(grouping.decision.density.astype(np.float32), 0),
        distinctiveness=to_decided.expand(grouping.decision.distinctiveness.astype(np.float32), 1),
        reach=reach,
        centers=list(centers),
        leaders=to_items.up[leaders],
        series=to_items.up[to_items.expand(chosen.clustered.near.leaders)],
    )
    if measure.embedding_length:  # Its items are distinct in their embeddings alone.
        thumbnails = data.column("whole")
    else:
        thumbnails = items["thumbnail"][to_items.down]
    findings = _findings(
        data, thumbnails, settings, list(levels), counts.index(chosen.n_clusters), model
    )
    return replace(findings, known=known, notes=known.notes())


def _numbered(leaders: ByImage) -> ByImage:
    """A number for each leader that has company, and -1 for an image that is alone."""
    return places_of(np.bincount(leaders) > 1)[leaders]


def _findings(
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
        known=Known.of(len(data.paths), {}),
        notes=[],
        groupings=levels,
        chosen=chosen,
        model=model,
    )


def assigned(fitted: Findings, data: Dataset, matches: ByImage, distances: ByImage) -> Findings:
    """Each new image in the cluster of its match among the fitted ones, if that is near enough."""
    nearest = [fitted.paths[index] for index in matches.tolist()]
    assignment = Assignment(matches, nearest)
    model = fitted.require_model()
    matches = np.where(distances <= model.reach[matches], matches, -1)
    matches[_were_rejected(data, fitted)] = -1
    if model.measure.tells_people_apart:
        matches[~data.clear & (distances > CLEAR_MATCH)] = -1
        pairs = cannot_link_among(data.inputs, data.column("face"))
        pairs = pairs[np.ptp(look_up(fitted.labels, matches[pairs]), axis=1) == 0]
        matches[pairs[np.arange(len(pairs)), distances[pairs].argmax(1)]] = -1
    levels = [
        level._replace(
            labels=look_up(level.labels, matches),
            distances=distances,
            confidence=look_up(level.confidence, matches, 0),
        )
        for level in fitted.groupings
    ]
    thumbnails = data.column("whole")
    findings = _findings(data, thumbnails, fitted.settings, levels, fitted.chosen, None)
    return replace(findings, assignment=assignment)


def _were_rejected(data: Dataset, fitted: Findings) -> ByImage:
    """Whether each new image is one that the user has rejected, and of which no copy was kept."""

    def identities(images: Dataset | Findings, chosen: ByImage) -> list[tuple[bytes, ...]]:
        digests, boxes = images.sources["digest"][chosen].tolist(), images.boxes[chosen].tolist()
        return [(digest, *box) for digest, box in zip(digests, boxes, strict=True)]

    if not (is_rejected := fitted.known.name_ids == NOWHERE).any():
        return np.zeros(len(data.paths), bool)
    rejected = set(identities(fitted, is_rejected)) - set(identities(fitted, ~is_rejected))
    return np.array([x in rejected for x in identities(data, np.arange(len(data.paths)))])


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
