"""Marks: logos, scale bars and labels that many pictures have in the same place.

A mark is the same to the pixel wherever it is, and small. It also says nothing of the rest of its
picture, which tells it from a feature that the pictures of one kind share.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imgcluster.reading.region import Box, Mark
from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.changes import band_without
from imgcluster.similarity.tables import euclidean, neighbors_in

_CORNER = SIDE // 2
_PATCH = (3, 3)
_LEAST_SHARE, _LEAST_COUNT = 0.15, 8
_STRONG = 10  # In gray levels: the deviation of a patch, or the step at an edge.
_TOLERANCE = 0.12  # The share of that by which a mark may vary.
_GAP = 2  # Between the parts of one mark, such as a bar and its label.
_MOST_DEPTH = 10  # It ends this near to the border, since a subject lies further in.
_MIXED = 0.5  # Pictures with and without it must be neighbours this often, as a share of chance.


def marks_in(grays: Array, sizes: Array) -> tuple[Mark, ...]:
    """From the thumbnails of a sample, and its pictures' widths and heights. One for a corner."""
    marks = []
    for at_right, at_bottom in product((False, True), repeat=2):
        flipped = grays[:, :: -1 if at_bottom else 1, :: -1 if at_right else 1]
        corners = _corners(flipped, sizes)
        has_it, patch = _commonest_patch(corners)
        if has_it.sum() < max(_LEAST_COUNT, _LEAST_SHARE * len(grays)):
            continue
        box = _box_around(patch, _common_edges(corners[has_it]))
        if box and _hides_little(corners[has_it], box, grays[has_it]):
            mark = Mark(at_right, at_bottom, box)
            if _says_nothing(mark, has_it, grays, sizes):
                marks.append(mark)
    return tuple(marks)


def _corners(grays: Array, sizes: Array) -> Array:
    """The top left of each picture in its true proportions, with SIDE pixels to its longer side."""

    def resampling(steps: Array) -> Array:
        centers = np.minimum((np.arange(_CORNER) + 0.5) * steps[:, None], SIDE - 0.5)
        gaps = np.abs(centers[..., None] - 0.5 - np.arange(SIDE))
        weights = (1 - gaps / steps[:, None, None]).clip(0)
        return (weights / weights.sum(2, keepdims=True)).astype(np.float32)

    across, down = map(resampling, sizes.max(1) / sizes.T)
    return down @ grays @ across.transpose(0, 2, 1)


def _commonest_patch(corners: Array) -> tuple[Array, Box]:
    """Which pictures have the commonest patch that is not plain, and where it is."""
    windows = sliding_window_view(corners, _PATCH, (1, 2))
    patches = windows.reshape(len(corners), -1, np.prod(_PATCH)).transpose(1, 0, 2).copy()
    variances = patches.var(2)
    # Squared distances, less each row's own square, which goes into its limit.
    squares = (patches**2).sum(2)
    distances = squares[:, None] - 2 * patches @ patches.transpose(0, 2, 1)
    limits = np.where(
        variances >= _STRONG**2, _TOLERANCE**2 * variances * patches.shape[2], -np.inf
    )
    are_same = (distances <= (limits - squares)[..., None]).reshape(-1, len(corners))
    best = int(np.count_nonzero(are_same, 1).argmax())
    top, left = divmod(best // len(corners), windows.shape[2])
    return are_same[best], (left, top, left + _PATCH[1], top + _PATCH[0])


def _common_edges(corners: Array) -> Array:
    """The pixels beside an edge that these pictures agree on."""
    on_edge = np.zeros((_CORNER, _CORNER), bool)
    for pictures, found in ((corners, on_edge), (corners.transpose(0, 2, 1), on_edge.T)):
        steps = np.diff(pictures, axis=1)
        usual = np.median(steps, 0)
        spread = np.median(np.abs(steps - usual), 0)
        common = (np.abs(usual) >= _STRONG) & (spread <= _TOLERANCE * np.abs(usual))
        found[:-1] |= common
        found[1:] |= common
    return on_edge


def _box_around(patch: Box, on_edge: Array) -> Box | None:
    """The patch, grown over all edges that come near it, if it then lies along the border."""
    places, n_near = np.argwhere(on_edge.T), 0
    start, stop = np.array(patch[:2]), np.array(patch[2:])
    while len(near := places[((places >= start - _GAP) & (places < stop + _GAP)).all(1)]) > n_near:
        start, stop, n_near = near.min(0), near.max(0) + 1, len(near)
    left, top, right, bottom = np.r_[start - 1, stop + 1].clip(0).tolist()
    is_small = min(right, bottom) <= _MOST_DEPTH and max(right, bottom) <= _CORNER
    return (left, top, right, bottom) if n_near and is_small else None


def _hides_little(corners: Array, box: Box, grays: Array) -> bool:
    """Whether pictures with the mark differ less at its place than elsewhere. A printed frame
    around a form's field fails that.
    """
    left, top, right, bottom = box
    inside = corners[:, top + 1 : bottom - 1, left + 1 : right - 1]
    return bool(inside.size and inside.var(0).mean() < grays.var(0).mean())


def _says_nothing(mark: Mark, has_it: Array, grays: Array, sizes: Array) -> bool:
    """Whether pictures with and without it are each other's neighbours, once its place is blank."""
    place = np.zeros((SIDE, SIDE), bool)
    for size in sizes.tolist():
        place[mark.slices(size, place.shape)] = True
    if place.all():
        return False
    rest = band_without(grays, place)[:, ~place]
    rest /= np.linalg.norm(rest, axis=1, keepdims=True) + 1
    nearest = neighbors_in(euclidean(rest))[:, :2]
    mixed = np.count_nonzero(has_it[nearest] != has_it[:, None]) / nearest.size
    return bool(mixed >= _MIXED * 2 * has_it.mean() * (1 - has_it.mean()))
