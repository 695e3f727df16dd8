"""All parallel work: joblib threads, or whichever backend the caller has made active."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from imgcluster.runtime.progress import track

T = TypeVar("T")

_RETRIES = 3


def shares_memory() -> bool:
    """Whether tasks run in this process, so that handing them a large array costs nothing."""
    return bool(getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False))


def run(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    stage: str,
    n_jobs: int | None,
    *,
    local: bool = False,
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order.

    `n_jobs=None` takes the caller's `joblib.parallel_config`, or else every core. An array that
    is a direct member of many tasks is sent to a Dask cluster once. `local` tasks always run on
    threads of this process.
    """
    if n_jobs is None:
        n_jobs = get_active_backend()[1] or -1
    options = {"backend": "threading"} if local else {"prefer": "threads"}
    yield from track(_results(function, tasks, n_jobs, options), stage, len(tasks))


def _results(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, options: dict
) -> Iterator[T]:
    done = failures = 0
    while done < len(tasks):
        pool = Parallel(n_jobs, batch_size=1, return_as="generator", **options)
        results = pool(delayed(function)(*task) for task in tasks[done:])
        try:
            for result in results:
                yield result
                done += 1
        except CancelledError:
            # Dask cancels the tasks whose arrays sat on a worker that died. A new call sends
            # the arrays again.
            failures += 1
            if failures > _RETRIES:
                raise
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib warns of abandoned tasks.
                results.close()
