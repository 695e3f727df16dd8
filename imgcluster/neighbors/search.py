"""The nearest items under a measure, from all pairs or from proposed candidates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from imgcluster.indexing import Array
from imgcluster.neighbors.lists import Lists
from imgcluster.options import Resources
from imgcluster.runtime import parallel
from imgcluster.runtime.lanes import LANES
from imgcluster.runtime.progress import slices
from imgcluster.similarity.measures import Measure
from imgcluster.similarity.pairs import make_block

# Comparing all pairs is the quicker way up to about this many (2,000 images).
EXACT_PAIRS = 2_000_000

_TILE = 256
_CHUNK = 1024
_SLAB = 1024


class _Job(NamedTuple):
    """Queries, and the sorted references to compare each run of LANES of them with."""

    queries: Array
    partners: list[Array]
    length: int
    mutual: bool


class Search:
    """Repeated neighbour searches among one array of items.

    Items are transformed once if their rows fit the memory budget and the work stays in this
    process. Otherwise each task transforms the items it needs, and only items are sent.
    """

    def __init__(self, measure: Measure, items: Array, mode: str, resources: Resources) -> None:
        self.measure, self.items, self.mode, self.n_jobs = measure, items, mode, resources.n_jobs
        self._rows: Array | None = None
        size = 4 * len(items) * measure.row_length
        if size <= resources.memory_mb * 2**20 and parallel.shares_memory():
            self._rows = np.empty((len(items), measure.row_length), np.float32)
            tasks = [(part,) for part in slices(len(items), _TILE)]
            list(parallel.run(self._keep_rows, tasks, "Transforming", self.n_jobs))

    def _keep_rows(self, part: slice) -> None:
        assert self._rows is not None
        self._rows[part] = self.measure.rows(self.items[part])

    def nearest(
        self, queries: Array, references: Array, count: int, groups: Array | None = None
    ) -> Lists:
        """For each query, its `count` nearest references. Both are sorted item numbers.

        An item is never its own neighbour. With `groups`, a label for each item, nor is any
        other item of its group.
        """
        mutual = np.array_equal(queries, references)
        pairs = len(queries) * len(references) // (2 if mutual else 1)
        # In a small sample, all of an item's candidates could belong to its own group.
        free = self.mode == "auto" or groups is not None
        exact = self.mode == "exact" or (free and pairs <= EXACT_PAIRS)
        if exact or len(references) <= _TILE:
            jobs = _all_pairs(queries, references, count, mutual)
        else:
            jobs = self._likely_pairs(queries, references, count, mutual)
        if groups is None:
            groups = np.arange(len(self.items), dtype=np.int32)
        found = Lists.empty(len(queries), count)
        tasks = [(self.measure, self.items, self._rows, groups, job) for job in jobs]
        for owners, lists in parallel.run(_compare, tasks, "Comparing", self.n_jobs):
            found.absorb(np.searchsorted(queries, owners), lists)
        return found

    @cached_property
    def _sketches(self) -> Array:
        """Projected sketches, of shape turns×items×dimensions."""
        from imgcluster.neighbors.candidates import principal_axes

        sample = self.items[:: -(-len(self.items) // 2048)]
        axes = principal_axes(self.measure.sketch(self.measure.rows(sample)))
        tasks = [
            (self.measure, self.items, self._rows, axes, part)
            for part in slices(len(self.items), _TILE)
        ]
        return np.hstack(list(parallel.run(_sketch, tasks, "Sketching", self.n_jobs)))

    def _likely_pairs(
        self, queries: Array, references: Array, count: int, mutual: bool
    ) -> list[_Job]:
        from imgcluster.neighbors.candidates import locality_order, propose

        sketches = self._sketches
        queries = queries[locality_order(sketches[0, queries])]
        asked = sketches[:, queries].transpose(1, 0, 2).reshape(-1, sketches.shape[2])
        proposed = propose(asked, sketches[0, references], self.n_jobs).reshape(len(queries), -1)
        jobs = []
        for chunk in slices(len(queries), max(LANES, _CHUNK // len(sketches) ** 2)):
            runs = (proposed[chunk][run] for run in slices(chunk.stop - chunk.start, LANES))
            partners = [references[np.unique(run[run >= 0])] for run in runs]
            jobs.append(_Job(queries[chunk], partners, count, mutual))
        return jobs


def _all_pairs(queries: Array, references: Array, count: int, mutual: bool) -> list[_Job]:
    jobs = []
    for down in slices(len(queries), _TILE):
        runs = slices(down.stop - down.start, LANES)
        for across in slices(down.stop if mutual else len(references), _TILE):
            tile = references[across]
            diagonal = mutual and across == down
            partners = [tile[: run.stop] for run in runs] if diagonal else [tile] * len(runs)
            jobs.append(_Job(queries[down], partners, count, mutual))
    return jobs


def _sketch(measure: Measure, items: Array, kept: Array | None, axes: Array, part: slice) -> Array:
    own = measure.rows(items[part]) if kept is None else kept[part]
    turns = [own, *(measure.rows(items[part], turn) for turn in range(1, measure.n_turns))]
    # Unlike BLAS, einsum rounds alike on workers with any number of threads.
    return np.stack([np.einsum("ij,jk->ik", measure.sketch(rows), axes) for rows in turns])


def _compare(
    measure: Measure, items: Array, kept: Array | None, groups: Array, job: _Job
) -> tuple[Array, Lists]:
    """The best offers from one job, and the items that they are for."""
    own = measure.rows(items[job.queries]) if kept is None else kept[job.queries]
    turns = [own, *(measure.rows(items[job.queries], turn) for turn in range(1, measure.n_turns))]
    runs = slices(len(job.queries), LANES)
    blocks = [[make_block(rows[run]) for rows in turns] for run in runs]
    del own, turns
    needed = np.unique(np.concatenate(job.partners))
    owners = np.union1d(job.queries, needed) if job.mutual else np.sort(job.queries)
    found = Lists.empty(len(owners), job.length)
    for part in slices(len(needed), _SLAB if kept is None else max(1, len(needed))):
        slab = needed[part]
        rows = measure.rows(items[slab]) if kept is None else kept
        for run, run_blocks, partners in zip(runs, blocks, job.partners, strict=True):
            asking = job.queries[run]
            partners = partners[slice(*np.searchsorted(partners, [slab[0], slab[-1] + 1]))]
            chosen = np.searchsorted(slab, partners) if kept is None else partners.astype(np.intp)
            tables = [measure.distances(rows, chosen, block) for block in run_blocks]
            table = np.minimum.reduce(tables)[:, : len(asking)]
            table[groups[partners, None] == groups[asking]] = np.inf
            found.offer_table(np.searchsorted(owners, asking), partners, table.T)
            if job.mutual:
                found.offer_table(np.searchsorted(owners, partners), asking, table)
    return owners, found
