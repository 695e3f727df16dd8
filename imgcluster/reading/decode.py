"""One file to an upright 8-bit picture, at no more resolution than is needed."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import BinaryIO

import numpy as np
from PIL import ExifTags, Image, ImageFile

from imgcluster.errors import InputError
from imgcluster.reading.pixels import DEEP_MODES, plain
from imgcluster.runtime.progress import slices

MAX_PIXELS = 250_000_000

# Pillow goes by content, and some of its other readers start outside programs.
_FORMATS = ("JPEG", "PNG", "WEBP", "AVIF", "TIFF", "BMP", "GIF", "PPM", "HEIF")
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")

_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}

# How the causes start that can go away while the file stays as it is.
MISSING = "no such file"
PASSING_CAUSES = ("cannot be read", "HEIC needs", MISSING)

_HUGE_PIXELS = 50_000_000
_one_huge_image = threading.Lock()


class _PillowSettings:
    """Lifts Pillow's pixel limit and hides its warnings while any thread is decoding.

    Both are process-wide. Pillow's limit would refuse a 200-megapixel photo; MAX_PIXELS stands
    in for it. Its warnings concern damage that is either harmless or reported as a skip.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def applied(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
                self._quiet = warnings.catch_warnings()
                self._quiet.__enter__()
                warnings.filterwarnings("ignore", module=r"PIL\.")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    Image.MAX_IMAGE_PIXELS = self._limit
                    self._quiet.__exit__(None, None, None)


decoding = _PillowSettings().applied


def decode(path: str, at_least: int | None) -> Image.Image:
    """The file's first frame in mode L or RGB, or an InputError that gives the cause.

    With `at_least`, a large picture is shrunk, but keeps that many pixels on each side.
    """
    if not os.path.exists(path):
        raise InputError("a link whose target is missing" if os.path.islink(path) else MISSING)
    if not os.path.isfile(path) and not os.path.isdir(path):  # Opening a pipe would never return.
        raise InputError("not a regular file")
    try:
        with decoding(), open(path, "rb") as file:
            return _picture(_open(file), at_least)
    except InputError:
        raise
    except Exception as error:  # Decoders raise nearly every kind of error on damaged data.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot be read: {error.strerror}") from error
        raise InputError(f"damaged or cut off ({error or type(error).__name__})") from error


def upright(image: Image.Image, source: Image.Image) -> Image.Image:
    """`image` turned as the EXIF block of `source` asks."""
    try:
        turn = _UPRIGHT.get(source.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # A damaged EXIF block leaves the pixels usable.
        return image
    return image if turn is None else image.transpose(turn)


@cache
def _readable_formats() -> tuple[str, ...]:
    Image.init()
    try:
        import pillow_heif
    except ImportError:
        pass
    else:
        pillow_heif.register_heif_opener()
    return tuple(name for name in _FORMATS if name in Image.OPEN)


def _open(file: BinaryIO) -> ImageFile.ImageFile:
    try:
        return Image.open(file, formats=_readable_formats())
    except Image.UnidentifiedImageError:
        file.seek(0)
        start = file.read(64)
    if not start:
        raise InputError("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("a Git LFS pointer, not the image; run: git lfs pull")
    if start[8:12] in _HEIC_BRANDS and "HEIF" not in _readable_formats():
        raise InputError("HEIC needs the heic extra; run: pip install pillow-heif")
    raise InputError("not an image in a supported format, or its header is damaged")


def _picture(source: ImageFile.ImageFile, at_least: int | None) -> Image.Image:
    if source.width * source.height > MAX_PIXELS:
        raise InputError(
            f"{source.width}×{source.height} pixels is over the limit of "
            f"{MAX_PIXELS // 10**6} megapixels; shrink it"
        )
    if at_least and source.format in ("JPEG", "MPO"):
        source.draft(None, (at_least, at_least))
    huge = source.width * source.height > _HUGE_PIXELS
    with _one_huge_image if huge else nullcontext():
        source.load()
        picture = upright(plain(_reduced(source, at_least)), source)
        if picture is not source:
            source.close()
    return picture


def _reduced(image: Image.Image, at_least: int | None) -> Image.Image:
    """Average blocks of pixels, a strip at a time so that no full-size copy is made."""
    factor = min(image.size) // at_least if at_least else 1
    if factor < 2:
        return image
    if image.mode in ("L", "RGB") and not image.has_transparency_data:
        return image.reduce(factor)
    strips = []
    for rows in slices(image.height, factor * 16):
        strip = image.crop((0, rows.start, image.width, rows.stop))
        deep = image.mode in DEEP_MODES  # Their range is judged on the whole picture, later.
        strip = Image.fromarray(np.asarray(strip, np.float32)) if deep else plain(strip)
        strips.append(np.asarray(strip.reduce(factor)))
    return Image.fromarray(np.concatenate(strips))
