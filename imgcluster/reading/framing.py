"""Cut away what is not the picture: bars and frames, and the plain ground around an object."""

import math

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.runtime.jit import compiled, inlined

# A line of a bar has this share of its pixels within this many gray levels of the bar's shade.
_FLAT_SHARE = 0.98
_BAR_TOLERANCE = 6
# A bar ends in a straight edge, where plain sky does not. Of the first line past it, this share
# must differ from it. With an equal bar on the far side, less will do.
_LONE_EDGE = 0.99
_TWIN_EDGE = 0.9
_TWIN_PIXELS = 2
# JPEG makes up to a block of a bar's lines ring, by less than this share of the step at its edge.
_RINGING_LINES = 8
_RINGING = 0.3
_LEAST_SIDE = 24  # A smaller rectangle on a plain ground is more likely a stroke than a picture.
_OUTLINE = 0.2  # The most of a side that the outline of a shape may take.
_EDGE_BLUR = 64  # Resizing and JPEG smear an edge over about one line in this many.

# A ground is plain if this share of the border is within this many levels of its colour.
_PLAIN_SHARE = 0.8
_GROUND_TOLERANCE = 16
_LEAST_PIXELS = 4
_DEVIATIONS = 2.2  # A frame reaches this far from the object's centroid; a disc ends at 2.
_SURVEY_SIDE = 128
_SIDES = (32, 128)  # The least and the greatest side of a framed picture.


def without_bars(picture: Image.Image, as_format_2: bool = False) -> Image.Image:
    """The picture inside any bars or frame, or the same object if it has none.

    A plain rectangle is a shape on a ground, and no picture. Older models need it cut out.
    """
    box = np.array([0, 0, *picture.size], np.int64)
    gray = np.array(picture if picture.mode == "L" else picture.convert("L"))
    _trim(gray, box)
    left, top, right, bottom = box.tolist()
    whole = (right - left, bottom - top) == picture.size
    if whole or (not as_format_2 and _is_plain(gray[top:bottom, left:right])):
        return picture
    return picture.crop((left, top, right, bottom))


def _is_plain(gray: Array) -> bool:
    """Whether it is all of one shade, inside any outline."""
    down, across = (math.ceil(_OUTLINE * side) for side in gray.shape)
    inside = gray[down:-down, across:-across]
    return int(inside.max(initial=0)) - int(inside.min(initial=255)) <= 2 * _BAR_TOLERANCE


def framed(picture: Image.Image, as_format_2: bool = False) -> Image.Image:
    """A square around the object on a plain ground, or the same object if there is none.

    The ground may be lit from one side, except for older models.
    """
    factor = math.ceil(max(picture.size) / _SURVEY_SIDE)
    small = picture.reduce(factor) if factor > 1 else picture
    pixels = np.array(small).reshape(small.height, small.width, -1)
    ground, moments, slopes = np.empty(pixels.shape[2], np.int64), np.empty(3), np.empty(2)
    if not _locate(pixels, ground, moments):
        if as_format_2 or not _find_slopes(pixels, slopes):
            return picture
        if not _locate(_evened(pixels, slopes), ground, moments):
            return picture
        picture = Image.fromarray(_evened(np.atleast_3d(np.asarray(picture)), slopes).squeeze())
    x, y, half = (factor * moments * (1, 1, _DEVIATIONS)).tolist()
    half = max(half, math.sqrt(_LEAST_PIXELS))
    if (shrink := int(half) // _SIDES[1]) > 1:  # Keeps the canvas of a panorama small.
        picture, x, y, half = picture.reduce(shrink), x / shrink, y / shrink, half / shrink
    left, top = math.floor(x - half), math.floor(y - half)
    canvas = Image.new(picture.mode, (math.ceil(2 * half) + 1,) * 2, tuple(ground.tolist()))
    canvas.paste(picture, (-left, -top))
    side = min(max(round(2 * half), _SIDES[0]), _SIDES[1])
    box = (x - half - left, y - half - top, x + half - left, y + half - top)
    return canvas.resize((side, side), Image.Resampling.BICUBIC, box)


def _evened(pixels: Array, slopes: Array) -> Array:
    """H×W×C pixels without a light that changes by these shares from top to bottom and across."""
    down, across = (np.linspace(-0.5, 0.5, side, dtype=np.float32) for side in pixels.shape[:2])
    light = 1 + float(slopes[0]) * down[:, None, None] + float(slopes[1]) * across[:, None]
    return np.rint(pixels / light).clip(0, 255).astype(np.uint8)


@compiled
def _find_slopes(pixels: Array, slopes: Array) -> bool:
    """Fill in how the border's brightness changes, and say whether that is most of its change."""
    shades = pixels[:, :, pixels.shape[2] // 2]
    top, bottom = _median(shades[0]), _median(shades[-1])
    left, right = _median(shades[:, 0]), _median(shades[:, -1])
    (height, width), middle, plain = shades.shape, (top + bottom + left + right) / 4, 0
    if min(height, width) < _LEAST_SIDE or abs(bottom - top) + abs(right - left) >= middle:
        return False
    for y in range(height):
        for x in range(0, width, 1 if y in (0, height - 1) else width - 1):
            rise = (bottom - top) * (y / height - 0.5) + (right - left) * (x / width - 0.5)
            plain += abs(shades[y, x] - middle - rise) <= _GROUND_TOLERANCE
    slopes[0], slopes[1] = (bottom - top) / middle, (right - left) / middle
    return plain >= _PLAIN_SHARE * 2 * (height + width)


@inlined
def _median(values: Array) -> int:
    counts, seen = np.zeros(256, np.int64), 0
    for value in values:
        counts[value] += 1
    for level in range(256):
        seen += counts[level]
        if 2 * seen > len(values):
            break
    return level


@compiled
def _differing(line: Array, shade: int) -> float:
    count = 0
    for value in line:
        if abs(np.int64(value) - shade) > _BAR_TOLERANCE:
            count += 1
    return count / len(line)


@compiled
def _departure(line: Array, shade: int) -> float:
    total = 0
    for value in line:
        total += abs(int(np.int64(value) - shade))
    return total / len(line)


@compiled
def _flat_lines(lines: Array) -> int:
    shade, count = _median(lines[0]), 0
    while count < len(lines) and _differing(lines[count], shade) <= 1 - _FLAT_SHARE:
        count += 1
    for at in range(count, min(count + _RINGING_LINES + 1, len(lines) - 1) if count else 0):
        before, own = _departure(lines[at - 1], shade), _departure(lines[at], shade)
        after = _departure(lines[at + 1], shade)
        if before < _RINGING * after and 2 * own >= after > 2 * _BAR_TOLERANCE:
            return at
    return count


@compiled
def _bars(lines: Array, first: int, last: int, blur: int) -> tuple[int, int]:
    """How much of the flat runs at the two ends of `lines` is bars."""
    backwards = lines[::-1]
    shade, far_shade = _median(lines[0]), _median(backwards[0])
    before = _differing(lines[first + blur], shade)
    after = _differing(backwards[last + blur], far_shade)
    twins = first and last and abs(shade - far_shade) <= _BAR_TOLERANCE
    if twins and abs(first - last) <= _TWIN_PIXELS and max(before, after) >= _TWIN_EDGE:
        return first, last
    return first * (before >= _LONE_EDGE), last * (after >= _LONE_EDGE)


@compiled
def _trim(gray: Array, box: Array) -> None:
    rows, columns = gray[::1, ::1], gray.T[::1, ::1]
    top, bottom = _flat_lines(rows), _flat_lines(rows[::-1])
    left, right = _flat_lines(columns), _flat_lines(columns[::-1])
    height, width = len(rows) - top - bottom, len(columns) - left - right
    if min(height, width) < _LEAST_SIDE:
        return
    blur = min(height, width) // _EDGE_BLUR
    down = _bars(rows[:, left : left + width], top, bottom, blur)
    across = _bars(columns[:, top : top + height], left, right, blur)
    if down != (top, bottom) or across != (left, right):  # No frame: bars must span the picture.
        down, across = _bars(rows, top, bottom, blur), _bars(columns, left, right, blur)
    box[0], box[1], box[2], box[3] = across[0], down[0], box[2] - across[1], box[3] - down[1]


@compiled
def _locate(pixels: Array, ground: Array, moments: Array) -> bool:
    """Fill in the ground's colour, and the object's centroid and wider deviation, if any."""
    height, width, channels = pixels.shape
    border = np.empty(2 * (height + width), np.uint8)
    for channel in range(channels):
        for x in range(width):
            border[2 * x], border[2 * x + 1] = pixels[0, x, channel], pixels[-1, x, channel]
        for y in range(height):
            border[-2 * y - 1], border[-2 * y - 2] = pixels[y, 0, channel], pixels[y, -1, channel]
        ground[channel] = _median(border)
    plain, mass, sum_x, sum_y, square_x, square_y = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for y in range(height):
        for x in range(width):
            gap = 0
            for channel in range(channels):
                gap = max(gap, abs(np.int64(pixels[y, x, channel]) - ground[channel]))
            if gap <= _GROUND_TOLERANCE:
                plain += (y == 0) + (y == height - 1) + (x == 0) + (x == width - 1)
                continue
            weight = min(gap / _GROUND_TOLERANCE - 1, 1.0)
            mass, sum_x, sum_y = mass + weight, sum_x + weight * x, sum_y + weight * y
            square_x, square_y = square_x + weight * x * x, square_y + weight * y * y
    if plain < _PLAIN_SHARE * len(border) or mass < _LEAST_PIXELS:
        return False
    variance = max(square_x / mass - (sum_x / mass) ** 2, square_y / mass - (sum_y / mass) ** 2)
    moments[0], moments[1], moments[2] = sum_x / mass + 0.5, sum_y / mass + 0.5, variance**0.5
    return True
