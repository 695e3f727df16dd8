"""Sets that show one scene, as a fixed camera or a template gives: where their pictures differ."""

from collections.abc import Iterable

import numpy as np

from imgcluster.reading.region import EVERYTHING, Region
from imgcluster.reading.thumbnails import SIDE
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.changes import (
    CAPTION,
    STRONG_CHANGE,
    band_of,
    band_without,
    local_changes,
)
from imgcluster.similarity.tables import euclidean, off_diagonal

_SHOWS_IT = 0.7  # The least correlation of a picture with the scene.
_LEAST_SHARE = 0.95
_OVER_NOISE = 20
_ROUNDING = 0.002
_OF_GREATEST = 0.25
_HALO = 9  # The blurs spread a change over about this many pixels.
_MOST_AREA = SIDE**2 / 3
_RESTLESS = 0.1  # A clock's mean change is at least this share of its greatest.
# Among so many frames, the nearest look is over 0.1 of the mean difference away for a clock, and
# about 0.03 for a lamp.
_FRAMES, _REPEAT = 32, 0.07


def scene_of(grays: Array) -> Array | None:
    """The band of the scene that nearly all of a sample's thumbnails show, if there is one."""
    bands = band_of(grays)
    scene = np.median(bands, 0)
    return scene if _show(bands, scene).mean() >= _LEAST_SHARE else None


def differ_outside(region: Region, first: Array, second: Array) -> Array:
    """For pairs of whole thumbnails: whether they differ strongly outside the box and any clock."""
    left, top, right, bottom = region.box
    ignored = np.ones((SIDE, SIDE), bool)
    ignored[CAPTION:-CAPTION] = False
    ignored[top:bottom, left:right] = True
    changes = local_changes(band_without(first, ignored), band_without(second, ignored))
    return changes.max((1, 2)) > STRONG_CHANGE


def _show(bands: Array, scene: Array) -> Array:
    lengths = np.linalg.norm(bands, axis=(1, 2)) * np.linalg.norm(scene)
    return np.einsum("nij,ij->n", bands, scene) > _SHOWS_IT * lengths


def _never_repeats(grays: Array, scene: Array, place: Array) -> bool:
    """A clock looks different in every frame, where a lamp has a few states."""
    bands = band_of(grays[:_FRAMES])
    gains = bands[:, ~place] @ scene[~place] / (scene[~place] @ scene[~place])
    looks = bands[gains > 0][:, place] / gains[gains > 0, None]
    distances = off_diagonal(euclidean(looks))
    return bool(np.median(distances.min(1)) > _REPEAT * distances.mean())


def changing_region(scene: Array, sample: Array, batches: Iterable[Array]) -> Region:
    """The box that holds every change but those of a clock, if that is small.

    `batches` has all of the set's thumbnails, since a change in a single one counts.
    """
    from scipy import ndimage

    greatest, total, count = np.zeros_like(scene), np.zeros_like(scene), 0
    for bands in map(band_of, batches):
        changes = local_changes(scene[None], bands[_show(bands, scene)])
        greatest = np.maximum(greatest, changes.max(0, initial=0))
        total, count = total + changes.sum(0), count + len(changes)
    mean = total / max(count, 1)
    faintest = max(_ROUNDING, _OVER_NOISE * float(np.median(mean)))

    places, n_places = ndimage.label(greatest > faintest)
    for place in range(1, n_places + 1):
        peak = ndimage.maximum_position(greatest, places, place)
        is_caption = not CAPTION <= peak[0] < SIDE - CAPTION
        is_restless = mean[peak] >= _RESTLESS * greatest[peak]
        if is_caption and is_restless and _never_repeats(sample, scene, places == place):
            greatest[places == place] = 0

    telling = min(STRONG_CHANGE, _OF_GREATEST * float(greatest.max()))
    is_halo = greatest < _OF_GREATEST * ndimage.maximum_filter(greatest, _HALO)
    rows, columns = np.nonzero((greatest > max(telling, faintest)) & ~is_halo)
    if not len(rows) or (np.ptp(rows) + 1) * (np.ptp(columns) + 1) > _MOST_AREA:
        return EVERYTHING
    left, top = np.maximum([columns.min() - 1, rows.min() - 1], 0).tolist()
    right, bottom = np.minimum([columns.max() + 2, rows.max() + 2], SIDE).tolist()
    return Region((left, top, right, bottom))
