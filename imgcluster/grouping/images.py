"""From groups of points to clusters of images."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imgcluster.grouping.findings import Centers, Level
from imgcluster.grouping.groups import Groups
from imgcluster.grouping.people import Corrections
from imgcluster.names.known import NOWHERE, UNNAMED, Known
from imgcluster.runtime.indexing import Array, ByImage, Reduction, look_up

_POOR_CONFIDENCE = 0.25


class _Placing(NamedTuple):
    """Where each image is. The groups keep their numbers, and the singletons follow them."""

    labels: ByImage
    distances: ByImage
    confidence: ByImage

    def put(
        self, images: Array, label: Array | int, distance: Array | float, sure: Array | float
    ) -> None:
        self.labels[images], self.distances[images], self.confidence[images] = label, distance, sure


class Guessed(NamedTuple):
    """Each image's group, as it follows from the names; and how sure that is under a name."""

    clusters: ByImage
    confidence: ByImage


@dataclass(frozen=True, eq=False)
class Images:
    to_items: Reduction
    leaders: ByImage
    """The item that stands for each image's repeated shots."""
    known: Known
    corrections: Corrections | None

    def onto(self, points: Array) -> Reduction:
        """From the images to these items. A shot that is not among them goes with its leader."""
        point_of_item = np.full(len(self.to_items.up) + 1, -1)  # The last place is that of NO_ITEM.
        point_of_item[points] = np.arange(len(points))
        own = self.to_items.expand(point_of_item)
        down = np.where(own >= 0, own, point_of_item[self.leaders])
        return Reduction(down, self.to_items.up[points])

    def labels_of(self, groups: Groups) -> ByImage:
        """As they are before any name is obeyed."""
        to_points, to_singletons = map(self.onto, (groups.clustered.points, groups.singletons))
        labels = _as_grouped(groups, to_points, to_singletons).labels
        return self.corrections.with_poor_faces(labels) if self.corrections else labels

    def level_of(
        self, groups: Groups, is_coarser: bool, guessed: Guessed | None = None
    ) -> tuple[Level, Centers]:
        """A level that `is_coarser` than the chosen one puts people together in any case."""
        to_points = self.onto(groups.clustered.points)
        to_singletons = self.onto(groups.singletons)
        name_ids = np.full(groups.n_clusters, UNNAMED) if groups.names is None else groups.names

        placing = _as_grouped(groups, to_points, to_singletons)
        if corrections := self.corrections:
            placing.labels[:] = corrections.with_poor_faces(placing.labels)
        if guessed:
            _follow_guesses(placing, guessed, name_ids)
        if corrections:
            lenient = replace(corrections, cannot_link=corrections.cannot_link[:0])
            _correct_faces(placing, lenient if is_coarser else corrections)
        if guessed:
            _obey_names(placing, self.known, name_ids)
        placing.put(np.flatnonzero(self.known.name_ids == NOWHERE), -1, distance=np.inf, sure=0)

        sizes = np.bincount(placing.labels[placing.labels >= 0], minlength=groups.n_clusters)
        largest_first = np.argsort(-sizes, kind="stable")
        labels = look_up(np.argsort(largest_first), placing.labels)

        def by_cluster(of_groups: Array, of_singletons: Array | float) -> Array:
            both = np.r_[of_groups, np.broadcast_to(of_singletons, len(groups.singletons))]
            return both[largest_first]

        def center_images(points: Array) -> Array:
            images = by_cluster(to_points.up[points], to_singletons.up)
            return _within_their_clusters(images, labels, placing.distances)

        level = Level(
            labels=labels,
            distances=placing.distances,
            confidence=placing.confidence,
            separation=by_cluster(groups.assessment.separation, 1.0),
            mixed=by_cluster(groups.assessment.mixed, False),
            names=look_up(np.array(self.known.names, str), name_ids[largest_first], ""),
            clear=groups.clear,
        )
        return level, Centers(
            medoids=center_images(groups.medoids), peaks=center_images(groups.peaks)
        )


def _as_grouped(groups: Groups, to_points: Reduction, to_singletons: Reduction) -> _Placing:
    placing = _Placing(
        labels=to_points.expand(groups.labels.astype(np.int64), -1),
        distances=to_points.expand(groups.distances.astype(np.float32), np.inf),
        confidence=to_points.expand(groups.assessment.confidence.astype(np.float32), 0),
    )
    images = np.flatnonzero(to_singletons.down >= 0)
    placing.put(images, len(groups.medoids) + to_singletons.down[images], distance=0, sure=1)
    return placing


def _follow_guesses(placing: _Placing, guessed: Guessed, name_of_cluster: Array) -> None:
    placing.distances[guessed.clusters != placing.labels] = np.inf
    placing.labels[:] = guessed.clusters
    has_name = look_up(name_of_cluster, guessed.clusters) >= 0
    placing.confidence[has_name] = guessed.confidence[has_name]
    placing.confidence[guessed.clusters < 0] = 0


def _correct_faces(placing: _Placing, corrections: Corrections) -> None:
    placing.confidence[corrections.matches >= 0] = _POOR_CONFIDENCE
    placing.labels[:] = corrections.with_people_parted(placing.labels)
    placing.put(np.flatnonzero(placing.labels < 0), -1, distance=np.inf, sure=0)


def _obey_names(placing: _Placing, known: Known, name_of_cluster: Array) -> None:
    """What the user said of an image goes before what its shots or its distance would say."""
    named_clusters = np.flatnonzero(name_of_cluster >= 0)
    cluster_of_name = np.empty(len(known.names), np.intp)
    cluster_of_name[name_of_cluster[named_clusters]] = named_clusters

    named = np.flatnonzero(known.name_ids >= 0)
    clusters = cluster_of_name[known.name_ids[named]]
    has_moved = clusters != placing.labels[named]
    placing.put(named, clusters, np.where(has_moved, np.inf, placing.distances[named]), sure=1)


def _within_their_clusters(centers: Array, labels: ByImage, distances: ByImage) -> Array:
    """A centre that the user has put elsewhere gives way to the nearest member."""
    for cluster in np.flatnonzero(labels[centers] != np.arange(len(centers))):
        members = np.flatnonzero(labels == cluster)
        centers[cluster] = members[distances[members].argmin()]
    return centers
