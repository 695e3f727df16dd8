"""Pictures to the small records that are compared, in parallel."""

import io
import os
import threading
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.reading.decode import decoding
from imgcluster.reading.images import is_path, picture
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices

SIDE = 32
COLOR_SIDE = 4
PREVIEW_SIDE = 192

# A thumbnail is one row of bytes: SIDE×SIDE gray pixels, then COLOR_SIDE×COLOR_SIDE RGB pixels.
GRAY_BYTES = SIDE * SIDE
THUMBNAIL_BYTES = GRAY_BYTES + 3 * COLOR_SIDE * COLOR_SIDE

# A tiny image is nearly all Python, so threads that take turns beat threads that fight for the GIL.
_TINY_BYTES = 4096
_one_tiny_batch = threading.Lock()


class Reading(NamedTuple):
    """What came of one image: a thumbnail and perhaps a JPEG preview, or a problem."""

    thumbnail: bytes = b""
    preview: bytes = b""
    problem: str = ""


def gray_part(thumbnails: np.ndarray) -> np.ndarray:
    return thumbnails[:, :GRAY_BYTES].reshape(-1, SIDE, SIDE)


def color_part(thumbnails: np.ndarray) -> np.ndarray:
    return thumbnails[:, GRAY_BYTES:].reshape(-1, COLOR_SIDE, COLOR_SIDE, 3)


def stack(thumbnails: list[bytes]) -> np.ndarray:
    return np.frombuffer(bytearray().join(thumbnails), np.uint8).reshape(-1, THUMBNAIL_BYTES)


def as_picture(thumbnail: np.ndarray) -> Image.Image:
    """What a thumbnail still shows of its image, for when the image itself is not at hand."""
    gray = Image.fromarray(gray_part(thumbnail[None])[0])
    color = Image.fromarray(color_part(thumbnail[None])[0]).convert("YCbCr")
    _, *chroma = color.resize(gray.size, Image.Resampling.BILINEAR).split()
    return Image.merge("YCbCr", [gray, *chroma]).convert("RGB")


def jpeg_preview(image: Image.Image) -> bytes:
    if max(image.size) > PREVIEW_SIDE:
        image = image.copy()
        image.thumbnail((PREVIEW_SIDE, PREVIEW_SIDE), Image.Resampling.BILINEAR)
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=80, comment=b"")
    return buffer.getvalue()


def read_one(image: Any, preview: bool) -> Reading:
    try:
        decoded = picture(image, PREVIEW_SIDE)
    except InputError as error:
        return Reading(problem=str(error))
    small = decoded.resize((SIDE, SIDE), Image.Resampling.BICUBIC)
    color = small.reduce(SIDE // COLOR_SIDE).convert("RGB")
    thumbnail = small.convert("L").tobytes() + color.tobytes()
    return Reading(thumbnail, jpeg_preview(decoded) if preview else b"")


def _is_tiny(image: Any) -> bool:
    with suppress(OSError, ValueError):
        size = os.path.getsize(image) if is_path(image) else getattr(image, "nbytes", _TINY_BYTES)
        return size < _TINY_BYTES
    return False


def _read_batch(images: Any, previews: bool) -> list[Reading]:
    with decoding(), _one_tiny_batch if all(map(_is_tiny, images[::8])) else nullcontext():
        return [read_one(image, previews) for image in images]


def read_all(images: Any, n_jobs: int | None, previews: bool = False) -> Iterator[Reading]:
    """A Reading for each image, in order. Only the images in flight are held at full size."""
    if not len(images):
        return
    batch = min(32, max(1, len(images) // 64))  # A few large files must still spread evenly.
    tasks = [(images[part], previews) for part in slices(len(images), batch)]
    local = not is_path(images[0])  # Pixels already in memory are not worth sending away.
    for readings in parallel.run(_read_batch, tasks, "Reading", n_jobs, local=local):
        yield from readings
