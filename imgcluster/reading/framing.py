"""Cut away what is not the picture: bars and frames, and the plain ground around an object."""

import math

import numpy as np
from PIL import Image

from imgcluster.reading.thumbnails import pixels_of
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled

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
_LEVELS = 256
_OVERVIEW_SIDE = 128
_SIDES = (32, 128)  # The least and the greatest side of a framed picture.


def without_bars(picture: Image.Image) -> Image.Image:
    """The picture inside any bars or frame, or the same object if it has none.

    A plain rectangle is a shape on a ground, and no picture, so it is not cut out.
    """
    gray = pixels_of(picture if picture.mode == "L" else picture.convert("L"))[..., 0]
    left, top, right, bottom = inside_bars(gray)
    if (right - left, bottom - top) == picture.size or _is_plain(gray[top:bottom, left:right]):
        return picture
    return picture.crop((left, top, right, bottom))


def inside_bars(gray: Array) -> tuple[int, int, int, int]:
    """The left, top, right and bottom of what lies inside any bars."""
    box = np.array([0, 0, *gray.shape[::-1]])
    _trim(gray, box, np.empty(_LEVELS, np.int64))
    return tuple(box.tolist())


def _is_plain(gray: Array) -> bool:
    """Whether it is all of one shade, inside any outline."""
    down, across = (math.ceil(_OUTLINE * side) for side in gray.shape)
    inside = gray[down:-down, across:-across]
    return int(inside.max(initial=0)) - int(inside.min(initial=255)) <= 2 * _BAR_TOLERANCE


def framed(picture: Image.Image) -> Image.Image:
    """A square around the object on a plain ground, or the same object if there is none.

    The ground may be lit from one side.
    """
    pixels, slopes = _overview(picture), np.empty(2)
    if found := _located(pixels):
        return _around(picture, *found)
    if _find_slopes(pixels, slopes, np.empty(_LEVELS, np.int64)) and (
        found := _located(pixels_of(_evened(pixels, slopes)))
    ):
        return _around(_evened(pixels_of(picture), slopes), *found)
    return picture


def framed_on_even_ground(picture: Image.Image) -> Image.Image:
    found = _located(_overview(picture))
    return _around(picture, *found) if found else picture


def _reduction(picture: Image.Image) -> int:
    return math.ceil(max(picture.size) / _OVERVIEW_SIDE)


def _overview(picture: Image.Image) -> Array:
    factor = _reduction(picture)
    return pixels_of(picture.reduce(factor) if factor > 1 else picture)


def _located(pixels: Array) -> tuple[Array, Array] | None:
    """The ground's colour, and the object's centroid and wider deviation, if there is one."""
    ground, moments = np.empty(pixels.shape[2], np.int64), np.empty(3)
    found = _locate(pixels, ground, moments, np.empty(_LEVELS, np.int64))
    return (ground, moments) if found else None


def _around(picture: Image.Image, ground: Array, moments: Array) -> Image.Image:
    factor = _reduction(picture)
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


def _evened(pixels: Array, slopes: Array) -> Image.Image:
    """H×W×C pixels without a light that changes by these shares from top to bottom and across."""
    down, across = (np.linspace(-0.5, 0.5, side, dtype=np.float32) for side in pixels.shape[:2])
    light = 1 + float(slopes[0]) * down[:, None, None] + float(slopes[1]) * across[:, None]
    return Image.fromarray(np.rint(pixels / light).clip(0, 255).astype(np.uint8).squeeze())


@compiled
def _find_slopes(pixels: Array, slopes: Array, counts: Array) -> bool:
    """Fill in how the border's brightness changes, and say whether that is most of its change."""
    shades = pixels[:, :, pixels.shape[2] // 2]
    top, bottom = _median(shades[0], counts), _median(shades[-1], counts)
    left, right = _median(shades[:, 0], counts), _median(shades[:, -1], counts)
    (height, width), middle, plain = shades.shape, (top + bottom + left + right) / 4, 0
    if (
        height < _LEAST_SIDE
        or width < _LEAST_SIDE
        or abs(bottom - top) + abs(right - left) >= middle
    ):
        return False
    for y in range(height):
        for x in range(0, width, 1 if y == 0 or y == height - 1 else width - 1):
            rise = (bottom - top) * (y / height - 0.5) + (right - left) * (x / width - 0.5)
            plain += abs(shades[y, x] - middle - rise) <= _GROUND_TOLERANCE
    slopes[0], slopes[1] = (bottom - top) / middle, (right - left) / middle
    return plain >= _PLAIN_SHARE * 2 * (height + width)


@compiled
def _median(values: Array, counts: Array) -> int:
    """`counts` is scratch space, here and below."""
    for level in range(_LEVELS):
        counts[level] = 0
    for at in range(len(values)):
        counts[values[at]] += 1
    return _middle_level(counts, len(values))


@compiled
def _middle_level(counts: Array, total: int) -> int:
    level, seen = 0, counts[0]
    while 2 * seen <= total:
        level += 1
        seen += counts[level]
    return level


@compiled
def _departure(line: Array, shade: int) -> tuple[float, float]:
    """The share of a line's pixels that differ from a shade, and their mean difference."""
    count, total = 0, 0
    for at in range(len(line)):
        difference = abs(line[at] - shade)
        count, total = count + (difference > _BAR_TOLERANCE), total + difference
    return count / len(line), total / len(line)


@compiled
def _flat_lines(lines: Array, counts: Array) -> int:
    shade, count = _median(lines[0], counts), 0
    while count < len(lines) and _departure(lines[count], shade)[0] <= 1 - _FLAT_SHARE:
        count += 1
    at = count
    while count and at <= count + _RINGING_LINES and at + 1 < len(lines):
        before, own = _departure(lines[at - 1], shade)[1], _departure(lines[at], shade)[1]
        after = _departure(lines[at + 1], shade)[1]
        if before < _RINGING * after and 2 * own >= after > 2 * _BAR_TOLERANCE:
            return at
        at += 1
    return count


@compiled
def _bars(lines: Array, first: int, last: int, blur: int, counts: Array) -> tuple[int, int]:
    """How much of the flat runs at the two ends of `lines` is bars."""
    shade, far_shade = _median(lines[0], counts), _median(lines[-1], counts)
    before = _departure(lines[first + blur], shade)[0]
    after = _departure(lines[-1 - last - blur], far_shade)[0]
    twins = first > 0 and last > 0 and abs(shade - far_shade) <= _BAR_TOLERANCE
    if (
        twins
        and abs(first - last) <= _TWIN_PIXELS
        and (before >= _TWIN_EDGE or after >= _TWIN_EDGE)
    ):
        return first, last
    return first * (before >= _LONE_EDGE), last * (after >= _LONE_EDGE)


@compiled
def _trim(gray: Array, box: Array, counts: Array) -> None:
    rows, columns = gray[::1, ::1], gray.T[::1, ::1]  # One type for both, so one compiled version.
    top, bottom = _flat_lines(rows, counts), _flat_lines(rows[::-1], counts)
    left, right = _flat_lines(columns, counts), _flat_lines(columns[::-1], counts)
    height, width = len(rows) - top - bottom, len(columns) - left - right
    if min(height, width) < _LEAST_SIDE:
        return
    blur = min(height, width) // _EDGE_BLUR
    down = _bars(rows[:, left : left + width], top, bottom, blur, counts)
    across = _bars(columns[:, top : top + height], left, right, blur, counts)
    if down != (top, bottom) or across != (left, right):  # No frame: bars must span the picture.
        down = _bars(rows, top, bottom, blur, counts)
        across = _bars(columns, left, right, blur, counts)
    box[0], box[1], box[2], box[3] = across[0], down[0], box[2] - across[1], box[3] - down[1]


@compiled
def _locate(pixels: Array, ground: Array, moments: Array, counts: Array) -> bool:
    height, width, channels = pixels.shape
    border = 2 * (height + width)
    for channel in range(channels):
        for level in range(_LEVELS):
            counts[level] = 0
        for x in range(width):
            counts[pixels[0, x, channel]] += 1
            counts[pixels[-1, x, channel]] += 1
        for y in range(height):
            counts[pixels[y, 0, channel]] += 1
            counts[pixels[y, -1, channel]] += 1
        ground[channel] = _middle_level(counts, border)
    plain, mass, sum_x, sum_y, square_x, square_y = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for y in range(height):
        for x in range(width):
            gap = 0
            for channel in range(channels):
                gap = max(gap, abs(pixels[y, x, channel] - ground[channel]))
            if gap <= _GROUND_TOLERANCE:
                plain += (y == 0) + (y == height - 1) + (x == 0) + (x == width - 1)
                continue
            weight = min(gap / _GROUND_TOLERANCE - 1, 1.0)
            mass, sum_x, sum_y = mass + weight, sum_x + weight * x, sum_y + weight * y
            square_x, square_y = square_x + weight * x * x, square_y + weight * y * y
    if plain < _PLAIN_SHARE * border or mass < _LEAST_PIXELS:
        return False
    variance = max(square_x / mass - (sum_x / mass) ** 2, square_y / mass - (sum_y / mass) ** 2)
    moments[0], moments[1], moments[2] = sum_x / mass + 0.5, sum_y / mass + 0.5, variance**0.5
    return True
