"""Running on a Dask cluster.

Tasks go to its client directly. Through joblib, a cluster of one thread would be passed over, and
a run would wait for ever once the last worker had gone.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from imgcluster.errors import InputError

T = TypeVar("T")

_CONNECT_SECONDS = 4
PATIENCE_SECONDS = 30  # How long a cluster may have no worker. Lost ones usually restart sooner.
_POLL_SECONDS = 1
_TASKS_PER_THREAD = 3
_RETRIES = 3
_SHARED_BYTES = 1024


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Send parallel work to the scheduler at `address`, if one is given."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the dask extra; run: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, AssertionError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Check that `dask scheduler` is running "
            "there, and that the address has the form tcp://HOST:PORT."
        ) from error
    with client:
        _threads(client, _CONNECT_SECONDS)
        with parallel_config(backend="dask"):
            yield


def on_cluster(
    client: Any, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order."""
    done = failures = 0
    while done < len(tasks):
        try:
            for result in _attempt(client, function, tasks[done:]):
                yield result
                done += 1
        except (CancelledError, OSError):
            # Tasks are cancelled if their arrays sat on a worker that died. Send those again.
            failures += 1
            if failures > _RETRIES:
                raise


def _attempt(client: Any, function: Callable[..., T], tasks: Sequence[tuple]) -> Iterator[T]:
    window = _TASKS_PER_THREAD * _threads(client, PATIENCE_SECONDS)
    arrays = (x for x in tasks[0] if isinstance(x, np.ndarray) and x.nbytes > _SHARED_BYTES)
    common = (array for array in arrays if any(array is other for other in tasks[-1]))
    sent = {id(array): client.scatter(array, hash=False) for array in common}
    running: deque[Any] = deque()
    for task in tasks:
        running.append(client.submit(function, *(sent.get(id(x), x) for x in task), pure=False))
        if len(running) >= window:
            yield _result(client, running.popleft())
    while running:
        yield _result(client, running.popleft())


def _result(client: Any, future: Any) -> Any:
    while True:
        try:
            return future.result(_POLL_SECONDS)
        except TimeoutError:
            _threads(client, PATIENCE_SECONDS)


def _threads(client: Any, patience: float) -> int:
    """The cluster's number of threads, once it has any."""
    deadline = time.monotonic() + patience
    while not (count := sum(client.nthreads().values())):
        if time.monotonic() > deadline:
            address = client.scheduler.address
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
            )
        time.sleep(_POLL_SECONDS / 10)
    return int(count)
