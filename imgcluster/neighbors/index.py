"""Euclidean neighbours of short vectors, from an inverted-file index.

The vectors are sorted into cells by k-means, and a query scans only the cells nearest to it. Each
distance is summed in one fixed order, so neither threads nor batches change a result.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from imgcluster.runtime import lanes, parallel
from imgcluster.runtime.indexing import Array
from imgcluster.runtime.jit import compiled, inlined
from imgcluster.runtime.lanes import LANES, Vector
from imgcluster.runtime.progress import slices

_LEAST_PER_CELL = 100
_TRAINING_PER_CELL = 40
_TRAINING_ROUNDS = 6
_QUERIES_PER_TASK = 1024
_WORTH_CELLS = 4
_TOGETHER = 4  # Queries that share each load from a cell.

# A hit is one int64: the bits of its squared distance, then its position. So hits sort by both.
_SHIFT = 32
_NO_HIT = int(np.float32(np.inf).view(np.int32)) << _SHIFT


class Index:
    """`probes` is the number of cells that a query scans. The vectors must be in random order."""

    def __init__(self, vectors: Array, n_queries: int, probes: int, n_jobs: int | None) -> None:
        n, self._probes, self._n_jobs = len(vectors), probes, n_jobs
        count = min(int(2 * math.sqrt(n)), n // _LEAST_PER_CELL)
        self._centers: _Cells | None = None
        labels = np.zeros(n, np.int32)
        # Sorting the vectors into cells must cost less than scanning all of them for each query.
        if count > probes and n_queries > _WORTH_CELLS * count:
            self._centers = self._trained(vectors[: _TRAINING_PER_CELL * count], count)
            labels = self._nearest(self._centers, None, vectors, 1)[:, 0]
        self._cells = _Cells.of(vectors, labels, count)

    def search(self, queries: Array, count: int, allowed: Array | None = None) -> Array:
        """For each query, the positions of the nearest vectors in order, padded with -1.

        `allowed` is a mask of those that may be found.
        """
        return self._nearest(self._cells, self._centers, queries, count, allowed)

    def _nearest(
        self,
        cells: "_Cells",
        centers: "_Cells | None",
        queries: Array,
        count: int,
        allowed: Array | None = None,
    ) -> Array:
        def search(part: Array) -> Array:
            probed = centers and centers.nearest(part, self._probes)
            found = cells.nearest(part, count, probed, allowed)
            if centers and (short := found[:, -1] < 0).any():  # Their cells hold too few.
                found[short] = cells.nearest(part[short], count, None, allowed)
            return found

        tasks = [(queries[part],) for part in slices(len(queries), _QUERIES_PER_TASK)]
        found = parallel.run(search, tasks, "Finding candidates", self._n_jobs, local=True)
        return np.vstack([np.empty((0, count), np.int32), *found])

    def _trained(self, sample: Array, count: int) -> "_Cells":
        centers, one_cell, n = sample[:count].copy(), np.zeros(count, np.int32), len(sample)
        for _ in range(_TRAINING_ROUNDS):
            labels = self._nearest(_Cells.of(centers, one_cell), None, sample, 1)[:, 0]
            sums = sparse.csr_array((np.ones(n), (labels, np.arange(n))), (count, n)) @ sample
            sizes = np.bincount(labels, minlength=count)
            centers[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
        return _Cells.of(centers, one_cell)


class _Cells(NamedTuple):
    """Vectors in blocks of LANES, cell after cell. Unused lanes hold inf."""

    blocks: Array
    positions: Array
    bounds: Array
    """The first block of each cell."""

    @classmethod
    def of(cls, vectors: Array, labels: Array, least_cells: int = 1) -> Self:
        sizes, order = np.bincount(labels, minlength=least_cells), np.argsort(labels, kind="stable")
        bounds = np.r_[0, np.cumsum(-(-sizes // LANES))]
        shifts = LANES * bounds[:-1] - (np.cumsum(sizes) - sizes)
        block, lane = np.divmod(np.arange(len(order)) + shifts[labels[order]], LANES)
        blocks = lanes.empty(int(bounds[-1]), vectors.shape[1], LANES)
        blocks.fill(np.inf)
        positions = np.zeros((bounds[-1], LANES), np.int64)
        blocks[block, :, lane], positions[block, lane] = vectors[order], order
        return cls(blocks, positions, bounds)

    def nearest(
        self, queries: Array, count: int, probed: Array | None = None, allowed: Array | None = None
    ) -> Array:
        """Among the cells `probed` for each query, nearest first; or among all."""
        bounds = self.bounds
        if probed is None:
            bounds, probed = bounds[[0, -1]], np.zeros((len(queries), 1), np.int32)
        allowed = np.ones(self.positions.size, bool) if allowed is None else allowed
        hits, queries = np.full((len(queries), count), _NO_HIT), np.array(queries, order="C")
        squares = lanes.empty(_TOGETHER, LANES)
        for cells in (probed[:, :1], probed[:, 1:]):  # The nearest cell soon rules out the rest.
            order = np.argsort(cells, axis=None)
            asking, asked = order // max(1, cells.shape[1]), cells.ravel()[order]
            scratch = squares, squares.view(np.int32)
            _scan(*self[:2], bounds, allowed, queries, asking, asked, *scratch, hits)
        hits.sort()
        return np.where(hits < _NO_HIT, hits % 2**_SHIFT, -1).astype(np.int32)


@compiled
def _scan(
    blocks: Array,
    positions: Array,
    bounds: Array,
    allowed: Array,
    queries: Array,
    asking: Array,
    cells: Array,
    squares: Array,
    bits: Array,
    hits: Array,
) -> None:
    """Offer the vectors of each `cells[i]`, which are sorted, to the heap `hits[asking[i]]`.

    `squares` is scratch space, and `bits` is the same memory as whole numbers.
    """
    width, at = queries.shape[1], 0
    while at < len(asking):
        count = 1
        while count < _TOGETHER and at + count < len(asking) and cells[at + count] == cells[at]:
            count += 1
        p, q = width * asking[at], width * asking[at + 1 % count]
        r, s = width * asking[at + 2 % count], width * asking[at + 3 % count]
        for block in range(bounds[cells[at]], bounds[cells[at] + 1]):
            a, b, c, d = lanes.zeros(), lanes.zeros(), lanes.zeros(), lanes.zeros()
            for axis in range(width):
                values = lanes.load(blocks, block * width + axis)
                a, b = _grown(a, values, queries, p + axis), _grown(b, values, queries, q + axis)
                c, d = _grown(c, values, queries, r + axis), _grown(d, values, queries, s + axis)
            lanes.store(squares, 0, a)
            lanes.store(squares, 1, b)
            lanes.store(squares, 2, c)
            lanes.store(squares, 3, d)
            for slot in range(count):
                row = asking[at + slot]
                if not lanes.any_bits_at_most(lanes.load(squares, slot), hits[row, 0] >> _SHIFT):
                    continue
                for lane in range(LANES):
                    hit = np.int64(bits[slot, lane]) << _SHIFT | positions[block, lane]
                    if hit < hits[row, 0] and allowed[positions[block, lane]]:
                        _replace_worst(hits[row], hit)
        at += count


@inlined
def _grown(total: Vector, values: Vector, queries: Array, at: int) -> Vector:
    difference = lanes.subtract(values, lanes.broadcast(queries, at))
    return lanes.multiply_add(difference, difference, total)


@compiled
def _replace_worst(heap: Array, hit: int) -> None:
    """Put `hit` in place of the top of a max-heap."""
    place, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap):
            child += heap[child + 1] > heap[child]
        if heap[child] <= hit:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = hit
