"""Whether two pictures look the same, by their thumbnails and by small overviews.

People delete what is called a duplicate, so a false pair is far worse than a missed one. One
picture must explain the other everywhere, and not only on average.
"""

from functools import reduce

import numpy as np
from PIL import Image

from imgcluster.reading.thumbnails import GRAY_BYTES, SIDE, color_part, gray_part, pixels_of
from imgcluster.runtime.indexing import Array

_OVERVIEW_SIDE = 160

# Recompression and resizing leave errors up to this many gray levels, averaged over a few pixels,
# and a share of the local contrast. Compression blurs colour further than brightness.
_NOISE = 5.0
_EDGE_SHARE = 0.1
_COLOR_SLACK = 2.0
_GRAY_WINDOW = 3
_COLOR_WINDOW = 8
_FAINT = 0.25  # In a faint picture, an error must also stay under this share of its deviation.
FLAT = 1.0
_FEW_LEVELS = 32  # Across fewer, what is allowed for noise would be much of the picture.

_CLIPPED = (2, 253)
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)

# In gray levels: what saving again may do to any thumbnail, to one pixel, and to the brightness.
_ROUNDING = 1.5
_PIXEL_NOISE = 30.0
_MOST_OFFSET = 40.0
_SHIFT_SHARE = 0.06  # Of the local contrast: each format and size is shrunk in its own way.

_SIGNATURE_SIDE = 8
_THUMBNAIL_ERROR = 24.0
_THUMBNAIL_CORRELATION = 0.98


def signatures(thumbnails: Array) -> Array:
    """Short vectors of unit length, which are close for thumbnails that look alike."""
    n, block = len(thumbnails), SIDE // _SIGNATURE_SIDE
    lines = gray_part(thumbnails).reshape(n, _SIGNATURE_SIDE, block, SIDE).sum(2, dtype=np.uint16)
    values = np.add.reduce([lines[..., at::block] for at in range(block)], dtype=np.float32)
    values = values.reshape(n, -1) / block**2
    means = values.mean(1, keepdims=True)
    # The last two numbers are all that a flat card has: its shade.
    vectors = np.hstack([values - means, np.full_like(means, _NOISE), _NOISE * means / 255])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def look_alike(a: Array, b: Array, edited: bool = False) -> Array:
    """For pairs of thumbnails: whether they are worth a closer look.

    An `edited` one may be bent or clipped, by as much as its brightness and contrast have changed.
    """
    x, y = (each[:, :GRAY_BYTES].astype(np.float32) for each in (a, b))
    x_mean, y_mean = x.mean(1), y.mean(1)
    x -= x_mean[:, None]
    y -= y_mean[:, None]
    xx, xy, yy = (np.einsum("ij,ij->i", *pair) / GRAY_BYTES for pair in ((x, x), (x, y), (y, y)))
    alike = xy + FLAT >= _THUMBNAIL_CORRELATION * np.sqrt((xx + FLAT) * (yy + FLAT))
    # A straight line must also take one to the other at every pixel.
    gains = (xy / np.maximum(xx, FLAT))[alike, None]
    allowed = _THUMBNAIL_ERROR + edited * (np.abs(x_mean - y_mean) + np.abs(xx**0.5 - yy**0.5))
    alike[alike] = np.abs(y[alike] - gains * x[alike]).max(1) <= allowed[alike]
    return alike


def is_saved_again(old: Array, new: Array, old_size: list[int], new_size: list[int]) -> bool:
    """Whether two thumbnails, of pictures of these sizes, differ only as saving or resizing would.

    A large picture's thumbnail averages away the noise of compression, so it may differ less.
    """
    (width, height), (new_width, new_height) = old_size, new_size
    if abs(width * new_height - height * new_width) > 2 * max(width, height, *new_size):
        return False
    before, after = gray_part(np.stack([old, new])).astype(np.float32)
    gain, offset = fitted_line(before, after)
    allowed = _ROUNDING + _PIXEL_NOISE / max(1, min(*old_size, *new_size) / SIDE)
    allowed += _SHIFT_SHARE * local_range(after)
    errors = np.abs(after - np.clip(gain * before + offset, 0, 255))
    tints = color_part(np.stack([old, new])).astype(np.float32)
    tints -= tints.mean(3, keepdims=True)
    same_color = np.abs(tints[1] - gain * tints[0]).max() <= _COLOR_SLACK * _NOISE
    alike = look_alike(old[None], new[None])[0]
    return bool(alike and same_color and (errors <= allowed).all() and abs(offset) < _MOST_OFFSET)


def overviews(a: Image.Image, b: Image.Image) -> tuple[Array, Array]:
    """H×W×3 or H×W×1 pixels of both, at the smaller one's size, and at most at _OVERVIEW_SIDE."""
    size = min(a.width, b.width, _OVERVIEW_SIDE), min(a.height, b.height, _OVERVIEW_SIDE)
    mode = "RGB" if "RGB" in (a.mode, b.mode) else "L"
    x, y = (
        pixels_of(each.resize(size, Image.Resampling.BILINEAR).convert(mode)) for each in (a, b)
    )
    return x, y


def same_overview(source: Array, target: Array) -> bool:
    """Whether two overviews agree everywhere, to within what compression leaves."""
    gray, errors = luma(target), target.astype(np.float32) - source
    noise = min(_NOISE, _FAINT * gray.std()) if gray.std() >= FLAT else _NOISE / 2
    allowed = noise + _EDGE_SHARE * local_range(gray)
    if (np.abs(box_blurred(luma(errors), _GRAY_WINDOW)) > allowed).any():
        return False
    color = np.abs(box_blurred(errors, _COLOR_WINDOW)).max(2)
    return bool((color <= _COLOR_SLACK * box_blurred(allowed, _COLOR_WINDOW)).all())


def luma(pixels: Array) -> Array:
    """The brightness of pixels with one channel or three, as float32."""
    return pixels @ _LUMA if pixels.shape[-1] > 1 else pixels[..., 0].astype(np.float32)


def made_visible(a: Image.Image, b: Image.Image) -> tuple[Image.Image, Image.Image]:
    """Two pictures that use only a few levels, as masks do, spread over all of them alike."""
    levels = np.concatenate([np.ravel(each.getextrema()) for each in (a, b)])
    low, span = int(levels.min()), int(np.ptp(levels))
    if not 0 < span < _FEW_LEVELS:
        return a, b
    table = ((np.arange(256) - low) * 255 // span).clip(0, 255).tolist()
    return a.point(table * len(a.getbands())), b.point(table * len(b.getbands()))


def unclipped(target: Array) -> Array:
    """Which pixels to fit a change of tone to: those that were not clipped, unless most were."""
    usable = (target > _CLIPPED[0]) & (target < _CLIPPED[1])
    return usable if usable.mean() > 0.5 else np.ones_like(usable)


def fitted_line(x: Array, y: Array) -> tuple[float, float]:
    """The gain and the offset, by least squares."""
    usable = unclipped(y)
    x, y = x[usable], y[usable]
    gain = (np.mean((x - x.mean()) * y) + FLAT) / (x.var() + FLAT)
    return float(gain), float(y.mean() - gain * x.mean())


def box_blurred(values: Array, window: int) -> Array:
    return _over_windows(np.add, values, window) / np.float32(window**2)


def local_range(gray: Array) -> Array:
    window = _GRAY_WINDOW + 2
    return _over_windows(np.maximum, gray, window) - _over_windows(np.minimum, gray, window)


def _over_windows(combine: np.ufunc, values: Array, window: int) -> Array:
    """Combine the square around each pixel, with mirrored borders, as scipy.ndimage does.

    Importing that would take longer than all of this work on most folders.
    """
    for _ in range(2):
        n = len(values)
        places = np.arange(-(window // 2), n + (window - 1) // 2) % (2 * n)
        lines = values[np.minimum(places, 2 * n - 1 - places)]
        values = reduce(combine, (lines[at : at + n] for at in range(window))).swapaxes(0, 1)
    return values
