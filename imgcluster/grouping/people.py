"""What is known of faces, besides their distances.

Two faces in one photo are two people. A poor face may join a person, but starts no cluster.
"""

from dataclasses import dataclass

import numpy as np

from imgcluster.grouping.groups import Groups
from imgcluster.neighbors.neighborhood import Neighborhood
from imgcluster.peaks.averages import joined_within
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime.indexing import (
    Array,
    ByImage,
    ByItem,
    Reduction,
    look_up,
    members_of,
    places_of,
)

POOR_MATCH = 0.45  # A poor face joins the person of a good one that is this near.
_SAME_FACE = 0.3  # Two faces in one photo that are this near are a mirror's or a collage's.
# Two parts of one person are further apart on average than their nearest faces are.
_ACROSS = 1.07


@dataclass(frozen=True, eq=False)
class Corrections:
    """What is done to the faces' clusters at each level."""

    cannot_link: Array
    """Pairs of faces that are in one photo, and so are two people."""
    vectors: ByImage
    matches: ByImage
    """For a poor face, the good one whose cluster it takes; else -1."""

    def with_poor_faces(self, labels: ByImage) -> ByImage:
        return np.where(self.matches >= 0, labels[self.matches], labels)

    def with_people_parted(self, labels: ByImage) -> ByImage:
        """Of two people in one cluster, the one further from its mean becomes an outlier."""
        inside = self.cannot_link[(np.ptp(labels[self.cannot_link], axis=1) == 0)]
        inside, labels = inside[labels[inside[:, 0]] >= 0], labels.copy()
        gaps = np.zeros(len(labels))
        for label in np.unique(labels[inside]):
            members = self.vectors[labels == label]
            gaps[labels == label] = np.linalg.norm(members - members.mean(0), axis=1)
        for pair in inside[np.argsort(gaps[inside].min(1), kind="stable")]:
            if (labels[pair] >= 0).all():
                labels[pair[gaps[pair].argmax()]] = -1
        return labels


def corrections_of(data: Dataset, to_items: Reduction, near: Neighborhood) -> Corrections:
    vectors = data.column("face")
    return Corrections(
        cannot_link=cannot_link_among(data.inputs, vectors),
        vectors=vectors,
        matches=_matches_of(near, data.good[to_items.up], to_items),
    )


def cannot_link_among(inputs: ByImage, vectors: ByImage) -> Array:
    pairs = [np.empty((0, 2), np.intp)]
    for faces in members_of(places_of(np.bincount(inputs) > 1)[inputs]):
        both = faces[np.transpose(np.triu_indices(len(faces), 1))]
        distances = np.linalg.norm(vectors[both[:, 0]] - vectors[both[:, 1]], axis=1)
        pairs.append(both[distances > _SAME_FACE])
    return np.vstack(pairs)


def _matches_of(near: Neighborhood, good: ByItem, to_items: Reduction) -> ByImage:
    """For each poor face, the nearest good one that is in a cluster, if it is near enough."""
    is_point = look_up(np.isin(near.leaders, near.points) & good, near.nearest, False)
    usable = is_point & (near.nearest_distances <= POOR_MATCH) & ~good[:, None]
    nearest = near.nearest[np.arange(len(usable)), usable.argmax(1)]
    return to_items.expand(np.where(usable.any(1), to_items.up[nearest], -1))


def without_links_between(near: Neighborhood, cannot_link: Array) -> Neighborhood:
    """`cannot_link` holds pairs of items. A face that is left without a link is an outlier."""
    n, ends = len(near.leaders), look_up(near.points, near.links)
    pairs = near.leaders[np.r_[cannot_link, cannot_link[:, ::-1]]]
    linked = (ends >= 0) & ~np.isin(near.points[:, None] * n + ends, pairs[:, 0] * n + pairs[:, 1])
    kept = np.count_nonzero(linked, axis=1) > 0
    kept[0] |= not kept.any()  # A result has at least one cluster.
    return near.keeping(kept, linked)


def with_same_joined(chosen: Groups, vectors: ByItem, cannot_link: Array) -> Groups:
    """How near one person's faces are is known, so the finest partition is joined up to that."""
    clustered, finest = chosen.clustered, chosen.clustered.hierarchy.partitions[0].labels
    is_point = np.isin(np.arange(len(vectors)), clustered.points)
    apart = places_of(is_point)[clustered.near.leaders[cannot_link]]
    apart = apart[(apart >= 0).all(1)]
    same = clustered.near.outlier_distance  # For faces, that is the known distance.
    labels = joined_within(vectors[clustered.points], finest, _ACROSS * same, apart)
    return clustered.described(labels, chosen.singletons)
