"""Stages report progress here. Nothing is shown unless a display has been set."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

Display = Callable[[Iterable[Any], str, int], Iterable[Any]]

display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(steps: Iterable[T], stage: str, total: int) -> Iterable[T]:
    """Pass `steps` through the display, if there is one."""
    show = display.get()
    return steps if show is None else show(steps, stage, total)


def slices(n: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(n)."""
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def tracked_slices(n: int, size: int, stage: str) -> Iterator[slice]:
    """`slices` with progress. Short steps also let Ctrl-C in between compiled calls."""
    parts = slices(n, size)
    yield from track(parts, stage, len(parts))
