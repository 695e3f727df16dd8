"""All parallel work: joblib threads, or whichever backend the caller has made active."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from itertools import takewhile
from multiprocessing import current_process
from typing import Any, TypeVar

from imgcluster.errors import InputError
from imgcluster.runtime.memory import available_bytes
from imgcluster.runtime.progress import track
from imgcluster.runtime.workers import in_processes, in_threads

T = TypeVar("T")

_WORKER_BYTES = 500_000_000  # Free memory for each worker, which takes about half of it.


def _joblib() -> Any:
    """Commands that only read a result never import it."""
    import joblib

    return joblib


def shares_memory() -> bool:
    """Whether tasks run in this process, so that handing them a large array costs nothing."""
    return bool(
        getattr(
            _joblib().parallel.get_active_backend(prefer="threads")[0], "supports_sharedmem", False
        )
    )


def is_on_cluster() -> bool:
    return type(_joblib().parallel.get_active_backend()[0]).__name__ == "DaskDistributedBackend"


def n_workers(n_jobs: int | None) -> int:
    """As in joblib, a negative number counts back from all cores."""
    n_jobs = n_jobs or _joblib().parallel.get_active_backend()[1] or -1
    return n_jobs if n_jobs > 0 else _n_cores() + 1 + n_jobs


@cache
def _n_cores() -> int:
    return int(_joblib().cpu_count())


def limited_to(n_jobs: int | None) -> AbstractContextManager[Any]:
    """For code that has no `n_jobs` of its own."""
    return nullcontext() if n_jobs is None else _joblib().parallel_config(n_jobs=n_jobs)


def run(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    stage: str | None,
    n_jobs: int | None,
    *,
    local: bool = False,
    processes: bool = False,
    once: bool = False,
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order. Progress is shown under any `stage`.

    `n_jobs=None` takes the caller's `joblib.parallel_config`, or else every core. An array that
    is a direct member of many tasks is sent to a Dask cluster once. `local` tasks always run on
    threads of this process. Tasks that hold the GIL ask for `processes`, which wait
    for more work unless they are wanted only `once`.
    """
    backend = _joblib().parallel.get_active_backend(prefer="processes" if processes else "threads")[
        0
    ]
    name = type(backend).__name__.removesuffix("Backend").lower()
    if n_jobs is None:
        n_jobs = _joblib().parallel.get_active_backend()[1] or -1
    if name == "sequential":  # As it is inside two nested calls of `Parallel`.
        results: Iterator[T] = (function(*task) for task in tasks)
    elif local:
        results = in_threads(function, tasks, n_workers(n_jobs))
    elif is_on_cluster():
        from imgcluster.runtime.scheduler import on_cluster

        results = on_cluster(backend.client, function, tasks)
    elif name == "loky" and processes:
        results = _by_workers(function, tasks, n_jobs, once)
    elif getattr(backend, "supports_return_generator", False):
        results = _by_joblib(function, tasks, n_jobs, prefer="threads")
    else:
        raise InputError(
            f"joblib's {name} backend cannot stream results. Use threading, loky or dask."
        )
    yield from track(results, stage, len(tasks)) if stage else results


def _by_workers(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, once: bool
) -> Iterator[T]:
    count = min(n_workers(n_jobs), available_bytes() // _WORKER_BYTES)
    if min(count, len(tasks)) < 2 or current_process().daemon:  # A daemon can start none.
        return (function(*task) for task in tasks)
    return in_processes(function, tasks, count, once)


def _by_joblib(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int, **options: Any
) -> Iterator[T]:
    if len(tasks) < 2:  # joblib would spend a hundredth of a second on waiting.
        yield from (function(*task) for task in tasks)
        return
    abandoned = False
    pool = _joblib().Parallel(n_jobs, batch_size=1, return_as="generator", **options)
    results = pool(
        _joblib().delayed(function)(*task) for task in takewhile(lambda _: not abandoned, tasks)
    )
    try:
        for result in results:  # noqa: UP028  `yield from` would close it before we can.
            yield result
    except GeneratorExit:  # Let the running tasks end, or joblib would warn of them.
        abandoned = True
        with suppress(Exception):
            deque(results, maxlen=0)
        raise
