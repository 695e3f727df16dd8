"""The images of a result that are most like a picture, or like a phrase."""

import os
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imgcluster.errors import InputError, check_count
from imgcluster.grouping.findings import Findings, Seen
from imgcluster.networks.built_in import UnavailableError
from imgcluster.output.originals import locate
from imgcluster.reading.dataset import from_images
from imgcluster.reading.images import as_sequence, is_path, picture, source_of
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.runtime.progress import slices
from imgcluster.similarity.blend import Blend
from imgcluster.similarity.extractors import ThumbnailExtractor
from imgcluster.similarity.measure import Measure, as_items
from imgcluster.store.folder import PRIVATE
from imgcluster.word_lists import has_file_suffix
from imgcluster.words import is_readable, plain, prompt_for

if TYPE_CHECKING:  # Finding by example is quicker without them.
    from imgcluster.names.features import Features
    from imgcluster.names.seeing import Siglip

Found = list[tuple[int, float]]

_TILE = 256
_LEAST_DISTANCE = 1e-6  # A picture itself comes before its copies.


class Finder:
    """It keeps the costly part of a search by words for the next one."""

    def __init__(self, result: Findings, out: Path | None = None) -> None:
        """`out` is the result's folder. It has a cache, and may have moved with the images."""
        self._result, self._out = result, out

    @property
    def has_vectors(self) -> bool:
        """Whether words can be sought without reading the images again."""
        return bool(self._result.with_examples.worded)

    def find(self, image: Any, words: str | None, n: int) -> Found:
        check_count("n", n)
        if (image is None) == (words is None):
            raise InputError("Give either a picture or words to find images by.")
        self._result.require_model()
        scores = _likeness_to(self._result, image) if words is None else self._fit_to(words)
        return _best(self._result, scores, n)

    def _fit_to(self, words: str) -> ByImage:
        """The cosine between each picture and the phrase, estimated where it was not seen."""
        from imgcluster.names.wording import carried

        if not isinstance(words, str) or has_file_suffix(words) or not is_readable(plain(words)):
            raise InputError(f"Give one phrase in English, such as 'a red door', not {words!r}.")
        if self._result.settings.faces:
            raise InputError(
                "This result is of faces, and words cannot tell who a person is. Find by a photo, "
                "or cluster without --faces."
            )
        phrase = self._siglip.of_texts([prompt_for(plain(words))]).astype(np.float32)
        features, seen = self._features, self._seen
        rows, cosines = features.to_rows.down[seen.images], seen.vectors @ phrase.T
        by_row = carried(features.fitted.values, features.usual_weights, rows, cosines)[:, 0]
        return by_row[features.to_rows.down[: len(self._result.paths)]]

    @cached_property
    def _siglip(self) -> "Siglip":
        from imgcluster.names.seeing import Siglip

        folder = self._out / PRIVATE if self._out and (self._out / PRIVATE).is_dir() else None
        return Siglip(self._result.settings.gray, None, folder)

    @cached_property
    def _features(self) -> "Features":
        from imgcluster.names.features import Features

        return Features(self._result.with_examples)

    @cached_property
    def _seen(self) -> Seen:
        """A result that was made without words has its files read now."""
        from imgcluster.names.seeing import Guide, images_to_see

        result, whole = self._result, self._result.with_examples
        if whole.worded:
            return whole.worded.seen
        wanted = np.arange(len(whole.paths)) < len(result.paths)
        guide = Guide(whole.medoid_indices, whole.confidence)
        images = images_to_see(self._features, wanted, lambda: guide)
        files = list(map(str, locate(whole, self._out))) if self._out else whole.paths
        seen = self._siglip.of_images(images, files, whole.sources)
        if not len(seen.images):
            raise InputError(
                "This result was made without words, and its images cannot be read again as they "
                f"were, such as {whole.paths[images[0]]}. Cluster them again, with any words."
            )
        if unread := self._siglip.unread:
            message = f"{len(unread):,} files have gone or changed, such as {files[unread[0]]}."
            warnings.warn(f"{message} They are judged by the images like them.", stacklevel=2)
        return seen


def _best(result: Findings, scores: ByImage, n: int) -> Found:
    """The n highest. A photo of several faces comes once, for the face that fits best."""
    order = np.argsort(-scores, kind="stable")
    firsts = np.sort(np.unique(result.inputs[order], return_index=True)[1])
    return [(image, float(scores[image])) for image in order[firsts[:n]].tolist()]


def _likeness_to(result: Findings, image: Any) -> ByImage:
    """1 / (1 + distance), by the distance that the result's groups rest on."""
    measure, vectors = (model := result.require_model()).measure, model.vectors
    if (own := _place_of(result, image)) is not None:
        query = as_items(result.thumbnails[[own]], vectors[[own]])
    elif result.uses_embeddings:
        raise InputError(
            "This result rests on your embeddings, and has none for that picture. Give one of its "
            "own images."
        )
    else:
        try:
            query = _as_item(image, measure)
        except UnavailableError as error:
            assert isinstance(measure, Blend)
            measure, columns = _without_network(measure)
            query, vectors = _as_item(image, measure), vectors[:, columns]
            warnings.warn(f"The picture was compared without the network. {error}", stacklevel=3)

    def of_tile(part: slice) -> Array:
        items = as_items(result.thumbnails[part], vectors[part])
        return measure.between(query, items, np.ones((1, len(items)), bool))[0]

    tasks = [(part,) for part in slices(len(vectors), _TILE)]
    distances = np.concatenate(list(parallel.run(of_tile, tasks, "Comparing", None, local=True)))
    distances = distances.clip(_LEAST_DISTANCE)
    if own is not None:
        distances[own] = 0
    return 1 / (1 + distances)


def _place_of(result: Findings, image: Any) -> int | None:
    """A picture of the result, or a copy of one, needs no network. Its main face comes first."""
    if isinstance(image, int | np.integer):
        if not 0 <= image < len(result.paths):
            raise InputError(f"There is no image {image} among these {len(result.paths):,}.")
        return int(image)
    (image,) = as_sequence([image])
    if is_path(image) and os.path.isdir(image):
        raise InputError(f"{os.fsdecode(image)} is a folder. Give one image.")
    try:
        decoded = picture(image, ThumbnailExtractor().side, hashed=True)
    except InputError as error:
        name = os.fsdecode(image) if is_path(image) else "the image"
        hint = "" if "." in name or not is_path(image) else " For a phrase, use --words."
        raise InputError(f"Cannot use {name}: {error}.{hint}") from error
    same = np.flatnonzero(result.sources == np.frombuffer(source_of(decoded), result.sources.dtype))
    path = os.path.abspath(os.fsdecode(image)) if is_path(image) else None
    return min(same.tolist(), key=lambda at: result.paths[at] != path, default=None)


def _as_item(image: Any, measure: Measure) -> Array:
    data = from_images([image], measure.extractor(None), None, 1)
    if not data.paths:
        raise InputError("No face was found in that picture. Give one that shows a face clearly.")
    return measure.items(data.records[:1], data.embeddings[:1])


def _without_network(blend: Blend) -> tuple[Blend, Array]:
    """The other cues, and which columns of the vectors are theirs."""
    terms = blend.vector_terms
    columns = np.repeat([not x.cue.is_costly for x in terms], [x.length for x in terms])
    return replace(blend, vector_terms=tuple(x for x in terms if not x.cue.is_costly)), columns
