"""All parallel work: joblib threads, or whichever backend the caller has made active."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend

from imgcluster.errors import InputError
from imgcluster.runtime.memory import available_bytes
from imgcluster.runtime.progress import track
from imgcluster.runtime.workers import serve

T = TypeVar("T")

_IDLE_SECONDS = 10
_WORKER_BYTES = 500_000_000  # Free memory for each worker, which takes about half of it.


def shares_memory() -> bool:
    """Whether tasks run in this process, so that handing them a large array costs nothing."""
    return bool(getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False))


def limited_to(n_jobs: int | None) -> AbstractContextManager[Any]:
    """For code that has no `n_jobs` of its own."""
    return nullcontext() if n_jobs is None else parallel_config(n_jobs=n_jobs)


def run(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    stage: str,
    n_jobs: int | None,
    *,
    local: bool = False,
    processes: bool = False,
    once: bool = False,
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order.

    `n_jobs=None` takes the caller's `joblib.parallel_config`, or else every core. An array that
    is a direct member of many tasks is sent to a Dask cluster once. `local` tasks always run on
    threads of this process. Tasks that hold the GIL ask for `processes`, which wait
    for more work unless they are wanted only `once`.
    """
    backend = get_active_backend(prefer="threads")[0]
    if n_jobs is None:
        n_jobs = get_active_backend()[1] or -1
    if local:
        results = _by_joblib(function, tasks, n_jobs, backend="threading")
    elif type(backend).__name__ == "DaskDistributedBackend":
        from imgcluster.runtime.scheduler import on_cluster

        results = on_cluster(backend.client, function, tasks)
    elif getattr(backend, "supports_return_generator", False):
        options: dict[str, Any] = {"prefer": "threads"}
        if processes:
            options = {"prefer": "processes", "initializer": serve, "initargs": (os.getpid(),)}
            if once:  # A new token gives new workers, so none leaves just as it is handed a task.
                options |= {
                    "initargs": (os.getpid(), uuid4()),
                    "idle_worker_timeout": _IDLE_SECONDS,
                }
            n_jobs = min(effective_n_jobs(n_jobs), max(1, available_bytes() // _WORKER_BYTES))
        results = _by_joblib(function, tasks, n_jobs, **options)
    else:
        name = type(backend).__name__.removesuffix("Backend").lower()
        raise InputError(
            f"joblib's {name} backend cannot stream results. Use threading, loky or dask."
        )
    yield from track(results, stage, len(tasks))


def _by_joblib(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, **options: Any
) -> Iterator[T]:
    if len(tasks) < 2:  # joblib would spend a hundredth of a second on waiting.
        yield from (function(*task) for task in tasks)
        return
    pool = Parallel(n_jobs, batch_size=1, return_as="generator", **options)
    results = pool(delayed(function)(*task) for task in tasks)
    try:
        for result in results:  # noqa: UP028  `yield from` would close it before we can.
            yield result
    except BaseException:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of abandoned tasks.
            results.close()
        raise
