"""Running on a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from joblib import parallel_config

from imgcluster.errors import InputError

_PATIENCE_SECONDS = 4


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Send parallel work to the scheduler at `address`, if one is given."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the dask extra; run: pip install "dask[distributed]"'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_PATIENCE_SECONDS)
    except (OSError, ValueError, AssertionError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Check that `dask scheduler` is running "
            "there, and that the address has the form tcp://HOST:PORT."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        with parallel_config(backend="dask"):
            yield
