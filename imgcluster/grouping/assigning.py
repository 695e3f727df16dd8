"""New images in the clusters of a result, as findings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imgcluster.copies.earlier import with_earlier
from imgcluster.grouping.assembly import findings_from, numbered
from imgcluster.grouping.examples import groups_of_inputs, renumbered
from imgcluster.grouping.findings import Assignment, Findings, Level
from imgcluster.grouping.matching import Matches
from imgcluster.grouping.people import POOR_MATCH, cannot_link_among
from imgcluster.names.known import NOWHERE
from imgcluster.reading.dataset import Dataset
from imgcluster.runtime.indexing import Array, ByImage, look_up

_MANY_SHARE, _MANY = 0.25, 3


class Guessed(NamedTuple):
    names: list[str]
    name_ids: ByImage
    confidence: ByImage
    firm: ByImage
    """Whether the name holds wherever the nearest image is, as it does by words."""
    word_ids: ByImage | None


def assigned(
    result: Findings, data: Dataset, found: Matches, changed: ByImage, guessed: Guessed | None
) -> Findings:
    """Each new image in the cluster of its nearest fitted one, if that is near enough.

    Where that cluster has a name, the `guessed` name and its confidence count instead, unless the
    two images are all but the same. An image that has `changed` in a part that was not compared
    matches nothing.
    """
    fitted = result.with_examples
    model, nearest, distances = fitted.require_model(), found.images[:, 0], found.distances[:, 0]
    matches = np.where((distances <= model.reach[nearest]) & ~changed, nearest, -1)
    matches[rejected := _were_rejected(data, result) | _were_rejected(data, fitted)] = -1
    if model.measure.tells_people_apart:
        matches[~data.good & (distances > POOR_MATCH)] = -1
        pairs = cannot_link_among(data.inputs, data.column("face"))
        pairs = pairs[np.ptp(look_up(fitted.labels, matches[pairs]), axis=1) == 0]
        matches[pairs[np.arange(len(pairs)), distances[pairs].argmax(1)]] = -1

    is_same = distances <= model.measure.burst_distance

    def of_new(level: Level) -> Level:
        labels, confidence = look_up(level.labels, matches), look_up(level.confidence, matches, 0)
        if guessed:
            taught = level.have_names(labels) | guessed.firm & ~rejected
            taught &= ~is_same
            # A word's cluster does not vouch for a name that was learned from examples.
            by_word = look_up(_are_by_words(fitted, level), labels, False)
            name_ids = np.where(by_word & ~guessed.firm, -1, guessed.name_ids)
            used = np.unique(name_ids[taught & (name_ids >= 0)])
            level = _with_clusters_for([guessed.names[at] for at in used], level)
            cluster_of = {name: cluster for cluster, name in enumerate(level.names.tolist())}
            clusters = np.array([cluster_of.get(name, -1) for name in guessed.names])
            labels = np.where(taught, look_up(clusters, name_ids), labels)
            confidence = np.where(taught, guessed.confidence * (labels >= 0), confidence)
        return level._replace(labels=labels, distances=distances, confidence=confidence)

    levels, none = list(map(of_new, fitted.groupings)), np.empty(0, np.intp)
    findings = findings_from(
        data, data.column("whole"), fitted.settings, levels, fitted.chosen, None
    )
    if guessed and guessed.word_ids is not None and fitted.word_ids is not None:
        word_ids = np.where(is_same, fitted.word_ids[nearest], guessed.word_ids)
        findings = replace(findings, word_ids=word_ids)
    assignment = Assignment(
        matches=nearest,
        paths=[fitted.paths[index] for index in nearest.tolist()],
        duplicates=none,
        spare=none,
        versions=none,
    )
    note = (
        f"The new images seem to have another white balance or contrast than the clustered ones. "
        f"{found.n_toned:,} of them were compared with that taken off. If they are from the same "
        "camera, they may be of a new kind: check them."
    )
    warning = _warning(findings, "cropped" in model.measure.treatments)
    return replace(
        findings, assignment=assignment, warning=warning, notes=[note] * bool(found.n_toned)
    )


def _are_by_words(fitted: Findings, level: Level) -> Array:
    """For each cluster, whether its name is a word that any of its images fits."""
    words = fitted.places_among_words(level.names)
    own = look_up(words, level.labels)
    return np.isin(words, own[(own >= 0) & (own == fitted.word_ids)])


def _with_clusters_for(names: list[str], level: Level) -> Level:
    """A word that no fitted image took gets a cluster after all the others."""
    new = [name for name in names if name not in level.names]
    return level._replace(
        names=np.array([*level.names.tolist(), *new]),
        separation=np.r_[level.separation, np.ones(len(new), level.separation.dtype)],
        mixed=np.r_[level.mixed, np.zeros(len(new), bool)],
    )


def with_copies(
    result: Findings, data: Dataset, fitted: Findings, files: Sequence[Path], n_jobs: int | None
) -> Findings:
    """Mark the copies among assigned images. `files` are the fitted ones, where they are now."""
    assert result.assignment
    if not fitted.require_model().learns:
        return result
    measure, thumbnails = fitted.require_model().measure, result.thumbnails
    if measure.treatments:
        thumbnails = measure.items(data.records[:], data.embeddings)["thumbnail"]
    old = files, fitted.sources, fitted.thumbnails
    both, copies = with_earlier(data, thumbnails, old, fitted.settings.any_orientation, n_jobs)
    images = np.arange(len(both.paths))
    is_new, spare = images < len(data.paths), copies.kept != images
    duplicates, twins = groups_of_inputs(
        numbered(copies.kept), spare, is_new, both.paths, both.sources
    )
    assignment = result.assignment._replace(
        duplicates=duplicates,
        spare=spare[is_new],
        versions=renumbered(numbered(copies.pictures), is_new)[is_new],
    )
    return replace(result, assignment=assignment, twins=twins)


def _warning(result: Findings, is_cropped: bool) -> str:
    n, n_strays = len(result.paths), int((result.labels < 0).sum())
    if n_strays < max(_MANY, _MANY_SHARE * n):
        return ""
    if result.settings.faces:
        return (
            f"{n_strays:,} of the {n:,} new faces fit no group. To sort the new people, cluster "
            "the old and the new photos together."
        )
    if is_cropped:
        return (
            f"{n_strays:,} of the {n:,} new images fit no group. They show something new, or the "
            "camera has moved. Cluster the old and the new images together."
        )
    other = "If they look different only because of the camera or the light, cluster with --gray"
    other = "" if result.settings.gray else f" {other}, or name a few of them in that joint run."
    return (
        f"{n_strays:,} of the {n:,} new images fit no group. If they are of new kinds or lie "
        f"turned, cluster the old and the new images together.{other}"
    )


def _were_rejected(data: Dataset, fitted: Findings) -> ByImage:
    """Whether each new image is one that the user has rejected, and of which no copy was kept."""

    def identities(images: Dataset | Findings, chosen: ByImage) -> list[tuple[bytes, ...]]:
        digests, boxes = images.sources["digest"][chosen].tolist(), images.boxes[chosen].tolist()
        return [(digest, *box) for digest, box in zip(digests, boxes, strict=True)]

    if not (is_rejected := fitted.known.name_ids == NOWHERE).any():
        return np.zeros(len(data.paths), bool)
    rejected = set(identities(fitted, is_rejected)) - set(identities(fitted, ~is_rejected))
    return np.array([x in rejected for x in identities(data, np.arange(len(data.paths)))])
