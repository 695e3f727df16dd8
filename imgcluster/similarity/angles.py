"""The angle at which a framed object lies, and the object turned to lie level."""

import numpy as np
from PIL import Image

from imgcluster.reading.thumbnails import GRAY_BYTES, SIDE, gray_part
from imgcluster.runtime.indexing import Array

# Most objects have a long axis, which is the second harmonic of their outline. A triangle, a square
# or a nut has none, and goes by a higher one.
_HARMONICS = np.arange(2, 7)
_SOLID = 0.25  # A pixel is all object from this share of the greatest difference from the ground.
_TINY = 1e-12

_Y, _X = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2
_PLACES = _X + 1j * _Y
_RADII = np.abs(_PLACES)
_WAVES = (_PLACES / _RADII)[:, None] ** _HARMONICS / _HARMONICS
_BORDER = np.maximum(abs(_X), abs(_Y)) == (SIDE - 1) / 2


def angles_of(thumbnails: Array) -> Array:
    """In radians, clockwise. Of the directions that fit its outline, the one it leans towards."""
    waves, lean = _outlines(thumbnails)
    strongest = np.abs(waves).argmax(1)
    period = 2 * np.pi / _HARMONICS[strongest]
    first = np.angle(waves[np.arange(len(waves)), strongest]) / _HARMONICS[strongest]
    return first + period * np.rint((np.angle(lean) - first) / period)


def concord(thumbnails: Array, neighbors: Array) -> float:
    """1 if objects lie as their `neighbors` do; about 0 if they lie at any angle."""
    waves = _outlines(thumbnails)[0]
    products = (waves[:, None] * waves[neighbors].conj()).sum(2).real
    sizes = (np.abs(waves[:, None]) * np.abs(waves[neighbors])).sum(2)
    return float((products.mean() + _TINY) / (sizes.mean() + _TINY))


def squareness(thumbnails: Array, neighbors: Array) -> float:
    """1 if objects lie whole quarter turns from their `neighbors`; about 0 for any angle."""
    angles = angles_of(thumbnails)
    return float(np.cos(4 * (angles[:, None] - angles[neighbors])).mean())


def _outlines(thumbnails: Array) -> tuple[Array, Array]:
    """The harmonics of each object's outline, the higher ones weakened; and its skew."""
    gaps = np.abs(thumbnails[:, :GRAY_BYTES] - _grounds(thumbnails)[:, None])
    solid = np.minimum(gaps / (_SOLID * gaps.max(1, keepdims=True)).clip(1), 1) ** 2
    # Unlike BLAS, einsum rounds alike in batches of any size.
    moments = solid * _RADII**2
    waves = np.einsum("ij,jk->ik", moments, _WAVES) / moments.sum(1, keepdims=True).clip(1)
    return waves, np.einsum("ij,j->i", moments, _PLACES)


def levelled(thumbnails: Array) -> Array:
    """Each turned back by its angle. Its few colour pixels stay as they are."""
    out = thumbnails.copy()
    turns = np.degrees(angles_of(thumbnails)).tolist(), _grounds(thumbnails).tolist()
    for row, gray, degrees, ground in zip(out, gray_part(thumbnails), *turns, strict=True):
        turned = Image.fromarray(gray).rotate(degrees, Image.Resampling.BICUBIC, fillcolor=ground)
        row[:GRAY_BYTES] = np.asarray(turned).ravel()
    return out


def _grounds(thumbnails: Array) -> Array:
    return np.median(thumbnails[:, :GRAY_BYTES][:, _BORDER], 1).astype(np.int16)
