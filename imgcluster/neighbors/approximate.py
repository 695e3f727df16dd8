"""The nearest items among candidates that sketches propose. Each item is transformed once."""

from collections.abc import Iterator

import numpy as np

from imgcluster.indexing import Array, ByItem, look_up
from imgcluster.neighbors.index import Index
from imgcluster.neighbors.ledger import Keeper, Ledger
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.shelf import Shelf
from imgcluster.neighbors.sketches import locality_order, principal_axes
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.progress import slices
from imgcluster.similarity import codes, structure
from imgcluster.similarity.measures import SketchedMeasure, grays_of

# Sketches say much about objects and little about photos. So a few items try many candidates, and
# the set gets the first of these numbers that holds nearly all of their nearest.
_WIDTHS = (50, 100, 200, 400, 800)
_TRIAL_WIDER = 8
_TRIAL_WIDEST = 1600
_TRIAL_ITEMS = 128
_TRIAL_NEAREST = 10
_ENOUGH = 0.985
_PROBES = 32

_AXES_SAMPLE = 2048
_BATCH = 256
_PAIRS_PER_TASK = 50_000
_TASKS_PER_WAVE = 128
_SLAB = 1024
_LEDGER_SHARE = 8  # It may hold this fraction of the memory budget, beside the codes.


class ApproximateSearch:
    """On a cluster there is no shelf: only items are sent, and a task transforms what it needs.

    The first items must be a fair sample of all.
    """

    def __init__(
        self, measure: SketchedMeasure, items: ByItem, resources: Resources, keeper: Keeper | None
    ) -> None:
        self._measure, self._items, self._n_jobs = measure, items, resources.n_jobs
        self._keeper, self._budget = keeper, resources.memory_mb * 2**20
        self._shelf, self._width, self._indexed = None, 0, np.empty(0, np.int32)
        if measure.structure and parallel.shares_memory():
            folder = keeper.folder if keeper else None
            self._shelf = Shelf(len(items), codes.LENGTH, self._budget, folder)
        sample = [(measure, items[part]) for part in slices(min(len(items), _AXES_SAMPLE), _BATCH)]
        sketches = parallel.run(_full_sketch, sample, "Transforming", self._n_jobs, local=True)
        axes = principal_axes(np.vstack(list(sketches)))
        parts = slices(len(items), _BATCH)
        tasks = [(measure, items, self._shelf, axes, part) for part in parts]
        self._sketches = np.empty((len(items), measure.n_turns, axes.shape[1]), np.float32)
        for at, found in enumerate(parallel.run(_sketch, tasks, "Transforming", self._n_jobs)):
            self._sketches[parts[at]] = found

    def nearest(self, queries: Array, references: Array, count: int) -> Lists:
        # Later references are some of the first. Their index serves while half are left.
        if not 0 < len(self._indexed) <= 2 * len(references):
            self._index = Index(self._sketches[references, 0], len(queries), _PROBES, self._n_jobs)
            self._indexed = references.astype(np.int32)
        self._width = self._width or self._fit_width(queries[:_TRIAL_ITEMS], references)
        # Later searches are for a few items, whose rows must not replace those of the first.
        ledger = self._ledger() if len(queries) == len(self._items) else None
        try:
            return self._search(queries, references, self._width, count, ledger)
        finally:
            if ledger:
                ledger.save()

    def _ledger(self) -> Ledger | None:
        keeper, kind, turns = self._keeper, self._measure.structure, self._measure.n_turns
        if not (keeper and keeper.folder and kind):
            return None
        room = self._budget // _LEDGER_SHARE
        return Ledger(keeper, repr(kind), grays_of(self._items), turns, self._width, room)

    def _search(
        self,
        queries: Array,
        references: Array,
        width: int,
        count: int,
        ledger: Ledger | None = None,
    ) -> Lists:
        ordered = queries[locality_order(self._sketches[queries, 0])]
        mutual, found = np.array_equal(queries, references), Lists.empty(len(queries), count)
        size = max(1, _PAIRS_PER_TASK // (width * self._measure.n_turns))
        common = self._measure, self._items, self._shelf, count, mutual
        for wave in slices(len(queries), size * _TASKS_PER_WAVE):
            asking, parts = ordered[wave], slices(wave.stop - wave.start, size)
            proposed = self._propose(asking, references, width)
            known = ledger.recall(asking, proposed) if ledger else None
            tasks = [
                (*common, asking[part], proposed[part], None if known is None else known[part])
                for part in parts
            ]
            stage = f"Comparing {100 * wave.start // len(queries)}%+" if wave.start else "Comparing"
            results = parallel.run(_compare_pairs, tasks, stage, self._n_jobs)
            for part, (owners, lists, compared) in zip(parts, results, strict=True):
                found.absorb(np.searchsorted(queries, owners), lists)
                if ledger:
                    ledger.note(asking[part], proposed[part], compared)
        return found

    def _propose(self, queries: Array, references: Array, width: int) -> Array:
        """For each query and turn, the likeliest items first, padded with -1."""
        asked = self._sketches[queries]
        allowed = np.isin(self._indexed, references)
        places = self._index.search(asked.reshape(-1, asked.shape[2]), width, allowed)
        return look_up(self._indexed, places).reshape(*asked.shape[:2], width)

    def _fit_width(self, queries: Array, references: Array) -> int:
        proposed, tried = self._propose(queries, references, _WIDTHS[-1]), 0
        for width in _WIDTHS:
            if tried < (wider := min(_TRIAL_WIDER * width, _TRIAL_WIDEST)):
                found = self._search(queries, references, wider, _TRIAL_NEAREST)
                nearest, tried = found.indices, wider
            held = (nearest[:, :, None, None] == proposed[:, None, :, :width]).any((2, 3))
            if (held | (nearest < 0)).mean() >= _ENOUGH:
                break
        return width


def _full_sketch(measure: SketchedMeasure, items: Array) -> Array:
    return measure.sketch(measure.rows(items))


def _sketch(
    measure: SketchedMeasure, items: ByItem, shelf: Shelf | None, axes: Array, part: slice
) -> Array:
    turns = [measure.rows(items[part], turn) for turn in range(measure.n_turns)]
    if shelf:
        shelf.write(part.start, structure.encoded(turns[0]))
    # Unlike BLAS, einsum rounds alike on workers with any number of threads.
    return np.stack([np.einsum("ij,jk->ik", measure.sketch(rows), axes) for rows in turns], 1)


def _compare_pairs(
    measure: SketchedMeasure,
    items: ByItem,
    shelf: Shelf | None,
    count: int,
    mutual: bool,
    queries: Array,
    proposed: Array,
    known: Array | None,
) -> tuple[Array, Lists, Array]:
    """The items that get offers, their best offers, and structure's distance to each candidate.

    `known` holds some of those distances already, and NaN for the rest.
    """

    def encoded(chosen: Array, turn: int = 0) -> tuple[Array, Array]:
        if shelf and not turn:
            return shelf.read(chosen)
        return structure.encoded(measure.rows(items[chosen], turn)), np.arange(len(chosen))

    owners = np.union1d(queries, proposed[proposed >= 0] if mutual else queries)
    found, slots = Lists.empty(len(owners), count), np.searchsorted(owners, queries)
    known = np.full(proposed.shape, np.nan, np.float32) if known is None else known.copy()
    for turn in range(measure.n_turns):
        candidates, compared = proposed[:, turn], known[:, turn]
        wanted = (candidates >= 0) & (candidates != queries[:, None])
        if measure.structure and (missing := wanted & np.isnan(compared)).any():
            own, own_rows = encoded(queries, turn)
            for others, ends, asking, column in _by_slab(candidates, missing):
                theirs, rows = encoded(others)
                pairs = own, own_rows[asking], theirs, rows[ends]
                compared[asking, column] = structure.pair_distances(*pairs)
        own = measure.vectors(items[queries], turn)
        for others, ends, asking, column in _by_slab(candidates, wanted):
            distances = measure.vector_distances(own, asking, measure.vectors(items[others]), ends)
            if measure.structure:
                distances += measure.structure_scales[0] * compared[asking, column]
            found.offer_pairs(slots[asking], others[ends], distances)
            if mutual:
                found.offer_pairs(np.searchsorted(owners, others)[ends], queries[asking], distances)
    return owners, found, known


def _by_slab(candidates: Array, chosen: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The chosen pairs, sorted so that each candidate is read once.

    For each slab: its candidates, and for each pair its place among those, its row and its column.
    """
    cells = np.flatnonzero(chosen)
    others, cells = np.divmod(
        np.sort(candidates[chosen] * np.int64(chosen.size) + cells), chosen.size
    )
    firsts = np.diff(others, prepend=-1) > 0
    places, bounds = np.cumsum(firsts) - 1, np.r_[np.flatnonzero(firsts), len(others)]
    for slab in slices(len(bounds) - 1, _SLAB):
        part = slice(bounds[slab.start], bounds[slab.stop])
        rows, columns = np.divmod(cells[part], chosen.shape[1])
        yield others[bounds[slab]], places[part] - slab.start, rows, columns
