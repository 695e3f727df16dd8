"""The nearest items from all pairs, a tile at a time."""

import numpy as np

from imgcluster.indexing import Array, ByItem
from imgcluster.neighbors.lists import Lists
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices
from imgcluster.similarity.measures import Measure
from imgcluster.similarity.pairs import make_block

TILE = 256


class ExactSearch:
    """Items are transformed once if their rows fit in memory and the work stays in this process.

    Otherwise each task transforms those that it needs, and only items are sent.
    """

    def __init__(self, measure: Measure, items: ByItem, resources: Resources, keep: bool) -> None:
        self._measure, self._items, self._n_jobs = measure, items, resources.n_jobs
        self._rows: Array | None = None
        fits = 4 * len(items) * measure.row_length <= resources.memory_mb * 2**20
        if keep and fits and parallel.shares_memory():
            rows = self._rows = np.empty((len(items), measure.row_length), np.float32)

            def fill(part: slice) -> None:
                rows[part] = measure.rows(items[part])

            tasks = [(part,) for part in slices(len(items), TILE)]
            list(parallel.run(fill, tasks, "Transforming", self._n_jobs))

    def nearest(self, queries: Array, references: Array, count: int, groups: ByItem) -> Lists:
        mutual, found = np.array_equal(queries, references), Lists.empty(len(queries), count)
        common = self._measure, self._items, self._rows, groups, count, mutual
        tasks = [
            (*common, queries[down], references[across])
            for down in slices(len(queries), TILE)
            for across in slices(down.stop if mutual else len(references), TILE)
        ]
        for owners, lists in parallel.run(_compare_tile, tasks, "Comparing", self._n_jobs):
            found.absorb(np.searchsorted(queries, owners), lists)
        return found


def _compare_tile(
    measure: Measure,
    items: ByItem,
    kept: ByItem | None,
    groups: ByItem,
    count: int,
    mutual: bool,
    queries: Array,
    partners: Array,
) -> tuple[Array, Lists]:
    """The best offers from one tile, and the items that they are for."""
    own = measure.rows(items[queries]) if kept is None else kept[queries]
    turns = [own, *(measure.rows(items[queries], turn) for turn in range(1, measure.n_turns))]
    rows = measure.rows(items[partners]) if kept is None else kept
    chosen = np.arange(len(partners)) if kept is None else partners.astype(np.intp)
    owners = np.union1d(queries, partners) if mutual else queries
    found, diagonal = Lists.empty(len(owners), count), mutual and queries[0] == partners[0]
    for run in slices(len(queries), LANES):
        asking, some = queries[run], slice(run.stop if diagonal else None)
        tables = [measure.distances(rows, chosen[some], make_block(each[run])) for each in turns]
        table = np.minimum.reduce(tables)[:, : len(asking)]
        table[groups[partners[some], None] == groups[asking]] = np.inf
        found.offer_table(np.searchsorted(owners, asking), partners[some], table.T)
        if mutual:
            found.offer_table(np.searchsorted(owners, partners[some]), asking, table)
    return owners, found
