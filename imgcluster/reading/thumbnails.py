"""The small versions of a picture: a thumbnail to compare, and a preview to show."""

import io
from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled

SIDE = 32
COLOR_SIDE = 4
PREVIEW_SIDE = 192
_PREVIEW_QUALITY = 80
_LENGTH_BYTES = 4
_LUMA = (19595, 38470, 7471)  # ITU-R 601, in units of 2^-16.

# A thumbnail is one row of bytes: SIDE×SIDE gray pixels, then COLOR_SIDE×COLOR_SIDE RGB pixels.
GRAY_BYTES = SIDE * SIDE
THUMBNAIL_BYTES = GRAY_BYTES + 3 * COLOR_SIDE * COLOR_SIDE


def squeezed(picture: Image.Image, side: int = SIDE) -> Image.Image:
    return picture.resize((side, side), Image.Resampling.BICUBIC)


def small_pixels(picture: Image.Image) -> Array:
    """SIDE×SIDE×1 or SIDE×SIDE×3."""
    small = picture if picture.size == (SIDE, SIDE) else squeezed(picture)
    return np.frombuffer(small.tobytes(), np.uint8).reshape(SIDE, SIDE, -1)


def as_rgb(smalls: Sequence[Array]) -> Array:
    """Results of `small_pixels` as one array."""
    rgb = np.empty((len(smalls), SIDE, SIDE, 3), np.uint8)
    for channels in (1, 3):
        if chosen := [at for at, small in enumerate(smalls) if small.shape[2] == channels]:
            rgb[chosen] = np.array([smalls[at] for at in chosen]).repeat(3 // channels, 3)
    return rgb


def thumbnails_of(rgb: Array) -> Array:
    """With the rounding of Pillow, whose own calls cost more than all else for tiny images."""
    thumbnails = np.empty((len(rgb), THUMBNAIL_BYTES), np.uint8)
    _shrink(rgb, thumbnails)
    return thumbnails


@compiled
def _shrink(rgb: Array, thumbnails: Array) -> None:
    block = SIDE // COLOR_SIDE
    for image in range(len(rgb)):
        sums = np.zeros(THUMBNAIL_BYTES - GRAY_BYTES, np.int64)
        for y in range(SIDE):
            for x in range(SIDE):
                gray, cell = 2**15, 3 * (y // block * COLOR_SIDE + x // block)
                for channel in range(3):
                    gray += _LUMA[channel] * rgb[image, y, x, channel]
                    sums[cell + channel] += rgb[image, y, x, channel]
                thumbnails[image, y * SIDE + x] = gray >> 16
        for at in range(len(sums)):
            thumbnails[image, GRAY_BYTES + at] = (sums[at] + block**2 // 2) // block**2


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


def as_picture(thumbnail: Array) -> Image.Image:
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
