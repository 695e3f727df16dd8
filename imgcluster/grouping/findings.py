"""What a run found, as plain data. `Result` adds the ways to show and store it."""

import os
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from imgcluster.errors import InputError
from imgcluster.names.known import Known
from imgcluster.options import Settings
from imgcluster.reading.pairs import Pairs
from imgcluster.reading.thumbnails import look_like_photos
from imgcluster.runtime.indexing import Array, ByImage, look_up, members_of
from imgcluster.similarity.measure import Measure
from imgcluster.words import names_of


class Level(NamedTuple):
    """One grouping of the images. Clusters are numbered from the largest down."""

    labels: ByImage
    distances: ByImage
    """Along the graph to the medoid, or for an assigned image to its closest match; else inf."""
    confidence: ByImage
    """From 0 to 1; NaN in a result of format 1."""
    separation: Array
    """For each cluster, the share of its neighbour weight that stays inside it."""
    mixed: Array
    """For each cluster, whether it seems to hold several kinds."""
    names: Array
    """For each cluster, its name or an empty text."""
    clear: bool
    """Whether this level stands out, although the rule for k chose another."""

    def have_names(self, labels: Array) -> Array:
        """For each of these labels, whether its cluster has a name. An outlier has none."""
        return look_up(self.names != "", labels, False)


class Assignment(NamedTuple):
    """For each assigned image, the closest of the fitted ones."""

    matches: ByImage
    paths: list[str]
    duplicates: ByImage
    """As in a `Model`, and so are the next two. All are empty if no copies were sought."""
    spare: ByImage
    versions: ByImage


class Twin(NamedTuple):
    """A file that is not in a result, but in one of its duplicate groups."""

    group: int
    path: str
    size: list[int]
    """Its width, height and number of bytes."""
    hash: str
    spare: bool


class Seen(NamedTuple):
    """The images that SigLIP has seen, and its vector of each."""

    images: Array
    vectors: Array


class Worded(NamedTuple):
    """What a run with words keeps, so that review and `assign` need not read those again."""

    phrases: Array
    """SigLIP's vector of each word, and last that of a neutral phrase."""
    seen: Seen


class Centers(NamedTuple):
    """Two images for each cluster of a level."""

    medoids: Array
    peaks: Array
    """The highest density peak."""


@dataclass(frozen=True, eq=False)
class Model:
    """What a fit knows besides its labels. Assigning images to clusters yields none of it."""

    measure: Measure
    vectors: ByImage
    """What the measure compares besides the thumbnails."""
    whole_thumbnails: ByImage
    """Where the result's own show only a region; else of width 0."""
    duplicates: ByImage
    """The number of the image's duplicate group, or -1."""
    spare: ByImage
    """Whether the image is a duplicate other than the best of its group, which holds all of it."""
    spares_proven: bool
    """False up to format 3, whose duplicates may be edits or have metadata of their own."""
    versions: ByImage
    """One number for all copies and edits of a picture, or -1."""
    neighbors: ByImage
    neighbor_distances: ByImage
    links: ByImage
    """The neighbours that the grouping went by. Only a series' leader has any."""
    link_distances: ByImage
    density: ByImage
    distinctiveness: ByImage
    reach: ByImage
    """How near a new image must be to join this one's cluster. A poor face has -1."""
    centers: list[Centers]
    """For each level."""
    leaders: ByImage
    """The image that stands for each one's repeated shots and copies, or itself."""
    series: ByImage
    """The same, for those that take each other's names. Shots that are the groups do not."""
    unnamed: ByImage
    """Where names were given: a column for each level that was found without them."""
    bases: list[int]
    """For each level, the column of `unnamed` that the names were laid over."""
    learns: bool
    """False up to format 3. Such a model goes by a new image's nearest alone, as it always did."""


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    paths: list[str]
    """The images that were read. One passed as pixels is named "image 0", "image 1", …"""
    skipped: dict[str, str]
    """The files that could not be used, each with its cause."""
    warning: str
    """Empty, or why the groups are weak and what to try."""
    settings: Settings
    others: dict[str, int]
    """How many files of each suffix were not images."""
    thumbnails: ByImage
    sources: ByImage
    """The size, length and hash of each file."""
    inputs: ByImage
    """Its position in the input. With faces, a photo is an image for each, its main face first."""
    n_inputs: int
    boxes: ByImage
    """With faces, the left, top, right and bottom of each; else of width 0."""
    known: Known
    notes: list[str]
    """What else the user should be told, such as of names that fit no image."""
    groupings: list[Level]
    chosen: int
    model: Model | None
    """None where the images were only assigned to another result's clusters."""
    assignment: Assignment | None = None
    """Only for assigned images, and not in format 1."""
    new: list[int] = field(default_factory=list)
    """The images that the last run into this folder to add any has added."""
    command: list[Any] = field(default_factory=list)
    """The words of the command that makes this result again, where it was made in a folder."""
    lineage: str = ""
    """One mark for all results of an output folder, by which export knows it after a move."""
    twins: list[Twin] = field(default_factory=list)
    """The examples, or the fitted images, of which some of these images are copies."""
    pairs: Pairs = field(default_factory=Pairs)
    worded: Worded | None = None
    """Only where there are words, and only in the result that holds all that was fitted."""
    word_ids: ByImage | None = None
    """With words: the one that can have given each image its name, or -1."""
    whole: "Findings | None" = None
    """Where sorted images served only as examples: the result of these images and then those."""

    @property
    def with_examples(self) -> "Findings":
        """All that was fitted, which is what names and new images go by."""
        if self.whole is None:
            return self
        return replace(self.whole, chosen=self.chosen, command=self.command)

    @property
    def whole_thumbnails(self) -> ByImage:
        """By which a picture is known again, whatever region of it was compared."""
        has_own = self.model and self.model.whole_thumbnails.size
        return self.require_model().whole_thumbnails if has_own else self.thumbnails

    @property
    def words(self) -> list[str]:
        """The names among the settings' words, without their descriptions."""
        return names_of(self.settings.words)

    @property
    def names_all(self) -> bool:
        """Whether the k that was asked for leaves no room for a cluster without a name."""
        return (self.settings.n_clusters or np.inf) <= len(self.known.with_words(self.words).names)

    @property
    def named_by_words(self) -> ByImage:
        """Whether each image has its name from the words, and not from the user's own names."""
        if self.word_ids is None:
            return np.zeros(len(self.paths), bool)
        own = look_up(self.places_among_words(self.level.names), self.labels)
        return (own >= 0) & (own == self.word_ids) & (self.known.name_ids < 0)

    def places_among_words(self, names: Array) -> Array:
        """For each of these names, the word that it is in any case, or -1."""
        places = {word.casefold(): at for at, word in enumerate(self.words)}
        return np.array([places.get(name.casefold(), -1) for name in names.tolist()], int)

    @property
    def teaches(self) -> bool:
        """Whether the learner names new images. For faces, a known distance says more."""
        model = self.require_model()
        return model.learns and bool(self.known.names) and not model.measure.same_distance

    @property
    def copies(self) -> Model | Assignment | None:
        """What has `duplicates`, `spare` and `versions`."""
        sought = self.assignment and self.assignment.duplicates.size
        return self.assignment if sought else self.model

    @property
    def level(self) -> Level:
        return self.groupings[self.chosen]

    @property
    def labels(self) -> Array:
        """Each image's cluster, numbered from the largest down; -1 is an outlier."""
        return self.level.labels

    @property
    def n_clusters(self) -> int:
        return len(self.level.separation)

    @property
    def medoid_indices(self) -> Array:
        """Each cluster's most central image, as a position in `paths`."""
        return self.model.centers[self.chosen].medoids if self.model else np.empty(0, np.intp)

    @property
    def medoids(self) -> list[str]:
        """Each cluster's most central image, as a path."""
        return [self.paths[index] for index in self.medoid_indices]

    @property
    def separation(self) -> Array:
        """For each cluster, the share of its neighbour links that stay inside it."""
        return self.level.separation

    @property
    def confidence(self) -> Array:
        """For each image, from 0 to 1: how sure its cluster is. An outlier has 0."""
        return self.level.confidence

    @property
    def mixed(self) -> Array:
        """For each cluster, whether it seems to hold several kinds."""
        return self.level.mixed

    @property
    def names(self) -> list[str | None]:
        """Each cluster's name, or None."""
        return [name or None for name in self.level.names.tolist()]

    @property
    def cues(self) -> dict[str, float]:
        """The weight that each cue got. They add up to 1; assigned images have none."""
        return self.model.measure.shares if self.model else {}

    @property
    def uses_embeddings(self) -> bool:
        return bool(self.model and self.model.measure.embedding_length)

    @property
    def duplicates(self) -> list[Array]:
        """Groups of images that are the same picture, as positions in `paths`."""
        return members_of(self.copies.duplicates) if self.copies else []

    @property
    def version_groups(self) -> list[Array]:
        """The images of each picture that has several versions, of which none holds the others."""
        if (copies := self.copies) is None:
            return []
        return [each for each in members_of(copies.versions) if (~copies.spare[each]).sum() > 1]

    @property
    def levels(self) -> list[int]:
        """The numbers of clusters that `at_level` offers, from coarse to fine."""
        return [len(level.separation) for level in self.groupings]

    @property
    def clear_levels(self) -> list[int]:
        """The numbers of clusters of this level, and of any others that stand out."""
        both = zip(self.levels, self.groupings, strict=True)
        return [k for k, level in both if level.clear or k == self.n_clusters]

    @property
    def main_rows(self) -> Array:
        """The first image of each input that has any. Without faces, that is all of them."""
        return np.unique(self.inputs, return_index=True)[1]

    def by_input(self, values: ByImage, missing: Any = -1) -> Array:
        """The value of each input's main face, or `missing` where it has no face."""
        rows = np.full(self.n_inputs, -1)
        rows[self.inputs[self.main_rows]] = self.main_rows
        return look_up(values, rows, missing)

    def at_level(self, n_clusters: int) -> Self:
        """The same images in one of the coarser or finer groupings. Nothing is recomputed."""
        if n_clusters not in self.levels:
            raise InputError(
                f"There is no level with {n_clusters} clusters. Choose from "
                f"{', '.join(map(str, self.levels))}, or cluster again with that number."
            )
        return replace(self, chosen=self.levels.index(n_clusters))

    def members(self, cluster: int) -> Array:
        """Positions in `paths` of a cluster's images: the medoid, then the rest by distance."""
        members = np.flatnonzero(self.labels == cluster)
        ordinary = ~np.isin(members, self.medoid_indices)
        return members[np.lexsort((self.level.distances[members], ordinary))]

    def given_tables(self, out: Path) -> list[Path]:
        """The tables and sorted folders that the run into `out` was given as known."""
        words = (word for flag, word in pairwise(self.command) if flag == "--known")
        return [Path(os.path.abspath(out / x["path"])) for x in words if isinstance(x, dict)]

    def require_model(self) -> Model:
        if self.model is None:
            raise InputError(
                "This result only assigns images to another one's clusters. Use that other result."
            )
        return self.model


def would_gain_from_photos(findings: Findings) -> bool:
    """Whether the default's cues alone were used on what look like ordinary photos."""
    settings = findings.settings
    is_plain = settings.preset != "paper" and not (settings.photos or settings.faces)
    return is_plain and not findings.uses_embeddings and look_like_photos(findings.thumbnails)
