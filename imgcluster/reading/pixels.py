"""Any pixel type or colour mode to plain 8-bit gray or sRGB."""

import io
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from imgcluster.errors import InputError
from imgcluster.reading.ranges import Range, eight_bits
from imgcluster.runtime.indexing import Array

DEEP_MODES = ("I", "F", "I;16", "I;16L", "I;16B", "I;16N")
MOST_CHANNELS = 4

_WHITE, _MID_GRAY = 255, 128
_TRIAL_LEVELS = 8
_ROUNDING = 2
_VISIBLE = 40  # In gray levels: a picture that differs less from white would vanish on it.


def checked_array(image: object) -> Array:
    """One image as a finite, numeric H×W or H×W×C array."""
    try:
        values = np.asarray(image)
    except ValueError:
        raise InputError("its rows differ in length; pass an H×W or H×W×C array") from None
    if values.dtype.kind not in "buif":
        raise InputError(
            f"it is a {type(image).__name__} of {values.dtype}; pass pixels, a PIL image or a path"
        )
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[..., 0]
    if not values.size or values.ndim not in (2, 3) or values.shape[2:] > (MOST_CHANNELS,):
        raise InputError(
            f"it has shape {values.shape}; pass H×W, or H×W×C with up to 4 channels last"
        )
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("it holds NaN or infinite values; replace them, say with np.nan_to_num")
    return values


def from_array(values: Array, shared: Range | None = None) -> Image.Image:
    """H×W or H×W×C values as an 8-bit PIL image. The last of 2 or 4 channels is alpha."""
    if values.dtype == np.uint8 or values.shape[2:] not in ((2,), (4,)):
        return Image.fromarray(eight_bits(values, shared))
    alpha = np.nan_to_num(values[..., -1].astype(np.float32)).clip(0, None)
    opacity = np.rint(alpha / (alpha.max() or 1) * 255).astype(np.uint8)
    return Image.fromarray(np.dstack([eight_bits(values[..., :-1], shared), opacity]))


def shallow(image: Image.Image) -> Image.Image:
    """`image` in mode L, RGB or RGBA, in sRGB."""
    profile = image.info.get("icc_profile")
    if image.mode in DEEP_MODES:
        return from_array(np.asarray(image))
    if image.mode == "LAB":
        return _transform(None, "LAB").apply(image)
    if image.has_transparency_data:
        image = image.convert("LA" if image.mode == "La" else "RGBA").convert("RGBA")
    elif image.mode not in ("L", "RGB", "CMYK"):
        image = image.convert("L" if image.mode == "1" else "RGB")
    if isinstance(profile, bytes) and (transform := _transform(profile, image.mode)):
        converted = transform.apply(image)
        return converted.convert("L") if image.mode == "L" else converted
    return image.convert("RGB") if image.mode == "CMYK" else image


def flattened(image: Image.Image, on_white: bool) -> Image.Image:
    """A `shallow` image without its transparency.

    On white, a cut-out matches its copy in a format that has none. On mid-gray, black and white
    drawings both show, so a picture that would vanish on white gets that too.
    """
    if image.mode != "RGBA":
        return image
    for shade in (_WHITE, _MID_GRAY)[not on_white :]:
        flat = Image.new("RGB", image.size, (shade,) * 3)
        flat.paste(image, mask=image)
        if np.min(flat.getextrema()) < _WHITE - _VISIBLE:
            break
    return flat


@lru_cache(maxsize=16)
def _transform(profile: bytes | None, mode: str) -> Any:
    """From a profile, or from CIELAB, to sRGB. None for sRGB itself and for an unusable profile."""
    from PIL import ImageCms

    try:
        source = ImageCms.createProfile("LAB") if profile is None else io.BytesIO(profile)
        opened = ImageCms.ImageCmsProfile(source)
        # Without the cache of the last pixel, threads can share one transform.
        out, flags = "RGBA" if mode == "RGBA" else "RGB", ImageCms.Flags.NOCACHE
        srgb = ImageCms.createProfile("sRGB")
        transform = ImageCms.buildTransform(opened, srgb, mode, out, flags=flags)
    except (ImageCms.PyCMSError, OSError, ValueError):
        return None
    return None if mode in ("L", "RGB", "RGBA") and _changes_nothing(transform, mode) else transform


def _changes_nothing(transform: Any, mode: str) -> bool:
    """A profile's name does not say: a linear one may be called sRGB too."""
    levels = np.linspace(0, _WHITE, _TRIAL_LEVELS).astype(np.uint8)
    colors = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(1, -1, 3)
    trial = Image.fromarray(colors).convert(mode)
    before, after = (np.asarray(x.convert("RGB"), int) for x in (trial, transform.apply(trial)))
    return bool(np.abs(after - before).max() <= _ROUNDING)
