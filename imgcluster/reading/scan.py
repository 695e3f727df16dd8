"""Folders, files and lists of paths to the image files that they name."""

import os
import sys
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from imgcluster.errors import InputError
from imgcluster.reading.tables import listed_paths

IMAGE_SUFFIXES = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".mpo", ".png", ".apng", ".webp", ".avif", ".gif"),
    *(".tif", ".tiff", ".bmp", ".pbm", ".pgm", ".ppm", ".pnm", ".heic", ".heif"),
)
_LIST_SUFFIXES = (".txt", ".lst", ".list", ".csv", ".tsv")

# Names the subfolders that imgcluster made and that are therefore not input, one a line.
# The name "." stands for the whole folder, unless the user asks for that folder itself.
MARKER = ".imgcluster-ignore"


def scan(inputs: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Sorted absolute paths, with each file once however many ways lead to it."""
    given = [os.fsdecode(path) for path in inputs]
    entries = _expand_lists(given)
    found: dict[str, str] = {}  # From the resolved path to the first path that led there.
    seen: set[str] = set()
    # Links wait until last, so that a file is listed under its own name where it has one.
    pending = deque(sorted((os.path.abspath(path) for path in entries), key=os.path.islink))
    while pending:
        path = pending.popleft()
        real = os.path.realpath(path)
        if os.path.isdir(path):
            _walk(path, real, found, seen, pending)
        elif os.path.isfile(path) or not os.path.exists(path):
            found.setdefault(real, path)
    if not found:
        raise InputError(
            f"No images found in {', '.join(given[:3]) or 'an empty list'}. imgcluster reads JPEG, "
            "PNG, WebP, AVIF, TIFF, BMP, GIF, PGM/PPM and HEIC files, and passes over hidden ones."
        )
    return sorted(found.values())


def _expand_lists(given: list[str]) -> list[str]:
    # Beside image files, a text file is a sidecar that a shell's * swept in.
    sidecars = any(path.lower().endswith(IMAGE_SUFFIXES) for path in given)
    entries = []
    for path in given:
        if path == "-":
            entries += listed_paths(sys.stdin.buffer.read(), "standard input", "", IMAGE_SUFFIXES)
        elif not os.path.lexists(path):
            raise InputError(f"{path} does not exist. Check the path.")
        elif not (path.lower().endswith(_LIST_SUFFIXES) and os.path.isfile(path)):
            entries.append(path)
        elif not sidecars:
            data = Path(path).read_bytes()
            entries += listed_paths(data, path, os.path.dirname(path), IMAGE_SUFFIXES)
    return entries


def _walk(
    top: str, real_top: str, found: dict[str, str], seen: set[str], links: deque[str]
) -> None:
    folders = [(top, real_top)]
    while folders:
        folder, real = folders.pop()
        if real in seen:
            continue
        seen.add(real)
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
        except OSError:
            found.setdefault(real, folder)  # Reading it then names the cause.
            continue
        made = made_here(folder)
        for entry in entries:
            if entry.name.startswith(".") or entry.name in made:
                continue
            is_image = entry.name.lower().endswith(IMAGE_SUFFIXES)
            if entry.is_symlink():
                if "." not in made_here(entry.path) and (is_image or os.path.isdir(entry.path)):
                    links.append(entry.path)
            elif entry.is_dir():
                if "." not in made_here(entry.path):
                    folders.append((entry.path, os.path.join(real, entry.name)))
            elif is_image and entry.is_file():
                found.setdefault(os.path.join(real, entry.name), entry.path)


def made_here(folder: str | Path) -> set[str]:
    """The names in a folder's MARKER."""
    with suppress(OSError, UnicodeError):
        return set(Path(folder, MARKER).read_text("utf-8").split("\n")) - {""}
    return set()
