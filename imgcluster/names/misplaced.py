"""Labels that the other images speak against."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.names.features import Features
from imgcluster.names.learner import Ranking, batches
from imgcluster.names.remoteness import remoteness
from imgcluster.names.ridge import LeftOut, Ridge, one_hot
from imgcluster.runtime.indexing import Array, ByImage, Reduction, members_of
from imgcluster.similarity.tables import FLAT

OTHER_CLASS, TWO_CLASSES, FOREIGN = "other class", "two classes", "foreign"

RIDGE = 0.6  # More than the learner's, since some of these labels are wrong.
GRAPH_WEIGHT = 0.1  # The graphs' columns let a wrong label vouch for itself.
NEIGHBORS_SHARE = 0.25
LEAST_DOUBT = 0.05
_ALONE = 0.5  # The score that an image has for a class of which it is the only one.
_LIKE = 0.15  # With this score for another class, a foreign image seems to be of that.
_TIDY, _LINKED = 0.8, 0.1  # Shares of a class's other images, and of a foreign group's links.
_UNLIKE = 0.2  # A foreign group has less than this share of its class's usual score.
_MOST_FOREIGN_DOUBT = 0.35  # It may be just another look, so a clear mistake goes first.


class Doubt(NamedTuple):
    image: int
    seems: Any
    """The label that it seems to have, or None if it is like no class."""
    doubt: float
    """Up to 1: by how much that label's score exceeds its own."""
    reason: str
    twin: int | None = None
    """An image of the same picture that has another label."""


def labels_by_image(labels: Any, result: Findings) -> dict[int, Hashable]:
    """From a label or None for each image. With faces, one for each photo will do."""
    n = len(labels) if hasattr(labels, "__len__") and not isinstance(labels, str | Mapping) else -1
    if n == len(result.paths):
        pairs = list(enumerate(labels))
    elif n == result.n_inputs:
        mains = result.by_input(np.arange(len(result.paths))).tolist()
        pairs = list(without_group_photos(dict(zip(mains, labels, strict=True)), result).items())
    else:
        raise InputError(
            f"labels must be a list of {len(result.paths)}, with a label or None for each of paths."
        )
    if not all(isinstance(label, Hashable) for _, label in pairs):
        raise InputError("Each label must be one text or number, or None.")
    return {image: x for image, x in pairs if image >= 0 and x is not None and x == x}  # Not NaN.


def without_group_photos(labels: dict[int, Any], result: Findings) -> dict[int, Any]:
    """A photo's label does not say which of several faces it means."""
    n_faces = np.bincount(result.inputs)[result.inputs]
    return {image: label for image, label in labels.items() if n_faces[image] == 1}


def doubts_among(
    result: Findings, labels: dict[int, Any], features: Features | None = None
) -> list[Doubt]:
    """The likeliest mistake first. `features` are those of the result, if they are at hand."""
    classes = sorted(set(labels.values()), key=str)
    ids, codes = np.full(len(result.paths), -1), {label: at for at, label in enumerate(classes)}
    ids[list(labels)] = [codes[label] for label in labels.values()]
    if not classes:
        return []
    if model := result.model:
        regression = _Regression(features := features or Features(result), ids)
        own, rival, best = regression.scores()
        clusters = model.unnamed[:, model.bases[result.chosen]] if model.bases else result.labels
        shuffled = np.argsort(features.to_rows.down, kind="stable")
        found = regression.foreign(clusters, remoteness(result, ids, clusters, shuffled))
    else:
        (own, rival, best), found = _votes(result.labels, ids), []
    # A clip that is misfiled as a whole is foreign too, but like another class.
    found = [
        x._replace(seems=int(best[x.image]), reason=OTHER_CLASS) if rival[x.image] >= _LIKE else x
        for x in found
    ]
    doubts = np.where(ids >= 0, rival - own, -np.inf).clip(None, 1)
    found += [
        Doubt(image, int(best[image]), float(doubts[image]), OTHER_CLASS)
        for image in np.flatnonzero(doubts >= LEAST_DOUBT).tolist()
    ]
    strongest = {each.image: each for each in sorted(found, key=lambda each: each.doubt)}
    for each in _under_two_classes(result, ids, own):
        strongest[each.image] = each
        # Its wrong copy is what speaks against the right one.
        if each.twin in strongest and strongest[each.twin].seems == ids[each.image]:
            del strongest[each.twin]
    return [
        each._replace(seems=None if each.seems is None else classes[each.seems])
        for each in sorted(strongest.values(), key=lambda x: (-x.doubt, result.paths[x.image]))
    ]


class _Regression:
    """From the labelled pictures to their classes. It never judges one that it has seen."""

    def __init__(self, features: Features, ids: ByImage) -> None:
        self._ids, self._images = ids, np.flatnonzero(ids >= 0)
        rows, self._rows = np.unique(features.to_rows.down[self._images], return_inverse=True)
        self._classes = one_hot(ids[self._images], ids.max() + 1)
        self._counts = sparse.csr_array(one_hot(self._rows, len(rows)).T @ self._classes)
        self._targets = sparse.csr_array(self._counts / self._counts.sum(1)[:, None])
        ridges = RIDGE / features.weights(rows, self._counts.argmax(1))
        ridges[: features.looks.start] /= GRAPH_WEIGHT
        ridge = Ridge(features.fitted.values, rows, ridges)
        self._fit = LeftOut(ridge, ridge.leverages(rows), self._targets)
        self._walk = features.fitted.walk[rows][:, rows]

    def scores(self) -> tuple[ByImage, ByImage, ByImage]:
        """Each image's score for its class, its best for any other, and that class.

        Another class counts only by what exceeds its usual score in the image's class, since some
        classes look alike.
        """
        ids, images = self._ids, self._images
        labels, (own, rival) = ids[images], np.zeros((2, len(ids)))
        sizes, ranking = np.bincount(labels)[labels, None], Ranking(len(images))
        for part in batches(labels.max() + 1, len(images)):
            is_own = labels[:, None] == range(part.start, part.stop)
            scores = self._scores(part, is_own)
            own[images] += (scores * is_own).sum(1)
            usual = ((self._classes.T @ scores)[labels] - scores) / sizes
            ranking.add(np.where(is_own, -np.inf, scores - usual), part.start)
        is_alone, best = (np.bincount(self._counts.indices) == 1)[ids], np.zeros_like(ids)
        rival[images], best[images] = ranking.first, ranking.best
        return np.where(is_alone, np.maximum(own, _ALONE), own), rival, best

    def _scores(self, part: slice, is_own: Array) -> Array:
        votes = (self._walk @ self._targets[:, part]).toarray()
        scores = ((1 - NEIGHBORS_SHARE) * self._fit.of(part) + NEIGHBORS_SHARE * votes)[self._rows]
        # Shots of one scene that are filed apart say more of each other than any other image can.
        counts = self._counts[self._rows]
        with_shots = (scores + counts[:, part].toarray() - is_own) / counts.sum(1)[:, None]
        return np.where((np.diff(counts.indptr) > 1)[:, None], with_shots, scores)

    def foreign(self, clusters: ByImage, remote: ByImage) -> list[Doubt]:
        """A class of which half would be foreign merely has several looks."""
        labels, clusters = self._ids[self._images], clusters[self._images]
        alone, found = self._fit.of_own(self._counts.argmax(1))[self._rows], list[Doubt]()
        for label, members in enumerate(members_of(labels)):
            usual = alone[members].mean() - self._fit.shares[label]
            evidence = self._foreignness(members, clusters[members], label, usual)
            if np.mean(_MOST_FOREIGN_DOUBT * evidence >= LEAST_DOUBT) >= 0.5:
                evidence[clusters[members] >= 0] = 0
            evidence = np.maximum(evidence, remote[self._images[members]])
            doubts = _MOST_FOREIGN_DOUBT * evidence.clip(0, 1)
            listed = doubts >= LEAST_DOUBT
            pairs = zip(
                self._images[members[listed]].tolist(), doubts[listed].tolist(), strict=True
            )
            found += [Doubt(image, None, doubt, FOREIGN) for image, doubt in pairs]
        return found

    def _foreignness(self, members: Array, clusters: Array, label: int, usual: float) -> Array:
        """Several of a foreign kind vouch for each other. So the members of a class that share a
        cluster are judged together, and each outlier by itself. No outlier vouches for any image.
        """
        evidence, placed = np.zeros(len(members)), np.flatnonzero(clusters >= 0)
        if not len(placed):
            return evidence
        parts = [placed[x] for x in members_of(Reduction.by_key(clusters[placed]).down)]
        outliers, largest = members[clusters < 0], max(map(len, parts))
        if len(outliers):
            unlike = self._unlikeness(self._left_out(outliers, label), label, usual)
            apart = self._apartness(self._rows[outliers], label, largest / len(placed))
            evidence[clusters < 0] = np.maximum(unlike, apart)
        for part in parts:
            rows, n_others = np.unique(self._rows[members[part]]), len(members) - len(part)
            if len(rows) > 1 and len(part) < n_others:
                score = self._left_out(np.r_[members[part], outliers], label)[: len(part)].mean()
                apart = self._apartness(rows, label, largest / n_others)
                evidence[part] = np.maximum(self._unlikeness(score, label, usual), apart)
        return evidence

    def _left_out(self, images: Array, label: int) -> Array:
        """The scores of some labelled images when they are left out together."""
        rows, places = np.unique(self._rows[images], return_inverse=True)
        return self._fit.together(rows, label)[places]

    def _unlikeness(self, scores: Array, label: int, usual: float) -> Array:
        """Positive for scores far below the `usual`. Both are less what any image would score."""
        return (usual - scores.clip(0) / _UNLIKE) / max(1 - self._fit.shares[label], FLAT)

    def _apartness(self, rows: Array, label: int, tidiness: float) -> float:
        """Positive if they have no links to the rest of a class that is nearly all one cluster."""
        if tidiness <= _TIDY:
            return 0.0
        steps = self._walk[rows]
        linked = (steps @ self._targets[:, [label]]).sum() - steps[:, rows].sum()
        return float((tidiness - _TIDY) / (1 - _TIDY) * (1 - linked / len(rows) / _LINKED) / 2)


def _votes(clusters: ByImage, ids: ByImage) -> tuple[ByImage, ByImage, ByImage]:
    """Scores for assigned images, of which only the clusters are known: shares of those."""
    (own, rival), best = np.zeros((2, len(ids))), np.zeros(len(ids), np.intp)
    for members in filter(len, members_of(np.where(ids >= 0, clusters, -1))):
        shares = np.bincount(ids[members]) / len(members)
        own[members], rival[members], best[members] = (
            shares[ids[members]],
            shares.max(),
            shares.argmax(),
        )
    return own, rival, best


def _under_two_classes(result: Findings, ids: ByImage, own: ByImage) -> list[Doubt]:
    """Of the copies and edits of one picture, those outside the class that suits it best."""
    found = []
    versions = result.copies.versions if result.copies else np.full(len(ids), -1)
    for members in filter(len, members_of(np.where(ids >= 0, versions, -1))):
        right = int(members[own[members].argmax()])
        wrong = members[ids[members] != ids[right]].tolist()
        found += [Doubt(image, int(ids[right]), 1.0, TWO_CLASSES, right) for image in wrong]
    return found
