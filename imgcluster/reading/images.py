"""Whatever a caller passes as images (arrays, PIL images or paths), as pictures."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.reading.decode import decode, upright
from imgcluster.reading.pixels import checked_array, from_array, plain, unit_range

_EXPECTED = "Pass an N×H×W or N×H×W×C array, or a list of arrays, PIL images or paths."


def is_path(value: object) -> bool:
    return isinstance(value, str | bytes | os.PathLike)


def as_sequence(images: Any) -> Any:
    """`images` as a non-empty list or array with one image in each entry."""
    if is_path(images):
        raise InputError(f"Got a single path. {_EXPECTED} For a folder, use cluster_folder.")
    if isinstance(images, Image.Image):
        raise InputError(f"Got a single image. {_EXPECTED}")
    if hasattr(images, "__array__"):
        images = np.asarray(images)
        if images.dtype.kind not in "OUS" and images.ndim not in (3, 4):
            hint = " Reshape flattened rows with X.reshape(-1, H, W)." if images.ndim == 2 else ""
            raise InputError(f"Got an array of shape {images.shape}. {_EXPECTED}{hint}")
    elif isinstance(images, Iterable):
        images = list(images)
    else:
        raise InputError(f"Got {type(images).__name__}. {_EXPECTED}")
    if not len(images):
        raise InputError(f"Got no images. {_EXPECTED}")
    return images


def picture(image: Any, at_least: int | None) -> Image.Image:
    """One image in mode L or RGB. A large file may be shrunk to `at_least` pixels a side."""
    if is_path(image):
        return decode(os.fsdecode(image), at_least)
    if isinstance(image, Image.Image):
        if not image.width * image.height:
            raise InputError("it has no pixels")
        return upright(plain(image), image)
    return plain(from_array(checked_array(image)))


def full_size_gray(image: Any) -> np.ndarray:
    """One image as float32 from 0 to 1. Gray arrays keep their full precision."""
    try:
        if not is_path(image) and not isinstance(image, Image.Image):
            values = checked_array(image)
            if values.ndim == 2:
                return unit_range(values)
        return unit_range(np.asarray(picture(image, None).convert("L")))
    except InputError as error:
        name = os.fsdecode(image) if is_path(image) else "an image"
        raise InputError(f"Cannot use {name}: {error}.") from error
