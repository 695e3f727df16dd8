"""The first run after installing, which compiles the kernels.

Numba compiles one kernel at a time in a process. So a second process rehearses the later stages on
made-up data, and leaves their kernels in Numba's cache for this one.
"""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from imgcluster.cli.terminal import say
from imgcluster.runtime import jit, parallel

_REHEARSED_IMAGES = 48


@contextmanager
def compiling_ahead(n_jobs: int | None) -> Iterator[None]:
    """If anything must be compiled in this block, say so, and have another core help."""
    once, helpers = threading.Lock(), list[subprocess.Popen[bytes]]()

    def begin() -> None:
        if not once.acquire(blocking=False):
            return
        say("Compiling for this machine. That takes a few seconds, and later runs skip it.")
        if parallel.n_workers(n_jobs) > 1:
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__]
                helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    jit.before_compiling.append(begin)
    try:
        yield
    finally:
        jit.before_compiling.remove(begin)
        for helper in helpers:
            helper.kill()
            helper.wait()


def _rehearse() -> None:
    from imgcluster.cues.embeddings import CosineMeasure
    from imgcluster.neighbors.search import Search
    from imgcluster.options import MOST_NEIGHBORS, Resources
    from imgcluster.peaks.medoids import Clustering
    from imgcluster.reading.thumbnails import SIDE
    from imgcluster.similarity.cw_ssim import TwoLevels
    from imgcluster.similarity.measure import as_items

    rng, everyone = np.random.default_rng(0), np.arange(_REHEARSED_IMAGES)
    cw_ssim = TwoLevels("steerable")
    rows = cw_ssim.rows(rng.integers(0, 256, (len(everyone), SIDE, SIDE), np.uint8))
    cw_ssim.fill_table(np.full((len(rows), len(rows)), np.nan, np.float32), rows, rows)
    items = as_items(np.zeros((len(everyone), 1), np.uint8), rng.random((len(everyone), 2), "f"))
    search = Search(CosineMeasure(2), items, "exact", Resources())
    lists = search.nearest(everyone, everyone, MOST_NEIGHBORS)
    Clustering.of((lists.indices, lists.distances), None, may_be_one=True)


if __name__ == "__main__":
    _rehearse()
