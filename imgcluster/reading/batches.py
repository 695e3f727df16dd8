"""Images to records, in parallel. Only the images in flight are ever held as pictures."""

import os
import threading
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.indexing import Array
from imgcluster.reading.images import is_path, picture, source_of
from imgcluster.reading.ranges import Range, shared_range
from imgcluster.reading.thumbnails import PREVIEW_SIDE, jpeg_preview
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices

_MOST_PER_TASK = 32
_LEAST_TASKS = 64  # A few large files must still spread evenly.

# A tiny image is nearly all Python, so threads that take turns beat threads that fight for the GIL.
_TINY_BYTES = 4096
_one_tiny_batch = threading.Lock()


class Recipe(Protocol):
    """What is computed once for each picture. Its repr tells it from all others."""

    @property
    def on_white(self) -> bool:
        """Whether transparent areas become white, and not gray."""

    @property
    def dtype(self) -> np.dtype:
        """The fields of a record."""

    def prepare(self, picture: Image.Image) -> Any:
        """The little that is needed of one picture."""

    def records(self, prepared: list[Any]) -> Array:
        """The records of a batch."""


class Reading(NamedTuple):
    """What came of one image: a record and perhaps a JPEG preview, or a problem."""

    record: bytes = b""
    preview: bytes = b""
    source: bytes = b""
    problem: str = ""
    failure: type[InputError] = InputError


def read_all(
    images: Any, recipe: Recipe, n_jobs: int | None, previews: bool = False
) -> Iterator[Reading]:
    """A Reading for each image, in order."""
    if not len(images):
        return
    shared = shared_range(images)
    size = min(_MOST_PER_TASK, max(1, len(images) // _LEAST_TASKS))
    tasks = [(images[part], recipe, previews, shared) for part in slices(len(images), size)]
    local = not is_path(images[0])  # Pixels already in memory are not worth sending away.
    for readings in parallel.run(_read_batch, tasks, "Reading", n_jobs, local=local):
        yield from readings


def read_one(
    image: Any, recipe: Recipe, preview: bool, shared: Range | None
) -> tuple[Reading, Any]:
    """A Reading that still lacks its record, and what the recipe makes that from."""
    try:
        decoded = picture(image, PREVIEW_SIDE, recipe.on_white, shared)
        source = source_of(image, decoded)
    except InputError as error:
        return Reading(problem=str(error), failure=type(error)), None
    jpeg = jpeg_preview(decoded.picture) if preview else b""
    return Reading(preview=jpeg, source=source), recipe.prepare(decoded.picture)


def _read_batch(images: Any, recipe: Recipe, previews: bool, shared: Range | None) -> list[Reading]:
    with _one_tiny_batch if all(map(_is_tiny, images[::8])) else nullcontext():
        pairs = [read_one(image, recipe, previews, shared) for image in images]
    prepared = [parts for reading, parts in pairs if not reading.problem]
    records = iter(recipe.records(prepared) if prepared else ())
    return [r if r.problem else r._replace(record=next(records).tobytes()) for r, _ in pairs]


def _is_tiny(image: Any) -> bool:
    with suppress(OSError, ValueError):
        size = os.path.getsize(image) if is_path(image) else getattr(image, "nbytes", _TINY_BYTES)
        return size < _TINY_BYTES
    return False
