"""The nearest items from all pairs, a tile at a time."""

import numpy as np

from imgcluster.neighbors.lists import Lists
from imgcluster.neighbors.pair_cache import PageStore, TableCache
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array, ByItem, sorted_set
from imgcluster.runtime.progress import slices
from imgcluster.similarity.measure import Measure

TILE = 256


class ExactSearch:
    """Items are transformed once if their rows fit in memory and the work stays in this process.

    Otherwise each task transforms those that it needs, and only items are sent.
    """

    def __init__(
        self,
        measure: Measure,
        items: ByItem,
        resources: Resources,
        store: PageStore | None,
        keep: bool,
    ) -> None:
        self._measure, self._items, self._resources, self._store = measure, items, resources, store
        self._rows: Array | None = None
        if not (keep and (cw_ssim := measure.cw_ssim) and parallel.shares_memory()):
            return
        if 4 * len(items) * cw_ssim.row_length <= resources.memory_bytes:
            rows = self._rows = np.empty((len(items), cw_ssim.row_length), np.float32)

            def fill(part: slice) -> None:
                rows[part] = cw_ssim.rows(measure.grays(items[part]))

            tasks = [(part,) for part in slices(len(items), TILE)]
            list(parallel.run(fill, tasks, "Transforming", resources.n_jobs, local=True))

    def nearest(self, queries: Array, references: Array, count: int, groups: ByItem) -> Lists:
        mutual, found = np.array_equal(queries, references), Lists.empty(len(queries), count)
        cache = None
        if mutual and len(queries) == len(self._items):
            cache = TableCache.of(self._store, self._measure, self._items, self._resources)
        common = self._measure, self._items, self._rows, groups, count, mutual
        tiles = [
            (down, across)
            for down in slices(len(queries), TILE)
            for across in slices(down.stop if mutual else len(references), TILE)
        ]
        tasks = [
            (*common, queries[down], references[across], cache and cache.recall(down, across))
            for down, across in tiles
        ]
        results = parallel.run(_compare_tile, tasks, "Comparing", self._resources.n_jobs)
        try:
            for tile, (owners, lists, compared) in zip(tiles, results, strict=True):
                found.absorb(np.searchsorted(queries, owners), lists)
                if cache and compared is not None:
                    cache.note(*tile, compared)
        finally:
            if cache:
                cache.save()
        return found


def _compare_tile(
    measure: Measure,
    items: ByItem,
    rows: ByItem | None,
    groups: ByItem,
    count: int,
    mutual: bool,
    queries: Array,
    partners: Array,
    known: Array | None,
) -> tuple[Array, Lists, Array | None]:
    """The items that get offers, their best offers from one tile, and `known` filled in."""
    wanted = groups[queries, None] != groups[partners]
    if mutual:
        wanted &= queries[:, None] > partners
    known = None if known is None else known.copy()
    own, others = _taken(rows, queries), _taken(rows, partners)
    table = measure.between(items[queries], items[partners], wanted, own, others, known)
    owners = sorted_set(queries, partners) if mutual else queries
    found = Lists.empty(len(owners), count)
    found.offer_table(np.searchsorted(owners, queries), partners, table)
    if mutual:
        found.offer_table(np.searchsorted(owners, partners), queries, table.T)
    return owners, found, known


def _taken(rows: Array | None, chosen: Array) -> Array | None:
    """Sorted rows. Those that follow each other are not copied."""
    if rows is None:
        return None
    first, last = chosen[0], chosen[-1]
    return rows[first : last + 1] if last - first + 1 == len(chosen) else rows[chosen]
