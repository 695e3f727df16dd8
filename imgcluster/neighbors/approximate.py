"""The nearest items among candidates that sketches propose. Each item is transformed once."""

from collections.abc import Iterator

import numpy as np

from imgcluster.neighbors.index import Index
from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.pair_cache import CandidateCache, PageStore
from imgcluster.neighbors.sketches import locality_order, principal_axes, projected
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByItem, look_up, sorted_set
from imgcluster.runtime.progress import slices
from imgcluster.runtime.rows import Budget, Rows, empty_rows, located
from imgcluster.similarity import quantized
from imgcluster.similarity.cw_ssim import BATCH, TwoLevels, sketches_of
from imgcluster.similarity.measure import Measure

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
_ITEMS_PER_TASK = 512
_PAIRS_PER_TASK = 50_000
_TASKS_AT_ONCE = 128  # The candidates of only so many tasks are held at a time.
_CANDIDATES_AT_ONCE = 1024  # A task holds the subbands of only so many.


class ApproximateSearch:
    """On a cluster no subbands are held: only items are sent, and a task transforms what it needs.

    The first items must be a fair sample of all.
    """

    def __init__(
        self, measure: Measure, items: ByItem, resources: Resources, store: PageStore | None
    ) -> None:
        self._measure, self._items, self._resources, self._store = measure, items, resources, store
        self._n_jobs, self._width, self._indexed = resources.n_jobs, 0, np.empty(0, np.int32)
        self._subbands: Rows | None = None
        if measure.cw_ssim and parallel.shares_memory():
            budget = Budget(resources.memory_bytes, store.folder if store else None)
            self._subbands = empty_rows(len(items), quantized.DTYPE, budget)
        parts = slices(len(items), _ITEMS_PER_TASK)
        sample = [(measure, items, None, None, x) for x in parts if x.start < _AXES_SAMPLE]
        full = parallel.run(_sketch, sample, "Transforming", self._n_jobs, local=True)
        axes = principal_axes(np.vstack(list(full))[:, 0])
        tasks = [(measure, items, self._subbands, axes, part) for part in parts]
        self._sketches = np.empty((len(items), len(measure.turns), axes.shape[1]), np.float32)
        for at, found in enumerate(parallel.run(_sketch, tasks, "Transforming", self._n_jobs)):
            self._sketches[parts[at]] = found

    def nearest(self, queries: Array, references: Array, count: int) -> Lists:
        # Later references are some of the first. Their index serves while half are left.
        if not 0 < len(self._indexed) <= 2 * len(references):
            self._index = Index(self._sketches[references, 0], len(queries), _PROBES, self._n_jobs)
            self._indexed = references.astype(np.int32)
        self._width = self._width or self._fit_width(queries[:_TRIAL_ITEMS], references)
        # Later searches are for a few items, whose rows must not replace those of the first.
        store, cache = self._store, None
        if len(queries) == len(self._items) and store and store.folder and self._measure.cw_ssim:
            cache = CandidateCache(store, self._measure, self._items, self._resources, self._width)
        try:
            return self._search(queries, references, self._width, count, cache)
        finally:
            if cache:
                cache.save()

    def _search(
        self,
        queries: Array,
        references: Array,
        width: int,
        count: int,
        cache: CandidateCache | None = None,
    ) -> Lists:
        ordered = queries[locality_order(self._sketches[queries, 0])]
        mutual, found = np.array_equal(queries, references), Lists.empty(len(queries), count)
        size = max(1, _PAIRS_PER_TASK // (width * len(self._measure.turns)))
        common = self._measure, self._items, self._subbands, count, mutual
        for batch in slices(len(queries), size * _TASKS_AT_ONCE):
            asking, parts = ordered[batch], slices(batch.stop - batch.start, size)
            proposed = self._propose(asking, references, width)
            known = cache.recall(asking, proposed) if cache else None
            tasks = [
                (*common, asking[part], proposed[part], None if known is None else known[part])
                for part in parts
            ]
            stage = (
                f"Comparing {100 * batch.start // len(queries)}%+" if batch.start else "Comparing"
            )
            results = parallel.run(_compare_pairs, tasks, stage, self._n_jobs)
            for part, (owners, lists, compared) in zip(parts, results, strict=True):
                found.absorb(np.searchsorted(queries, owners), lists)
                if cache:
                    cache.note(asking[part], proposed[part], compared)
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


def _subbands_of(measure: Measure, items: Array, turn: int) -> Iterator[tuple[slice, Array]]:
    cw_ssim = measure.cw_ssim
    assert isinstance(cw_ssim, TwoLevels)
    for part in slices(len(items), BATCH):
        yield part, cw_ssim.subbands(measure.grays(items[part], turn))


def _sketch(
    measure: Measure, items: ByItem, kept: Rows | None, axes: Array | None, part: slice
) -> Array:
    """A part's sketches in each turn, projected on any `axes`. Its subbands go into `kept`."""
    own, turns = items[part], []
    for turn in range(len(measure.turns)):
        of_cw_ssim = []
        for batch, subbands in _subbands_of(measure, own, turn) if measure.cw_ssim else ():
            of_cw_ssim.append(sketches_of(subbands))
            if kept is not None and not turn:
                kept[part.start + batch.start : part.start + batch.stop] = quantized.quantized(
                    subbands
                )
        sketches = measure.sketches(own, turn, np.vstack(of_cw_ssim) if of_cw_ssim else None)
        turns.append(sketches if axes is None else projected(sketches, axes))
    return np.stack(turns, 1)


def _compare_pairs(
    measure: Measure,
    items: ByItem,
    kept: Rows | None,
    count: int,
    mutual: bool,
    queries: Array,
    proposed: Array,
    known: Array | None,
) -> tuple[Array, Lists, Array]:
    """The items that get offers, their best offers, and CW-SSIM's distance to each candidate.

    `known` holds some of those distances already, and NaN for the rest.
    """

    def subbands(chosen: Array, turn: int = 0) -> tuple[Array, Array]:
        if kept is not None and not turn:
            return located(kept, chosen)
        made = [quantized.quantized(x) for _, x in _subbands_of(measure, items[chosen], turn)]
        return np.vstack(made), np.arange(len(chosen))

    owners = sorted_set(queries, proposed[proposed >= 0] if mutual else queries)
    found, slots = Lists.empty(len(owners), count), np.searchsorted(owners, queries)
    known = np.full(proposed.shape, np.nan, np.float32) if known is None else known.copy()
    for turn in range(len(measure.turns)):
        candidates, compared = proposed[:, turn], known[:, turn]
        wanted = (candidates >= 0) & (candidates != queries[:, None])
        if measure.cw_ssim and (missing := wanted & np.isnan(compared)).any():
            own, own_rows = subbands(queries, turn)
            for others, ends, asking, column in _by_candidate(candidates, missing):
                theirs, rows = subbands(others)
                pairs = own, own_rows[asking], theirs, rows[ends]
                compared[asking, column] = quantized.distances(*pairs)
        vectors = measure.vectors(items[queries], turn)
        for others, ends, asking, column in _by_candidate(candidates, wanted):
            distances = measure.vector_distances(
                vectors, asking, measure.vectors(items[others]), ends
            )
            if measure.cw_ssim:
                distances += measure.cw_ssim_scale * compared[asking, column]
            found.offer_pairs(slots[asking], others[ends], distances)
            if mutual:
                found.offer_pairs(np.searchsorted(owners, others)[ends], queries[asking], distances)
    return owners, found, known


def _by_candidate(candidates: Array, chosen: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The chosen pairs, sorted so that each candidate is read once.

    For each batch: its candidates, and for each pair its place among those, its row and its column.
    """
    cells = np.flatnonzero(chosen)
    others, cells = np.divmod(
        np.sort(candidates[chosen] * np.int64(chosen.size) + cells), chosen.size
    )
    firsts = np.diff(others, prepend=-1) > 0
    places, bounds = np.cumsum(firsts) - 1, np.r_[np.flatnonzero(firsts), len(others)]
    for batch in slices(len(bounds) - 1, _CANDIDATES_AT_ONCE):
        part = slice(bounds[batch.start], bounds[batch.stop])
        rows, columns = np.divmod(cells[part], chosen.shape[1])
        yield others[bounds[batch]], places[part] - batch.start, rows, columns
