"""Images to records, in parallel. Only the images in flight are ever held as pictures."""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from typing import Any, ClassVar, NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.reading.decode import Decoded
from imgcluster.reading.formats import PDF_SUFFIX, suffix_of
from imgcluster.reading.images import is_path, picture, source_of
from imgcluster.reading.limits import MissingError
from imgcluster.reading.ranges import Range, shared_range
from imgcluster.reading.thumbnails import PREVIEW_SIDE, jpeg_preview, packed
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import slices

_MOST_PER_TASK = 64
_MOST_IF_COSTLY = 4
_LEAST_TASKS = 32  # A few large files must still spread evenly.

# A tiny image is nearly all Python, so threads that take turns beat threads that fight for the GIL.
# Processes beat both, once there is enough work to pay for starting them.
WORTH_PROCESSES = 10_000
_TINY_BYTES = 4096
_TINY_STEP = 8
_TINY_SAMPLE = 32
_TINY_PER_TASK = 64
_one_tiny_batch = threading.Lock()


class Extractor(ABC):
    """What is computed once for each picture. Its repr tells it from all others."""

    on_white: ClassVar[bool] = True
    """Whether transparent areas become white, and not gray."""
    holds_gil: ClassVar[bool] = False
    stage: ClassVar[str] = "Reading"
    nothing_found: ClassVar[str] = ""
    """Why a picture may have no record."""

    @property
    def side(self) -> int:
        """A large picture may be shrunk to this."""
        return PREVIEW_SIDE

    @property
    def costly(self) -> bool:
        """Whether even a tiny picture takes long."""
        return False

    @property
    @abstractmethod
    def dtype(self) -> np.dtype:
        """The fields of a record."""

    def weights(self) -> bytes:
        """What a worker needs in order to `open` it, and may have no way to get."""
        return b""

    def open(self, weights: memoryview) -> None:
        """Make any network ready, from these weights, or else from this machine's."""
        return

    @abstractmethod
    def prepare(self, decoded: Decoded) -> Any:
        """The little that is needed of one picture."""

    @abstractmethod
    def records(self, prepared: list[Any]) -> Sequence[Array] | Array:
        """The records of each picture of a batch: one, or one for each part that was found."""

    def part_previews(self, prepared: Any) -> list[bytes]:
        return []


class Reading(NamedTuple):
    """What came of one image: its records and perhaps its previews, or a problem."""

    record: bytes = b""
    preview: bytes = b""
    source: bytes = b""
    problem: str = ""
    failure: type[InputError] = InputError


def read_all(
    images: Any, extractor: Extractor, n_jobs: int | None, previews: bool = False, among: Any = None
) -> Iterator[Reading]:
    """A Reading for each image, in order. They may be only a few `among` a larger set."""
    if not len(images):
        return
    shared = shared_range(images if among is None else among)
    most = _MOST_IF_COSTLY if extractor.costly else _MOST_PER_TASK
    size = min(most, max(1, len(images) // _LEAST_TASKS))
    # Pixels already in memory are not worth sending away, unless threads would not help.
    local = not (is_path(images[0]) or extractor.holds_gil)
    where: dict[str, Any] = {"local": local, "processes": extractor.holds_gil}
    many = len(images) >= WORTH_PROCESSES and not extractor.holds_gil
    if many and _are_tiny(images[:: max(1, len(images) // _TINY_SAMPLE)], extractor):
        # The later stages of so large a set need the workers' memory.
        size, where = _TINY_PER_TASK, {"processes": True, "once": True}
    weights = _weights_to_send(extractor, local)
    parts = slices(len(images), size)
    tasks = [(images[part], extractor, previews, shared, weights) for part in parts]
    stage = parallel.run(_read_batch, tasks, extractor.stage, n_jobs, **where)
    for readings in stage:
        yield from readings


def require_visible(path: Any, reading: Reading) -> None:
    """A file that is missing only for a worker is a fault of the run, and not of that file."""
    if reading.failure is MissingError and os.path.exists(path):
        raise InputError(
            f"A worker cannot see {os.fsdecode(path)}. Every worker must be able to "
            "read the images under the same paths as this machine."
        )


def _weights_to_send(extractor: Extractor, local: bool) -> Array:
    """Any download happens here, once, and not in each worker. Only Dask's need them sent."""
    if not local and parallel.is_on_cluster():
        return np.frombuffer(extractor.weights(), np.uint8)
    if extractor.holds_gil:  # Worker processes find them where this leaves them.
        extractor.weights()
    else:
        extractor.open(memoryview(b""))
    return np.empty(0, np.uint8)


def read_one(
    image: Any, extractor: Extractor, preview: bool, shared: Range | None
) -> tuple[Reading, Any]:
    """A Reading that still lacks its records, and what the extractor makes those from."""
    try:
        decoded = picture(image, extractor.side, extractor.on_white, shared, True)
    except InputError as error:
        return Reading(problem=str(error), failure=type(error)), None
    prepared = extractor.prepare(decoded)
    jpegs = [jpeg_preview(decoded.picture), *extractor.part_previews(prepared)] if preview else []
    return Reading(preview=packed(jpegs), source=source_of(decoded)), prepared


def _read_batch(
    images: Any, extractor: Extractor, previews: bool, shared: Range | None, weights: Array
) -> list[Reading]:
    extractor.open(weights.data)
    with _one_tiny_batch if _are_tiny(images[::_TINY_STEP], extractor) else nullcontext():
        pairs = [read_one(image, extractor, previews, shared) for image in images]
    prepared = [parts for reading, parts in pairs if not reading.problem]
    records = iter(extractor.records(prepared) if prepared else ())
    return [r if r.problem else r._replace(record=next(records).tobytes()) for r, _ in pairs]


def _are_tiny(images: Any, extractor: Extractor) -> bool:
    return not extractor.costly and all(map(_is_tiny, images))


def _is_tiny(image: Any) -> bool:
    if is_path(image) and suffix_of(os.fsdecode(image)) == PDF_SUFFIX:  # A child process draws it.
        return False
    with suppress(OSError, ValueError):
        size = os.path.getsize(image) if is_path(image) else getattr(image, "nbytes", _TINY_BYTES)
        return size < _TINY_BYTES
    return False
