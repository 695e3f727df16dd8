"""LDPS as the paper states it: scales as fractions of d*, chosen by the largest gap τ*."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from imgcluster.errors import InputError, WeakStructureWarning
from imgcluster.graph.knn import checked_distances
from imgcluster.peaks.core import DensityTree, Peaks, gaussian_sums
from imgcluster.peaks.spaces import TableSpace
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.progress import track

# The paper splits (0, 0.2] and [0.05, 0.5] into ten steps each.
BANDWIDTHS = np.arange(1, 11) / 50
RADII = np.arange(1, 11) / 20

NO_PEAKS = "No clear density peaks were found, so the number of groups is a guess."


def ldps(
    distances: Any,
    bandwidth: float | None = None,
    radius: float | None = None,
    *,
    fourth_root: bool = False,
) -> Peaks:
    """Local density peaks of a distance matrix, by Algorithm 1 of the paper.

    A scale that is left out is chosen from the paper's grid by the largest τ*. That rule often
    settles on a single peak; `LDPSMeans` and `LDPSMedoids` choose more reliably.

    Parameters
    ----------
    distances : n×n array
        Plain, not squared, distances reproduce the paper. They may be inf.
    bandwidth, radius : float, optional
        h and r, as fractions of the largest finite distance d*.
    fourth_root : bool
        Use ρ̄ = (ρ/ρ*)^¼, which the paper advises when there are many clusters.

    Returns
    -------
    Peaks
        With `peaks`, `gap` (τ*), `density` (ρ̄), `distinctiveness` (δˡ), `score` (γᶜ),
        `outlier_score` (γ°), `seeds(k)` and `outliers(threshold)`. Where the paper would
        return k = -1, `clear` is False and a WeakStructureWarning is issued.
    """
    space = TableSpace.of(checked_distances(distances))
    found = grid_search(space, bandwidth, radius, fourth_root, None)
    if not found.clear:
        warnings.warn(NO_PEAKS, WeakStructureWarning, stacklevel=2)
    return found


def seeds_as_published(
    found: Peaks, n_clusters: int | None, outlier_threshold: float | None
) -> tuple[Array, Array]:
    """The seeds and the outliers of the paper's Algorithms 2 and 3."""
    seeds = found.peaks if n_clusters is None else found.seeds(n_clusters)
    flagged = found.outliers(np.inf if outlier_threshold is None else outlier_threshold)
    return seeds, np.setdiff1d(flagged, seeds)


def grid_search(
    space: TableSpace,
    bandwidth: float | None,
    radius: float | None,
    fourth_root: bool,
    n_clusters: int | None,
) -> Peaks:
    """The peaks with the largest τ*, which for a given k is the gap after the k-th seed."""
    for name, value in (("bandwidth", bandwidth), ("radius", radius)):
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"{name} must be a positive fraction of d*, not {value!r}.")
    tables = map(space.rows, space.parts())
    diameter = max(float(np.max(t, where=np.isfinite(t), initial=0)) for t in tables) or 1.0
    best, widest = None, -1.0
    bandwidths = BANDWIDTHS if bandwidth is None else [bandwidth]
    for h in track(bandwidths, "Finding peaks", len(bandwidths)):
        sums = [gaussian_sums(space.rows(part), h * diameter) for part in space.parts()]
        density_tree = DensityTree.of(space, np.concatenate(sums), h * diameter)
        for r in RADII if radius is None else [radius]:
            found = density_tree.peaks(r * diameter, fourth_root)
            gap = found.gap if n_clusters is None else found.gap_after(n_clusters)
            if gap > widest:
                best, widest = replace(found, bandwidth=float(h), radius=float(r)), gap
    assert best is not None
    return best
