"""All that a file holds besides its first picture: further frames or pages, and metadata."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from PIL import ExifTags, Image

from imgcluster.errors import InputError
from imgcluster.reading.decode import failures_explained, finished, opened, orientation_of
from imgcluster.reading.formats import HEADER_BYTES, TIFF_STARTS
from imgcluster.reading.images import file_of
from imgcluster.reading.limits import check_pixels

_CAMERA_TAGS = (ExifTags.Base.Make, ExifTags.Base.Model, ExifTags.Base.DateTime)


class Origin(NamedTuple):
    """What a file says of how it was made."""

    from_camera: bool = False
    jpeg_table: list[int] | None = None
    """The steps to which its brightness was rounded."""
    n_bytes: int = 0


def further_frames(image: Any) -> Iterator[Image.Image]:
    """Those after the first, at full size. Raises InputError where some cannot be shown."""
    if not (path := file_of(image)):
        return
    with failures_explained(), open(path, "rb") as file:
        if file.read(HEADER_BYTES).startswith(TIFF_STARTS):
            yield from _further_pages(file)
            return
        source = opened(file, path)
        first_size = source.size
        for number in range(1, getattr(source, "n_frames", 1)):
            source.seek(number)
            # Phones put previews and gain maps after a JPEG. A stereo pair has one size.
            if source.format != "MPO" or source.size == first_size:
                check_pixels(*source.size)
                yield finished(source.copy(), orientation_of(source), None, True).picture


def _further_pages(file: Any) -> Iterator[Image.Image]:
    import tifffile

    from imgcluster.reading.tiff import has_hidden_bands, read_page

    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        slices = tiff.pages.first.imagedepth > 1 or tiff.series[0].is_truncated
        for number, page in enumerate(each.aspage() for each in tiff.pages):
            if slices or has_hidden_bands(page):
                raise InputError("it holds more bands or slices than a picture shows")
            if number and not page.is_reduced:
                if (found := read_page(page)) is None:
                    source = opened(file, "")
                    source.seek(number)
                    found = source.copy(), 1
                yield finished(*found, None, True).picture


def origin_of(image: Any) -> Origin:
    if not (path := file_of(image)):
        return Origin()
    with suppress(InputError), failures_explained(), open(path, "rb") as file:
        source = opened(file, path)
        exif = source.getexif()
        dated = ExifTags.Base.DateTimeOriginal in exif.get_ifd(ExifTags.IFD.Exif)
        return Origin(
            from_camera=dated or any(tag in exif for tag in _CAMERA_TAGS),
            jpeg_table=getattr(source, "quantization", {}).get(0),
            n_bytes=os.path.getsize(path),
        )
    return Origin()
