"""The texture cue: statistics of the complex pyramid that ignore position.

They follow STSIM (Zujovic, Pappas and Neuhoff, 2013): for each band, how strong and how peaked it
is, and how its magnitudes go with those of the other orientations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from imgcluster.reading.thumbnails import SIDE, squeezed
from imgcluster.runtime.indexing import Array
from imgcluster.similarity.cue import VectorCue
from imgcluster.similarity.wavelets import filter_bank, sampled_bands, spectra_of

# A small picture is not enlarged past the next of these sides. Its finest levels are then empty.
_SIDES = (32, 64, 128)
_LEVELS = 5
_ORIENTATIONS = 4
_PAIRS = np.triu_indices(_ORIENTATIONS, 1)
_LEAST_SAMPLES = 8
_FLOOR = 0.1  # In gray levels: a band this faint is rounding noise.

# For each level its strength, and its bands' strengths, peakedness and pairs; and the whole's.
_LENGTH = _LEVELS * (1 + 2 * _ORIENTATIONS + len(_PAIRS[0])) + 1


@dataclass(frozen=True)
class Texture(VectorCue):
    name = "texture"
    words = "texture"
    trust = 0.1  # It comes from the same pyramid as structure, so its agreement says less.

    @property
    def record(self) -> np.dtype:
        return np.dtype((np.float16, _LENGTH))

    def prepare(self, picture: Image.Image, small: Array, any_orientation: bool) -> Array:
        if picture.mode == "L" and max(picture.size) <= SIDE:
            return small[..., 0]
        side = next((side for side in _SIDES if max(picture.size) <= side), _SIDES[-1])
        return np.asarray(squeezed(picture.convert("L"), side))

    def describe(self, prepared: list[Any], any_orientation: bool) -> Array:
        means, covariances = _moments(prepared)
        if not any_orientation:
            return _statistics(means, covariances)
        # Turning or mirroring a picture only changes the order of its bands.
        at = np.arange(_ORIENTATIONS)
        orders = [(sign * at + shift) % _ORIENTATIONS for sign in (1, -1) for shift in (0, 2)]
        return np.mean(
            [_statistics(means[..., o], covariances[..., o[:, None], o]) for o in orders], 0
        )

    def without_direction(self, values: Array) -> Array:
        n, per_band = len(values), _LEVELS * _ORIENTATIONS
        ends = np.cumsum([per_band, _LEVELS + 1, per_band])
        strengths, levels, peakedness, correlations = np.split(values.astype(np.float32), ends, 1)
        strengths, peakedness, correlations = (
            part.reshape(n, _LEVELS, -1) for part in (strengths, peakedness, correlations)
        )
        across = _PAIRS[1] - _PAIRS[0] == _ORIENTATIONS // 2
        pairs = correlations[..., across].mean(2), correlations[..., ~across].mean(2)
        return np.hstack([strengths.std(2), levels, peakedness.mean(2), *pairs])


CUE = Texture


def _moments(grays: list[Array]) -> tuple[Array, Array]:
    """For each picture and level: the means and the covariances of its bands' magnitudes."""
    means = np.zeros((len(grays), _LEVELS, _ORIENTATIONS))
    covariances = np.zeros((*means.shape, _ORIENTATIONS))
    for side in {len(gray) for gray in grays}:
        chosen = np.flatnonzero([len(gray) == side for gray in grays])
        spectra = spectra_of(np.array([grays[at] for at in chosen], np.float32))
        n_empty = len(_SIDES) - 1 - _SIDES.index(side)
        for level in range(1, _LEVELS - n_empty + 1):
            sampled = (max(_LEAST_SAMPLES, side >> level),) * 2
            bank = filter_bank("steerable", (side, side), (level,), _ORIENTATIONS, sampled)
            bands = sampled_bands(spectra, bank, sampled).reshape(_ORIENTATIONS, -1, len(chosen))
            sizes = np.abs(bands).transpose(2, 0, 1).astype(np.float64, order="C")
            mean = sizes.mean(2)
            products = sizes @ sizes.transpose(0, 2, 1) / sizes.shape[2]
            means[chosen, n_empty + level - 1] = mean
            covariances[chosen, n_empty + level - 1] = products - mean[:, None] * mean[..., None]
    return means, covariances


def _statistics(means: Array, covariances: Array) -> Array:
    variances = np.maximum(np.diagonal(covariances, axis1=2, axis2=3), 0)
    bands = np.log(means + _FLOOR)
    levels = bands.mean(2, keepdims=True)
    whole = levels.mean(1, keepdims=True)
    peakedness = np.log(np.sqrt(means**2 + variances) + _FLOOR) - bands
    deviations, (a, b) = np.sqrt(variances) + _FLOOR, _PAIRS
    correlations = covariances[..., a, b] / (deviations[..., a] * deviations[..., b])
    parts = bands - levels, levels - whole, whole, peakedness, correlations
    return np.hstack([part.reshape(len(means), -1) for part in parts])
