"""Repeated shots: items that show one picture, a little moved, turned or zoomed.

Shots would fill each other's neighbour lists. Closeness cannot tell them from photos of one thing,
but alignment can. Each *series* of shots gets a *leader*, which stands for it in all later stages.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from imgcluster.copies import alignment
from imgcluster.copies.catalog import Catalog
from imgcluster.neighbors.index import Index
from imgcluster.reading.thumbnails import GRAY_BYTES, SIDE, color_part, gray_part
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByItem, Reduction, look_up, sorted_set
from imgcluster.runtime.progress import slices
from imgcluster.runtime.rows import Rows
from imgcluster.similarity.extractors import CueExtractor

# Shots may differ in exposure and white balance. Each of red, green and blue, as a share of their
# sum, differs by at most this.
_MOST_TINT = 0.04
_DARK = 30.0  # Added to that sum, so that noise in the dark is no colour.
_SMALL_OBJECT = 0.15  # One that covers less of the picture is aligned within its own frame.
_ANY_OBJECT = 1.0
_GROUND_TOLERANCE = 8
# Neighbouring views of a smooth object on a turntable align too, but less closely than this, or
# they hardly move: they differ by less than this as they lie. A series with either fault counts
# only in a set where this share of the pictures have a series with at most one.
_CLOSE_RESIDUAL = 0.012
_LEAST_MOTION = 0.25
_COMMON_SHARE = 0.4
# In any other set, a series must also stand apart. Few other images may nearly align with it.
_NEAR_MISS = 3 * alignment.MOST_RESIDUAL
_MOST_NEAR_MISSES = 0.15  # As a share of its own shots.
_CANDIDATES, _MORE_CANDIDATES = 4, 12
_PROBES = 8
_MOST_ROUNDS = 12
_PAIRS_PER_TASK = 512
_CHUNK = 256
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Any odd number would do.


@dataclass
class Residuals:
    """The pairs that have been aligned, by sorted keys made from their two items' hashes."""

    keys: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    values: Array = field(default_factory=lambda: np.empty(0, np.float32))

    def recall(self, keys: Array) -> Array:
        """NaN for a pair that is not here."""
        order, found = np.argsort(keys), np.full(len(keys), np.nan, np.float32)
        if len(self.keys):  # Searching in order is several times as quick.
            places = np.searchsorted(self.keys, keys[order]).clip(max=len(self.keys) - 1)
            found[order] = np.where(self.keys[places] == keys[order], self.values[places], np.nan)
        return found

    def add(self, keys: Array, values: Array) -> None:
        self.keys, firsts = np.unique(np.r_[self.keys, keys], return_index=True)
        self.values = np.r_[self.values, values][firsts]


class Series(NamedTuple):
    """For each item, the most central shot of its series, or the item itself."""

    leaders: ByItem
    alike: ByItem
    """The same, with the doubtful series too. All cues would agree on those, so they weigh none."""


def find_series(
    catalog: Catalog, gray: bool, earlier: Residuals, n_jobs: int | None
) -> tuple[Series, Residuals]:
    """The series among a set's items, and the pairs that were aligned to find them."""
    records, rows = catalog.data.records, catalog.to_items.up
    search = _SeriesSearch(catalog, gray, earlier, n_jobs)
    search.grow(_SMALL_OBJECT, _CANDIDATES)
    n, leaders = len(rows), search.leaders
    sizes = np.bincount(leaders, minlength=n)
    moved = _motion(leaders, records, rows) >= _LEAST_MOTION * (sizes - 1)
    close = np.bincount(leaders, search.close, n) > sizes / 2
    n_likely = np.count_nonzero((moved | close) & (sizes > 1))
    if n_likely < _COMMON_SHARE * np.count_nonzero(sizes):
        own, others = search.near_misses.ravel(), search.near_misses[:, ::-1].ravel()
        n_nearly_aligned = np.bincount(own, sizes[others], n)
        sure = moved & close & (n_nearly_aligned < _MOST_NEAR_MISSES * sizes)
        return Series(np.where(sure[leaders], leaders, np.arange(n)), leaders), search.aligned
    # Shots are common in this set, so it is worth looking further for those that were missed.
    # Views of one object that lie far apart in their pictures meet only once they are framed.
    search.grow(_ANY_OBJECT, _CANDIDATES)
    search.grow(_SMALL_OBJECT, _MORE_CANDIDATES)
    return Series(search.leaders, search.leaders), search.aligned


class _SeriesSearch:
    """Series as they grow.

    `close` marks the items that aligned closely with another, and `near_misses` has the pairs of
    leaders that nearly aligned.
    """

    def __init__(
        self, catalog: Catalog, gray: bool, earlier: Residuals, n_jobs: int | None
    ) -> None:
        data, rows = catalog.data, catalog.to_items.up
        assert isinstance(data.extractor, CueExtractor)
        self._views, self._zoom = _Views(data.records, rows, n_jobs), data.extractor.region.zoom
        self._gray, self._earlier, self._n_jobs = gray, earlier, n_jobs
        self._keys = np.ascontiguousarray(catalog.hashes).view(np.uint64)[::2]
        self.leaders, self.close = np.arange(len(rows)), np.zeros(len(rows), bool)
        self.aligned, self.near_misses = Residuals(), np.empty((0, 2), np.intp)

    def grow(self, framed_below: float, n_candidates: int) -> None:
        """In each round, align every leader with the few others that look most like it."""
        views = self._views
        views.frame(framed_below)
        # A pair that is aligned in its frames is another pair than the same as they lie.
        keys = self._keys + views.framed
        candidates = _Candidates(views.sketches, n_candidates, self._n_jobs)
        for _ in range(_MOST_ROUNDS):
            pairs = candidates.pairs_among(sorted_set(self.leaders))
            if not self._gray:
                tints = np.abs(views.tints[pairs[:, 0]] - views.tints[pairs[:, 1]])
                pairs = pairs[tints.max(1) <= _MOST_TINT]
            pair_keys = keys[pairs[:, 0]] * _MIXER + keys[pairs[:, 1]]
            residuals = self._residuals(views.grays, pairs, pair_keys)
            self.near_misses = pairs[residuals <= _NEAR_MISS]
            if not (same := residuals <= alignment.MOST_RESIDUAL).any():
                break
            self.close[pairs[residuals <= _CLOSE_RESIDUAL]] = True
            series = _stars(pairs[same], len(self._keys))[self.leaders]
            self.leaders = _most_central(series, views.sketches)

    def _residuals(self, grays: ByItem, pairs: Array, keys: Array) -> Array:
        residuals = self.aligned.recall(keys)
        new = np.isnan(residuals)
        residuals[new] = self._earlier.recall(keys[new])
        unknown = np.flatnonzero(np.isnan(residuals))
        parts = [unknown[part] for part in slices(len(unknown), _PAIRS_PER_TASK)]
        tasks = [(grays, *pairs[part].T, self._zoom) for part in parts]
        found = parallel.run(alignment.residuals, tasks, "Aligning shots", self._n_jobs, local=True)
        for part, values in zip(parts, found, strict=True):
            residuals[part] = values
        self.aligned.add(keys[new], residuals[new])
        return residuals


def _motion(leaders: ByItem, records: Rows, rows: ByItem) -> ByItem:
    """For each leader, the sum of its differences from its shots."""
    shots, motion = np.flatnonzero(leaders != np.arange(len(rows))), np.zeros(len(rows))
    for part in slices(len(shots), _CHUNK):
        pairs = (
            gray_part(records[rows[ends]]["whole"]["thumbnail"])
            for ends in (leaders[shots[part]], shots[part])
        )
        np.add.at(motion, leaders[shots[part]], alignment.differences(*pairs))
    return motion


class _Views:
    """What is compared of each item: its whole picture, or its object within a frame."""

    def __init__(self, records: Rows, rows: ByItem, n_jobs: int | None) -> None:
        n, self._records, self._rows, self._n_jobs = len(rows), records, rows, n_jobs
        self.grays = np.empty((n, SIDE, SIDE), np.uint8)
        self.framed = np.zeros(n, bool)
        self.tints = np.empty((n, 3), np.float32)
        self.sketches = np.empty((n, alignment.SKETCH_LENGTH), np.float32)
        self._covered = np.full(n, np.nan)  # It is inf where there is no object on a ground.

    def frame(self, below: float) -> None:
        """Take each object that covers less than this share of its picture within its frame."""
        unseen = np.isnan(self._covered)
        changed = np.flatnonzero(unseen | ((self._covered < below) != self.framed))
        tasks = [(changed[part], below) for part in slices(len(changed), _CHUNK)]
        list(parallel.run(self._fill, tasks, "Seeking repeated shots", self._n_jobs, local=True))

    def _fill(self, items: Array, below: float) -> None:
        records = self._records[self._rows[items]]
        whole, framed = records["whole"]["thumbnail"], records["framed"]["thumbnail"]
        objects, covered = (whole != framed).any(1), np.full(len(items), np.inf)
        covered[objects] = _covered(whole[objects, :GRAY_BYTES])
        self._covered[items], self.framed[items] = covered, covered < below
        thumbnails = np.where(self.framed[items, None], framed, whole)
        colors = color_part(thumbnails)[:, 1:-1, 1:-1].mean((1, 2)) + _DARK / 3
        self.tints[items] = colors / colors.sum(1, keepdims=True)
        self.grays[items] = gray_part(thumbnails)
        self.sketches[items] = alignment.sketches(gray_part(thumbnails))


def _covered(pixels: Array) -> Array:
    """The share of each picture that differs from its usual shade."""
    usual = np.sort(pixels, 1, kind="stable")[:, pixels.shape[1] // 2, None].astype(np.int16)
    return (np.abs(pixels - usual) > _GROUND_TOLERANCE).mean(1)


class _Candidates:
    """The leaders whose sketches are nearest to each leader's, from round to round."""

    def __init__(self, sketches: ByItem, count: int, n_jobs: int | None) -> None:
        self._sketches, self._n_jobs = sketches, n_jobs
        self._nearest = np.full((len(sketches), 1 + count), -1, np.int32)  # Itself comes first.

    def pairs_among(self, leaders: Array) -> Array:
        """Sorted pairs, the lower item first. Only lists that have lost a member are made anew."""
        n, is_leader = len(self._sketches), np.zeros(len(self._sketches), bool)
        is_leader[leaders] = True
        stale = leaders[~look_up(is_leader, self._nearest[leaders], False).all(1)]
        index = Index(self._sketches[leaders], len(stale), _PROBES, self._n_jobs)
        found = index.search(self._sketches[stale], self._nearest.shape[1])
        self._nearest[stale] = look_up(leaders, found)
        own, nearest = leaders[:, None], self._nearest[leaders]
        numbers = np.minimum(own, nearest) * n + np.maximum(own, nearest)
        return np.column_stack(np.divmod(sorted_set(numbers[(nearest >= 0) & (nearest != own)]), n))


def _stars(pairs: Array, n: int) -> ByItem:
    """Each item's centre: the best linked items take their free partners, so no chain forms."""
    links = sparse.csr_array((np.ones(pairs.size), (pairs.ravel(), pairs[:, ::-1].ravel())), (n, n))
    degrees = np.diff(links.indptr)
    centers, free = np.arange(n), np.ones(n, bool)
    for item in np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)].tolist():
        if free[item]:
            partners = links.indices[links.indptr[item] : links.indptr[item + 1]]
            centers[partners[free[partners]]] = item
            free[partners] = free[item] = False
    return centers


def _most_central(series: ByItem, sketches: ByItem) -> ByItem:
    """For each item, the member of its series whose sketch is nearest to their mean."""
    n = len(series)
    sums = sparse.csr_array((np.ones(n, np.float32), (series, np.arange(n))), (n, n)) @ sketches
    order = np.argsort(-np.einsum("ij,ij->i", sums[series], sketches), kind="stable")
    to_series = Reduction.by_key(series[order])
    return to_series.expand(order[to_series.up])[np.argsort(order)]
