"""Groups of points to findings about images: all the bookkeeping between the index spaces."""

from dataclasses import replace

import numpy as np

from imgcluster.catalog import Catalog
from imgcluster.findings import Assignment, Centers, Findings, Level, Model
from imgcluster.graph.knn import trimmed
from imgcluster.grouping.groups import Grouping, Groups
from imgcluster.grouping.people import CLEAR_MATCH, Corrections, rivals_among
from imgcluster.indexing import Array, ByImage, ByItem, ByPoint, Reduction, look_up, places_of
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.options import Settings
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.known import UNNAMED, Known
from imgcluster.similarity.measure import Measure

_POOR_CONFIDENCE = 0.25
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
    keepers: ByImage,
    corrections: Corrections | None,
) -> Findings:
    data, to_items, known = catalog.data, catalog.to_items, catalog.known
    leaders, chosen = to_items.spread(near.leaders), grouping.levels[grouping.chosen]
    to_points = _onto(grouping.decided, to_items, leaders)
    # A coarser level puts several people together in any case.
    lenient = corrections and replace(corrections, rivals=corrections.rivals[:0])
    described = [
        _level(each, to_items, leaders, known, corrections if at >= grouping.chosen else lenient)
        for at, each in enumerate(grouping.levels)
    ]
    levels, centers = zip(*described, strict=True)
    reach = _onto(chosen.terrain.points, to_items, leaders).spread(_reach(chosen), 0)
    reach = np.maximum(reach, measure.burst_distance)
    if same := measure.same_distance:
        reach = np.where(data.clear, same, _NO_REACH).astype(reach.dtype)
    model = Model(
        measure,
        items["vector"][to_items.down],
        places_of(np.bincount(keepers) > 1)[keepers],
        keepers != np.arange(len(keepers)),
        *_neighbors(near, to_items),
        *_links(chosen.terrain.near, to_items),
        # An outlier has no neighbours, so it has the least density and no denser point in reach.
        to_points.spread(grouping.decision.density.astype(np.float32), 0),
        to_points.spread(grouping.decision.distinctiveness.astype(np.float32), 1),
        reach,
        list(centers),
        to_items.up[leaders],
        to_items.up[to_items.spread(chosen.terrain.near.leaders)],
    )
    if measure.embedding_length:  # Its items are distinct in their embeddings alone.
        thumbnails = data.column("whole")
    else:
        thumbnails = items["thumbnail"][to_items.down]
    findings = _findings(data, thumbnails, settings, list(levels), grouping.chosen, model)
    return replace(findings, known=known, notes=known.notes())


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
    if model.measure.tells_people_apart:
        matches[~data.clear & (distances > CLEAR_MATCH)] = -1
        pairs = rivals_among(data.inputs, data.column("face"))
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


def _onto(points: Array, to_items: Reduction, leaders: ByImage) -> Reduction:
    """From images to these points. A shot that is no point goes where its leader does."""
    point_of = np.full(len(to_items.up) + 1, -1)  # The last place is that of NO_ITEM.
    point_of[points] = np.arange(len(points))
    own = to_items.spread(point_of)
    return Reduction(np.where(own >= 0, own, point_of[leaders]), to_items.up[points])


def _level(
    groups: Groups,
    to_items: Reduction,
    leaders: ByImage,
    known: Known,
    corrections: Corrections | None,
) -> tuple[Level, Centers]:
    """By image, with a cluster more for each item that is alone, and the largest cluster first."""
    to_points = _onto(groups.terrain.points, to_items, leaders)
    labels = to_points.spread(groups.labels.astype(np.int64))
    distances = to_points.spread(groups.distances.astype(np.float32), np.inf)
    confidence = to_points.spread(groups.assessment.confidence.astype(np.float32), 0)

    to_alone = _onto(groups.alone, to_items, leaders)
    alone = to_alone.down >= 0
    labels[alone] = len(groups.medoids) + to_alone.down[alone]
    distances[alone], confidence[alone] = 0, 1

    if corrections:
        confidence[corrections.matches >= 0] = _POOR_CONFIDENCE
        labels = corrections.without_rivals(corrections.with_poor_faces(labels))
        distances[labels < 0], confidence[labels < 0] = np.inf, 0

    # What the user said of an image goes before what its shots or its distance would say.
    names = np.full(groups.n_clusters, UNNAMED) if groups.names is None else groups.names
    cluster_of_name = np.argsort(names)[(names < 0).sum() :]
    said = known.codes != UNNAMED
    given = look_up(cluster_of_name, known.codes[said].clip(UNNAMED))
    distances[said] = np.where(given == labels[said], distances[said], np.inf)
    labels[said], confidence[said] = given, given >= 0

    sizes = np.bincount(labels[labels >= 0], minlength=groups.n_clusters)
    order = np.argsort(-sizes, kind="stable")
    labels = look_up(np.argsort(order), labels)

    def by_cluster(values: Array, for_alone: Array | float) -> Array:
        return np.r_[values, np.broadcast_to(for_alone, len(groups.alone))][order]

    def centers(points: Array) -> Array:
        """A centre that the user has put elsewhere gives way to the nearest member."""
        images = by_cluster(to_points.up[points], to_alone.up)
        for cluster in np.flatnonzero(labels[images] != np.arange(len(images))):
            members = np.flatnonzero(labels == cluster)
            images[cluster] = members[distances[members].argmin()]
        return images

    level = Level(
        labels=labels,
        distances=distances,
        confidence=confidence,
        separation=by_cluster(groups.assessment.separation, 1.0),
        mixed=by_cluster(groups.assessment.mixed, False),
        names=np.array([*known.names, ""])[names[order]],
        clear=groups.clear,
    )
    return level, Centers(medoids=centers(groups.medoids), peaks=centers(groups.peaks))


def _reach(groups: Groups) -> ByPoint:
    """How near a new image must be to join each point's cluster.

    A new member should be about as near to its first neighbour as the cluster's loneliest member
    is to its own. A small cluster shows little of its spread, so the whole set gives a floor.
    """
    if len(labels := groups.labels) == 1:
        return np.zeros(1, np.float32)
    near = groups.terrain.near
    first = np.nan_to_num(near.link_distances.min(1), posinf=0)  # All may have been rejected.
    loneliest = np.full(labels.max() + 2, np.quantile(first, _REACH_QUANTILE), np.float32)
    np.maximum.at(loneliest, labels, first)
    ceiling = np.float32(near.outlier_distance or np.inf)  # One picture alone has none.
    return np.minimum(_REACH_MARGIN * loneliest[labels], ceiling)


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


def _links(near: Neighborhood, to_items: Reduction) -> tuple[ByImage, ByImage]:
    ends, lengths = trimmed(near.links, near.link_distances)
    images, shape = to_items.up[near.points], (len(to_items.down), max(1, ends.shape[1]))
    links, distances = np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32)
    links[images, : ends.shape[1]] = look_up(images, ends)
    distances[images, : ends.shape[1]] = lengths
    return links, distances
