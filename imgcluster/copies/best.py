"""Whether one copy of a picture has all the real detail of another. Metadata has no say in it."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageChops, ImageFilter

from imgcluster.copies.containers import Container
from imgcluster.runtime.indexing import Array

_SAME_SIZE = 1.05  # Cutting bars off leaves a few lines more or fewer.
_PATCH = 512
_BLOCK, _JPEG_GRID, _OFF_GRID = 8, 16, 3
_DIAGONAL = Image.Transpose.TRANSPOSE
# Enlarging the smaller copy misses the larger one's real detail. So it leaves more of an error than
# shrinking the larger does: over 1.2 times as much, and for an enlargement under 1.1.
_REAL_DETAIL = 1.15
# A copy was made from another if making it again leaves under this share of their difference.
_REMADE = 0.4
# A block has nothing of its own if it is off by at most this many times what its rounding does,
# and by what rounding to whole levels and another program's filter add.
_ROUNDINGS, _LEVELS = 1.25, 2.0
_NO_TRACE = 0.9  # Slight edits of a JPEG have up to 0.86, and pictures of other descent about 1.
_SAME_PIXELS = 0.25  # The mean difference in levels between two decodings of one JPEG.
_ROUNDED_ALIKE = 0.1  # In levels. Rounding one picture in two ways leaves 0.3 or more.
_FILTERS = tuple(Image.Resampling[name] for name in "NEAREST BOX BILINEAR BICUBIC LANCZOS".split())

Box = tuple[int, int, int, int]


class Rendition(NamedTuple):
    picture: Image.Image
    """At full size, without any bars that the other lacks."""
    gray: Image.Image
    had_bars: bool
    container: Container

    @property
    def jpeg_table(self) -> list[int]:
        return self.container.jpeg_tables[0] if self.container.jpeg_tables else []


def has_detail_of(kept: Rendition, copy: Rendition) -> bool:
    """For two that show the same. Where it is in doubt, neither has the other's."""
    bars = kept.had_bars or copy.had_bars
    ratios, slack = np.divide(copy.gray.size, kept.gray.size), _SAME_SIZE if bars else 1
    if ratios.max() > slack:
        return not _has_more_detail(copy, kept) and _is_resized_from(copy, kept)
    if ratios.min() < 1 / slack:
        return _has_more_detail(kept, copy) or (
            _is_resized_from(copy, kept) and not _is_resized_from(kept, copy)
        )
    if copy.jpeg_table and not bars:
        are_siblings = (
            kept.jpeg_table
            and sum(kept.jpeg_table) < sum(copy.jpeg_table)
            and _are_siblings(copy, kept)
        )
        if not (are_siblings or _is_rounding_of(copy, kept)):
            return False
    return _merits(kept, copy) >= _merits(copy, kept)


def _merits(own: Rendition, other: Rendition) -> tuple[int, ...]:
    container = own.container
    both_jpeg = own.jpeg_table and other.jpeg_table
    fineness = (-sum(own.jpeg_table), -container.color_grain) if both_jpeg else ()
    source = not _is_saved_from(own, other)
    return not own.had_bars, source, not container.lossy, *fineness, container.n_bytes


def _is_rounding_of(copy: Rendition, source: Rendition) -> bool:
    """Whether `copy` is, in every block, `source` as saving would leave it.

    A sharpened or denoised photo is as near to its original as a source is. But it does not give
    that again when it is saved.
    """
    other = source.picture.convert(copy.picture.mode)
    remade_below = max(_SAME_PIXELS, _REMADE * _block_errors(source.gray, copy.gray).mean())

    def is_remade_as(again: Image.Image) -> bool:
        fits = _block_errors(again.convert("L"), copy.gray).mean() < remade_below
        return bool(fits) and _every_block_agrees(copy.picture, other, again)

    def on_its_side() -> Image.Image:
        """A tag may have turned both since they were saved."""
        return _as_jpeg(other.transpose(_DIAGONAL), copy).transpose(_DIAGONAL)

    return is_remade_as(other) or is_remade_as(_as_jpeg(other, copy)) or is_remade_as(on_its_side())


def _are_siblings(copy: Rendition, other: Rendition) -> bool:
    """Whether both JPEGs were saved from a third picture.

    Then the copy's grid suits the other no better than any grid, and only rounding parts them.
    """
    patch = other.gray.crop(box := _patch_box(other.gray))
    on_grid, off_grid = (_error(_as_jpeg(x, copy), x) for x in (patch, _off_grid(patch)))
    is_near = _error(patch, copy.gray.crop(box)) <= _ROUNDINGS * on_grid + _LEVELS / 2
    return is_near and on_grid >= _NO_TRACE * off_grid


def _every_block_agrees(copy: Image.Image, source: Image.Image, saved: Image.Image) -> bool:
    """Whether `copy` is nowhere further from `source` than that is from itself, once `saved`."""
    allowed = _ROUNDINGS * _block_errors(saved, source) + _LEVELS
    return bool((_block_errors(copy, source) <= allowed).all())


def _block_errors(a: Image.Image, b: Image.Image) -> Array:
    """The mean difference in each of JPEG's blocks, for each channel."""
    bands = ImageChops.difference(a, b).split()
    return np.array([np.asarray(band.convert("F").reduce(_BLOCK)) for band in bands])


def _has_more_detail(large: Rendition, small: Rendition) -> bool:
    box = _patch_box(large.gray)
    corners = np.multiply(box, small.gray.size * 2) / (large.gray.size * 2)
    left, top, right, bottom = (
        np.r_[np.floor(corners[:2]), np.ceil(corners[2:])].astype(int).tolist()
    )
    enlarging = _resizing_error(small.gray, large.gray, box, _FILTERS)
    shrinking = _resizing_error(large.gray, small.gray, (left, top, right, bottom), _FILTERS[1:])
    return enlarging > _REAL_DETAIL * shrinking


def _is_resized_from(copy: Rendition, source: Rendition) -> bool:
    """Whether resizing and saving `source` makes `copy` again.

    A photo that is a little soft has no more detail than its smaller copy, just as an enlargement
    has none. Only this tells the two apart.
    """
    original, whole = source.picture.convert(copy.picture.mode), (0, 0, *copy.picture.size)

    def is_remade(box: Box, way: Image.Resampling) -> bool:
        own, (resized,) = copy.picture.crop(box), _resized(original, copy.picture, box, (way,))
        again = _as_jpeg(resized, copy) if copy.jpeg_table else resized
        below = _REMADE * _error(resized, own) if copy.jpeg_table else _ROUNDED_ALIKE
        return _error(again, own) < below and _every_block_agrees(own, resized, again)

    patch = _patch_box(copy.gray)
    return any(is_remade(patch, way) and is_remade(whole, way) for way in _FILTERS)


def _resizing_error(
    source: Image.Image, target: Image.Image, box: Box, ways: tuple[Image.Resampling, ...]
) -> float:
    return min(_error(patch, target.crop(box)) for patch in _resized(source, target, box, ways))


def _resized(
    source: Image.Image, target: Image.Image, box: Box, ways: tuple[Image.Resampling, ...]
) -> Iterator[Image.Image]:
    """A patch of `target`, made from `source` in each way."""
    left, top, right, bottom = np.multiply(box, source.size * 2) / (target.size * 2)
    size = box[2] - box[0], box[3] - box[1]
    return (source.resize(size, way, (left, top, right, bottom)) for way in ways)


def _is_saved_from(copy: Rendition, source: Rendition) -> bool:
    """Whether `copy` is `source` saved again, by the rounding that JPEG does."""
    own_table, source_table = copy.jpeg_table, source.jpeg_table
    if copy.gray.size != source.gray.size:
        return False
    box = _patch_box(source.gray)
    # Saving again with the same table leaves the brightness as it was, and shows only in colour.
    in_color = own_table == source_table and copy.picture.mode == source.picture.mode
    own, other = ((x.picture if in_color else x.gray).crop(box) for x in (copy, source))
    difference = _error(own, other)
    remakes_copy = own_table and _error(_as_jpeg(other, copy), own) < _REMADE * difference
    if not source_table:
        return bool(remakes_copy)
    if own_table and sum(own_table) >= sum(source_table):
        # Rounding a copy that is no coarser gives back its source, so this must work one way only.
        return bool(remakes_copy) and _error(_as_jpeg(own, source), other) >= _REMADE * difference
    # Had the source been made from the copy, its own rounding would lie between the two.
    moved = _off_grid(own)
    return bool(remakes_copy) or difference < _REMADE * _error(_as_jpeg(moved, source), moved)


def _off_grid(gray: Image.Image) -> Image.Image:
    """On its own grid, a JPEG is rounded already."""
    return Image.fromarray(np.roll(np.asarray(gray), _OFF_GRID, (0, 1)))


def _as_jpeg(patch: Image.Image, like: Rendition) -> Image.Image:
    tables, file = list(like.container.jpeg_tables), io.BytesIO()
    subsampling = min(like.container.color_grain // 2, 2)  # Pillow's number for it.
    patch.save(file, "JPEG", qtables=tables, subsampling=subsampling, comment=b"")
    return Image.open(file)


def _patch_box(gray: Image.Image) -> Box:
    """Around the part with the most detail, on JPEG's grid. Plain sky would show none."""
    edges = gray.reduce(_JPEG_GRID).filter(ImageFilter.FIND_EDGES)
    inner = np.array(edges)
    inner[[0, -1]] = inner[:, [0, -1]] = 0  # The filter leaves the border as it was.
    parts = np.asarray(Image.fromarray(inner).convert("F").reduce(_PATCH // _JPEG_GRID))
    row, column = np.unravel_index(parts.argmax(), parts.shape)
    left, top = (
        min(int(at) * _PATCH, max(0, side - _PATCH) // _JPEG_GRID * _JPEG_GRID)
        for at, side in zip((column, row), gray.size, strict=True)
    )
    return left, top, min(left + _PATCH, gray.width), min(top + _PATCH, gray.height)


def _error(a: Image.Image, b: Image.Image) -> float:
    return float(np.sqrt(np.mean((np.asarray(a, np.float32) - np.asarray(b)) ** 2)))
