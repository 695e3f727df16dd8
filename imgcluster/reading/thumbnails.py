"""The small versions of a picture: a thumbnail to compare, and a preview to show."""

import io
from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image

from imgcluster.runtime.indexing import Array

SIDE = 32
COLOR_SIDE = 4
PREVIEW_SIDE = 192
_PREVIEW_QUALITY = 80
_LENGTH_BYTES = 4
_SAMPLE_SIZE = 1000
_FAINT = 12  # Of 255.
_MOST_OF_BORDER = 0.75

# A thumbnail is one row of bytes: SIDE×SIDE gray pixels, then COLOR_SIDE×COLOR_SIDE RGB pixels.
GRAY_BYTES = SIDE * SIDE
THUMBNAIL_BYTES = GRAY_BYTES + 3 * COLOR_SIDE * COLOR_SIDE


def squeezed(picture: Image.Image, side: int = SIDE) -> Image.Image:
    return picture.resize((side, side), Image.Resampling.BICUBIC)


def small_pixels(picture: Image.Image) -> Array:
    """SIDE×SIDE×1 or SIDE×SIDE×3."""
    small = picture if picture.size == (SIDE, SIDE) else squeezed(picture)
    return pixels_of(small)


def pixels_of(picture: Image.Image) -> Array:
    """H×W×1 or H×W×3, and read-only. `np.asarray` takes twice as long for a tiny picture."""
    return np.frombuffer(picture.tobytes(), np.uint8).reshape(picture.height, picture.width, -1)


def as_rgb(smalls: Sequence[Array]) -> Array:
    """Results of `small_pixels` as one array."""
    rgb = np.empty((len(smalls), SIDE, SIDE, 3), np.uint8)
    for channels in (1, 3):
        if chosen := [at for at, small in enumerate(smalls) if small.shape[2] == channels]:
            rgb[chosen] = np.array([smalls[at] for at in chosen]).repeat(3 // channels, 3)
    return rgb


def thumbnails_of(rgb: Array) -> Array:
    """All in one tall picture, since Pillow's calls cost more than their work for tiny images."""
    tall = Image.fromarray(rgb.reshape(-1, SIDE, 3))
    parts = tall.convert("L"), tall.reduce(SIDE // COLOR_SIDE)
    return np.hstack([np.asarray(part).reshape(len(rgb), -1) for part in parts])


def thumbnail_of(picture: Image.Image) -> Array:
    return thumbnails_of(as_rgb([small_pixels(picture)]))[0]


def gray_part(thumbnails: Array) -> Array:
    return thumbnails[:, :GRAY_BYTES].reshape(-1, SIDE, SIDE)


def color_part(thumbnails: Array) -> Array:
    return thumbnails[:, GRAY_BYTES:].reshape(-1, COLOR_SIDE, COLOR_SIDE, 3)


def has_color(thumbnails: Array) -> bool:
    rgb = color_part(thumbnails)
    return bool((rgb != rgb[..., :1]).any())


def turned(pixels: Array, turn: int) -> Array:
    """N×H×W(×C) pixels in one of their eight orientations; 0 leaves them as they are."""
    return np.rot90(pixels[:, :, ::-1] if turn > 3 else pixels, turn, (1, 2))


def turned_thumbnail(thumbnail: Array, turn: int) -> Array:
    parts = gray_part(thumbnail[None]), color_part(thumbnail[None])
    return np.concatenate([turned(part, turn).ravel() for part in parts])


def blurred(grays: Array, sigma: float) -> Array:
    """N×SIDE×SIDE float32 pixels under a Gaussian blur, with mirrored borders."""
    return _blur_matrix(sigma) @ grays @ _blur_matrix(sigma).T


@cache
def _blur_matrix(sigma: float) -> Array:
    at = np.arange(SIDE)
    sources = np.stack([at, -1 - at, 2 * SIDE - 1 - at])[:, None]
    bells = np.exp(-0.5 * ((at[:, None] - sources) / sigma) ** 2).sum(0)
    # Rounded, since the far tails would be denormal numbers, which are slow.
    return (bells / bells.sum(1, keepdims=True)).round(9).astype(np.float32)


def look_like_photos(thumbnails: Array) -> bool:
    """Whether most are in colour, and filled to their edges as no scan or cut-out is."""
    some = thumbnails[:: max(1, len(thumbnails) // _SAMPLE_SIZE)]
    grays = gray_part(some).astype(int)
    borders = np.hstack([grays[:, 0], grays[:, -1], grays[:, :, 0], grays[:, :, -1]])
    plain = (np.abs(borders - np.median(borders, 1)[:, None]) <= _FAINT).mean(1) > _MOST_OF_BORDER
    colored = np.ptp(color_part(some), axis=3).max((1, 2)) > _FAINT
    return bool((colored & ~plain).mean() > 0.5)


def as_picture(thumbnail: Array) -> Image.Image:
    """What a thumbnail still shows of its image, for when the image itself is not at hand."""
    gray = Image.fromarray(gray_part(thumbnail[None])[0])
    color = Image.fromarray(color_part(thumbnail[None])[0]).convert("YCbCr")
    _, *chroma = color.resize(gray.size, Image.Resampling.BILINEAR).split()
    return Image.merge("YCbCr", [gray, *chroma]).convert("RGB")


def jpeg_preview(image: Image.Image) -> bytes:
    if max(image.size) > PREVIEW_SIDE:
        scale = PREVIEW_SIDE / max(image.size)
        size = max(1, round(scale * image.width)), max(1, round(scale * image.height))
        image = image.resize(size, Image.Resampling.BILINEAR, reducing_gap=1)
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=_PREVIEW_QUALITY, comment=b"")
    return buffer.getvalue()


def packed(jpegs: list[bytes]) -> bytes:
    """Several previews as one run of bytes, each after its length."""
    return b"".join(len(jpeg).to_bytes(_LENGTH_BYTES) + jpeg for jpeg in jpegs)


def unpacked(data: bytes) -> list[bytes]:
    jpegs, at = [], 0
    while at < len(data):
        start = at + _LENGTH_BYTES
        at = start + int.from_bytes(data[at:start])
        jpegs.append(data[start:at])
    return jpegs
