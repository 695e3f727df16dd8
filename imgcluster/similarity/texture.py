"""The texture cue: statistics of the complex pyramid that ignore position.

They follow STSIM (Zujovic, Pappas and Neuhoff, 2013): for each band, how strong and how peaked it
is, and how its magnitudes go with those of the other orientations.
"""

import numpy as np
from PIL import Image

from imgcluster.indexing import Array
from imgcluster.reading.thumbnails import squeezed
from imgcluster.runtime.jit import compiled
from imgcluster.similarity.wavelets import filter_bank, sampled_bands, spectra_of

# A small picture is not enlarged past the next of these sides. Its finest levels are then empty.
_SIDES = (32, 64, 128)
_LEVELS = 5
_ORIENTATIONS = 4
_PAIRS = np.triu_indices(_ORIENTATIONS, 1)
_LEAST_SAMPLES = 8
_FLOOR = 0.1  # In gray levels: a band this faint is rounding noise.

# For each level its strength, and its bands' strengths, peakedness and pairs; and the whole's.
LENGTH = _LEVELS * (1 + 2 * _ORIENTATIONS + len(_PAIRS[0])) + 1


def prepare(picture: Image.Image) -> Array:
    side = next((side for side in _SIDES if max(picture.size) <= side), _SIDES[-1])
    return np.asarray(squeezed(picture.convert("L"), side))


def describe(prepared: list[Array], any_orientation: bool) -> Array:
    """A vector for each result of `prepare`."""
    means = np.zeros((len(prepared), _LEVELS, _ORIENTATIONS))
    covariances = np.zeros((*means.shape, _ORIENTATIONS))
    for side in {len(gray) for gray in prepared}:
        chosen = np.flatnonzero([len(gray) == side for gray in prepared])
        spectra = spectra_of(np.array([prepared[at] for at in chosen], np.float32))
        empty = len(_SIDES) - 1 - _SIDES.index(side)
        for level in range(1, _LEVELS - empty + 1):
            sampled = (max(_LEAST_SAMPLES, side >> level),) * 2
            bank = filter_bank("steerable", (side, side), (level,), _ORIENTATIONS, sampled)
            bands = sampled_bands(spectra, bank, sampled).reshape(_ORIENTATIONS, -1, len(chosen))
            _moments(np.abs(bands), chosen, empty + level - 1, means, covariances)
    if not any_orientation:
        return _statistics(means, covariances)
    # Turning or mirroring a picture only changes the order of its bands.
    at = np.arange(_ORIENTATIONS)
    orders = [(sign * at + shift) % _ORIENTATIONS for sign in (1, -1) for shift in (0, 2)]
    return np.mean([_statistics(means[..., o], covariances[..., o[:, None], o]) for o in orders], 0)


@compiled
def _moments(sizes: Array, rows: Array, level: int, means: Array, covariances: Array) -> None:
    """From orientations×samples×N magnitudes. No image's sums depend on its batch."""
    count, samples, n = sizes.shape
    for a in range(count):
        for b in range(a + 1):
            sums, products = np.zeros(n), np.zeros(n)
            for sample in range(samples):
                for i in range(n):
                    sums[i] += sizes[a, sample, i]
                    products[i] += np.float64(sizes[a, sample, i]) * sizes[b, sample, i]
            for i in range(n):
                mean, covariance = means[rows[i], level], covariances[rows[i], level]
                mean[a] = sums[i] / samples
                covariance[a, b] = covariance[b, a] = products[i] / samples - mean[a] * mean[b]


def _statistics(means: Array, covariances: Array) -> Array:
    variances = np.maximum(np.diagonal(covariances, axis1=2, axis2=3), 0)
    bands = np.log(means + _FLOOR)
    levels = bands.mean(2, keepdims=True)
    whole = levels.mean(1, keepdims=True)
    peakedness = np.log(np.sqrt(means**2 + variances) + _FLOOR) - bands
    spreads, (a, b) = np.sqrt(variances) + _FLOOR, _PAIRS
    correlations = covariances[..., a, b] / (spreads[..., a] * spreads[..., b])
    parts = bands - levels, levels - whole, whole, peakedness, correlations
    return np.hstack([part.reshape(len(means), -1) for part in parts])


def without_direction(values: Array) -> Array:
    """Vectors from `describe`, with only what stays the same when a picture turns by any angle."""
    n, per_band = len(values), _LEVELS * _ORIENTATIONS
    ends = np.cumsum([per_band, _LEVELS + 1, per_band])
    strengths, levels, peakedness, correlations = np.split(values.astype(np.float32), ends, 1)
    strengths, peakedness, correlations = (
        part.reshape(n, _LEVELS, -1) for part in (strengths, peakedness, correlations)
    )
    across = _PAIRS[1] - _PAIRS[0] == _ORIENTATIONS // 2
    pairs = correlations[..., across].mean(2), correlations[..., ~across].mean(2)
    return np.hstack([strengths.std(2), levels, peakedness.mean(2), *pairs])
