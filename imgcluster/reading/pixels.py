"""Any pixel type or colour mode to plain 8-bit gray or RGB."""

import numpy as np
from PIL import Image

from imgcluster.errors import InputError

# Transparent areas become mid-gray, against which black and white drawings both show.
_BACKDROP = 128

DEEP_MODES = ("I", "F", "I;16", "I;16L", "I;16B", "I;16N")


def unit_range(values: np.ndarray) -> np.ndarray:
    """Pixel values as float32 from 0 to 1.

    Deep images rarely say how many bits they use, so white is the top of the smallest usual
    range that holds the data. Data with negative values, or past 16 bits, is stretched to fit.
    """
    if values.dtype == np.uint8:
        return values / np.float32(255)
    low, high = float(values.min()), float(values.max())
    if not np.isfinite(low + high):
        raise InputError("it holds NaN or infinite values; replace them, say with np.nan_to_num")
    for white in (1, 255, 1023, 4095, 16383, 65535):
        slack = white / 4 if values.dtype.kind == "f" else 0  # Filters and noise overshoot.
        if low >= -slack and high <= white + slack:
            return np.clip(values.astype(np.float32) / np.float32(white), 0, 1)
    return ((values.astype(np.float64) - low) / ((high - low) or 1)).astype(np.float32)


def checked_array(image: object) -> np.ndarray:
    """One image as a numeric H×W or H×W×C array."""
    try:
        values = np.asarray(image)
    except ValueError:
        raise InputError("its rows differ in length; pass an H×W or H×W×C array") from None
    if values.dtype.kind not in "buif":
        raise InputError(f"it holds {values.dtype} values; pass pixels, a PIL image or a path")
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[..., 0]
    if not values.size or not (values.ndim == 2 or (values.ndim == 3 and values.shape[2] <= 4)):
        raise InputError(
            f"it has shape {values.shape}; pass H×W, or H×W×C with up to 4 channels last"
        )
    return values


def from_array(values: np.ndarray) -> Image.Image:
    """A checked array as an 8-bit PIL image."""
    if values.dtype != np.uint8:
        values = np.rint(unit_range(values) * 255).astype(np.uint8)
    return Image.fromarray(values)


def plain(image: Image.Image) -> Image.Image:
    """`image` in mode L or RGB."""
    if image.mode in DEEP_MODES:
        return from_array(np.asarray(image))
    if image.mode == "LAB":
        return _from_lab(image)
    if image.has_transparency_data:
        layer = image.convert("LA" if image.mode == "La" else "RGBA").convert("RGBA")
        flat = Image.new("RGB", image.size, (_BACKDROP,) * 3)
        flat.paste(layer, mask=layer)
        return flat
    if image.mode in ("L", "RGB"):
        return image
    return image.convert("L" if image.mode == "1" else "RGB")


def _from_lab(image: Image.Image) -> Image.Image:
    from PIL import ImageCms

    profiles = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
    return ImageCms.buildTransform(*profiles, "LAB", "RGB").apply(image)
