"""The nearest items among candidates that sketches propose. Each item is transformed once."""

from pathlib import Path

import numpy as np

from imgcluster.indexing import Array, ByItem
from imgcluster.neighbors.candidates import Index, locality_order, principal_axes
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.shelf import Shelf
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices
from imgcluster.similarity.measures import SketchedMeasure

# Sketches say much about objects and little about photos. So a few items try the last of these
# numbers of candidates, and the set gets the first that holds nearly all of their nearest.
_WIDTHS = (50, 100, 200, 400, 800, 1600)
_TRIAL_ITEMS = 128
_TRIAL_NEAREST = 10
_ENOUGH = 0.985

_AXES_SAMPLE = 2048
_BATCH = 256
_PAIRS_PER_TASK = 100_000
_TASKS_PER_WAVE = 128
_SLAB = 1024


class ApproximateSearch:
    """On a cluster there is no shelf: only items are sent, and a task transforms what it needs."""

    def __init__(
        self, measure: SketchedMeasure, items: ByItem, resources: Resources, folder: Path | None
    ) -> None:
        self._measure, self._items, self._n_jobs = measure, items, resources.n_jobs
        self._shelf, self._width = None, 0
        if parallel.shares_memory():
            self._shelf = Shelf(
                len(items), measure.code_length, resources.memory_mb * 2**20, folder
            )
        sample = items[:: -(-len(items) // _AXES_SAMPLE)]
        axes = principal_axes(measure.sketch(measure.rows(sample)))
        tasks = [(measure, items, self._shelf, axes, part) for part in slices(len(items), _BATCH)]
        # Of shape turns×items×dimensions.
        self._sketches = np.hstack(list(parallel.run(_sketch, tasks, "Transforming", self._n_jobs)))

    def nearest(self, queries: Array, references: Array, count: int) -> Lists:
        index = Index(self._sketches[0, references], len(queries))
        self._width = self._width or self._fit_width(index, queries[:_TRIAL_ITEMS], references)
        ordered = queries[locality_order(self._sketches[0, queries])]
        mutual, found = np.array_equal(queries, references), Lists.empty(len(queries), count)
        size = max(1, _PAIRS_PER_TASK // (self._width * len(self._sketches)))
        common = self._measure, self._items, self._shelf, count, mutual
        for wave in slices(len(queries), size * _TASKS_PER_WAVE):
            asking = ordered[wave]
            proposed = self._propose(index, asking, references, self._width)
            tasks = [
                (*common, asking[part], proposed[:, part]) for part in slices(len(asking), size)
            ]
            stage = f"Comparing {100 * wave.start // len(queries)}%+" if wave.start else "Comparing"
            for owners, lists in parallel.run(_compare_pairs, tasks, stage, self._n_jobs):
                found.absorb(np.searchsorted(queries, owners), lists)
        return found

    def _propose(self, index: Index, queries: Array, references: Array, width: int) -> Array:
        """For each turn of each query, the likeliest items first, padded with -1."""
        asked = self._sketches[:, queries]
        places = index.search(asked.reshape(-1, asked.shape[2]), width, self._n_jobs)
        return np.where(places >= 0, references[places], -1).reshape(*asked.shape[:2], -1)

    def _fit_width(self, index: Index, queries: Array, references: Array) -> int:
        proposed = self._propose(index, queries, references, _WIDTHS[-1])
        task = self._measure, self._items, self._shelf, _TRIAL_NEAREST, False, queries, proposed
        nearest = _compare_pairs(*task)[1].indices[:, :, None]
        for width in _WIDTHS[:-1]:
            held = (nearest == proposed[:, :, None, :width]).any((0, 3)) | (nearest[..., 0] < 0)
            if held.mean() >= _ENOUGH:
                break
        return width


def _sketch(
    measure: SketchedMeasure, items: ByItem, shelf: Shelf | None, axes: Array, part: slice
) -> Array:
    turns = [measure.rows(items[part], turn) for turn in range(measure.n_turns)]
    if shelf:
        shelf.write(part.start, measure.codes(turns[0]))
    # Unlike BLAS, einsum rounds alike on workers with any number of threads.
    return np.stack([np.einsum("ij,jk->ik", measure.sketch(rows), axes) for rows in turns])


def _compare_pairs(
    measure: SketchedMeasure,
    items: ByItem,
    shelf: Shelf | None,
    count: int,
    mutual: bool,
    queries: Array,
    proposed: Array,
) -> tuple[Array, Lists]:
    """The best offers from these candidates, and the items that they are for."""

    def codes(chosen: Array, turn: int = 0) -> tuple[Array, Array]:
        if shelf and not turn:
            return shelf.read(chosen)
        return measure.codes(measure.rows(items[chosen], turn)), np.arange(len(chosen))

    owners = np.union1d(queries, proposed[proposed >= 0] if mutual else queries)
    found = Lists.empty(len(owners), count)
    for turn, candidates in enumerate(proposed):
        asking, column = np.nonzero((candidates >= 0) & (candidates != queries[:, None]))
        order = np.argsort(candidates[asking, column], kind="stable")  # Each is then read once.
        asking, others = asking[order], candidates[asking, column][order]
        needed, firsts, place = np.unique(others, return_index=True, return_inverse=True)
        (own, own_rows), bounds = codes(queries, turn), np.r_[firsts, len(others)]
        distances = np.empty(len(others), np.float32)
        for slab in slices(len(needed), _SLAB):
            (theirs, rows), part = codes(needed[slab]), slice(bounds[slab.start], bounds[slab.stop])
            ends = rows[place[part] - slab.start]
            distances[part] = measure.pair_distances(own, own_rows[asking[part]], theirs, ends)
        found.offer_pairs(np.searchsorted(owners, queries)[asking], others, distances)
        if mutual:
            found.offer_pairs(np.searchsorted(owners, needed)[place], queries[asking], distances)
    return owners, found
