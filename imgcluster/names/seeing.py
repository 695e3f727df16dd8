"""Which pictures SigLIP sees, and its vectors of those and of the words.

It takes five times as long as all the rest of a run, so of a large set it sees only a part. No word
and no name changes which part. Other words then find all their pictures in the cache.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imgcluster.cues.siglip import SiglipExtractor
from imgcluster.grouping.findings import Seen
from imgcluster.names.features import Features
from imgcluster.names.learner import first_ridge
from imgcluster.names.questions import MOST_AT_ONCE, most_telling
from imgcluster.networks import siglip, towers
from imgcluster.reading.batches import read_all, require_visible
from imgcluster.reading.images import is_path
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.store.vectors import VectorCache
from imgcluster.words import NEUTRAL, Word, prompt_for

ALL_UP_TO, SHARE_SEEN = 750, 0.25

_SAVED_AT_ONCE = 8


def budget_for(n_pictures: int) -> int:
    return min(n_pictures, max(ALL_UP_TO, int(SHARE_SEEN * n_pictures)))


class Guide(NamedTuple):
    """A grouping that knows of no words, names or k."""

    medoids: Array
    confidence: ByImage


def images_to_see(features: Features, wanted: ByImage, guide: Callable[[], Guide]) -> Array:
    """One image of each picture, or of as many of the `wanted` as the budget allows.

    The medoids come first, and then the outliers, for which no other picture can answer.
    """
    down, up = features.to_rows
    rows = np.unique(down[wanted])
    if (budget := budget_for(len(rows))) == len(rows):
        return up[rows]
    medoids, confidence = guide()
    first = np.r_[np.intersect1d(down[medoids], rows), rows[~features.linked[rows]]]
    is_seen = np.zeros(len(features), bool)
    is_seen[first[: budget // 2]] = True
    while (left := budget - int(is_seen.sum())) > 0:
        ridge = first_ridge(features, np.where(is_seen, 0, -1))
        rest, count = rows[~is_seen[rows]], min(left, MOST_AT_ONCE)
        is_seen[most_telling(count, rest, features, ridge, np.nan_to_num(confidence[up]))] = True
    return up[is_seen]


class Siglip:
    """The two towers, behind the cache in an output folder's private one."""

    def __init__(self, gray: bool, n_jobs: int | None, folder: Path | None) -> None:
        self._extractor, self._n_jobs = SiglipExtractor(gray), n_jobs
        self._pictures = VectorCache(folder, repr(self._extractor))
        self._texts = VectorCache(folder, "texts")
        self._held: dict[bytes, Array] = {}
        self.unread: list[int] = []
        """The images that it was to see, but whose files have gone or changed."""

    def of_words(self, entries: list[str]) -> Array:
        """A row for each word, and then one for the neutral phrase."""
        return self.of_texts([*(prompt_for(Word.of(x).phrase) for x in entries), NEUTRAL])

    def of_texts(self, texts: list[str]) -> Array:
        keys = [text.encode() for text in texts]
        held = self._held
        held |= self._texts.load(key for key in keys if key not in held)
        if lacking := [key for key in dict.fromkeys(keys) if key not in held]:
            vectors = towers.text_vectors([key.decode() for key in lacking], self._n_jobs)
            self._texts.save(new := dict(zip(lacking, vectors.astype(np.float16), strict=True)))
            held |= new
        return np.array([held[key] for key in keys])

    def of_images(self, images: Array, originals: Any, sources: ByImage) -> Seen:
        """`originals` and `sources` have an entry for every image, and not only for these."""
        keys = {image: sources[image].tobytes() for image in images.tolist()}
        found, new = self._pictures.load(keys.values()), {}
        lacking = [image for image, key in keys.items() if key not in found]
        some = [originals[image] for image in lacking]
        readings = read_all(some, self._extractor, self._n_jobs, among=originals)
        try:
            for image, original, reading in zip(lacking, some, readings, strict=True):
                require_visible(original, reading)
                if reading.record and _is_as_it_was(original, reading.source, sources[image]):
                    found[keys[image]] = new[keys[image]] = np.frombuffer(reading.record, "f2")
                if len(new) == _SAVED_AT_ONCE:
                    self._pictures.save(new)
                    new = {}
        finally:
            self._pictures.save(new)
        seen = [image for image, key in keys.items() if key in found]
        self.unread = [image for image, key in keys.items() if key not in found]
        vectors = np.array([found[keys[image]] for image in seen], np.float16)
        return Seen(np.array(seen, np.intp), vectors.reshape(len(seen), siglip.WIDTH))

    def forget_all_but(self, sources: ByImage) -> None:
        self._pictures.keep_only({source.tobytes() for source in sources})


def _is_as_it_was(original: Any, now: bytes, source: np.void) -> bool:
    """Only a file can change between two readings."""
    return not is_path(original) or now == source.tobytes()
