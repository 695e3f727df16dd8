"""Refuse work that cannot fit in memory, before any time is spent on it."""

from contextlib import suppress
from pathlib import Path

import psutil

from imgcluster.errors import InputError

_BYTES_PER_IMAGE = 8000  # What the peak of a whole run grows by; see docs/scaling.md.


def available_bytes() -> int:
    """Free memory, capped by the container's limit where there is one."""
    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_dense(n: int, itemsize: int, alternative: str, extra_bytes: int = 0) -> None:
    """Raise unless an n×n matrix, and `extra_bytes` beside it, fit in free memory."""
    needed, free = n * n * itemsize + extra_bytes, available_bytes()
    if needed > free:
        raise InputError(
            f"A dense {n:,}×{n:,} matrix needs {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. {alternative}"
        )


def require_images(n: int) -> None:
    """Raise unless a run on n images fits in free memory."""
    free = available_bytes()
    if n * _BYTES_PER_IMAGE > free:
        raise InputError(
            f"{n:,} images need about {n * _BYTES_PER_IMAGE / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is free. Cluster at most {free // _BYTES_PER_IMAGE:,} of them, "
            "and add the rest with assign or predict."
        )
