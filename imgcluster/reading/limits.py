"""Why a file cannot be read, and the limits that are checked before it is decoded."""

import threading
from contextlib import AbstractContextManager, nullcontext

from imgcluster.errors import InputError
from imgcluster.runtime.memory import available_bytes

MAX_PIXELS = 250_000_000

_HUGE_PIXELS = 50_000_000
_one_huge_image = threading.Lock()


class PassingError(InputError):
    """The cause can go away while the file stays as it is, so the next run tries again."""


class MissingError(PassingError):
    """There is no file."""


def check_pixels(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(
            f"{width}×{height} pixels is over the limit of {MAX_PIXELS // 10**6} megapixels; "
            "shrink it"
        )


def room_for(pixels: int, bytes_per_pixel: int) -> AbstractContextManager[object]:
    """Huge images are decoded one at a time, and only if they fit in memory."""
    if pixels <= _HUGE_PIXELS:
        return nullcontext()
    if pixels * bytes_per_pixel > available_bytes():
        raise MemoryError
    return _one_huge_image
