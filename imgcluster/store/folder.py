"""An output folder: one writer at a time, and all of a result's files change together."""

import json
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from imgcluster.errors import InputError
from imgcluster.reading.scan import MARKER
from imgcluster.store import formats
from imgcluster.store.archive import atomic_file
from imgcluster.store.cache import Cache
from imgcluster.store.comparisons import Comparisons

FILES = ("clusters.csv", "summary.json", "report.html", formats.FILE_NAME)
ASSETS_PATTERN = "report-assets-" + "[0-9a-f]" * 12

_PRIVATE = ".imgcluster"


class OutputFolder:
    """A context manager that holds the folder's lock and offers its cache."""

    def __init__(self, path: Path) -> None:
        self.path, self._private = path, path / _PRIVATE
        self._staging = self._private / "staging"
        self._owned = self._private / "owned"  # Exists once FILES are imgcluster's to replace.
        self._inputs = self._private / "inputs"
        self.cache, self.comparisons = Cache(self._private), Comparisons(self._private)

    def __enter__(self) -> Self:
        self._check_usable()
        was_empty = not self.path.exists() or not any(self.path.iterdir())
        self._private.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(self._private / "lock", timeout=0))
            except Timeout:
                raise InputError(
                    f"Another imgcluster run is writing to {self.path}. Wait for it to end, or "
                    "choose another output folder."
                ) from None
            if was_empty:
                (self.path / MARKER).write_text(".\n")
            self._settle()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with self._cleanup:
            self._settle()

    def _check_usable(self) -> None:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file. Give a folder for the output.")
        if self._owned.exists() or _is_summary(self.path / "summary.json"):
            return
        for name in FILES:
            if os.path.lexists(self.path / name):
                raise InputError(
                    f"{self.path / name} was not written by imgcluster, which would replace it. "
                    "Move it, or choose another output folder."
                )

    def is_current(self, fingerprint: str) -> bool:
        """Whether a whole result is here that `mark_current` tied to this fingerprint."""
        with suppress(OSError):
            return self._inputs.read_bytes() == self._state(fingerprint)
        return False

    def mark_current(self, fingerprint: str) -> None:
        with atomic_file(self._inputs) as file:
            file.write(self._state(fingerprint))

    def _state(self, fingerprint: str) -> bytes:
        files = [(self.path / name).stat() for name in FILES]
        return repr((fingerprint, [(file.st_size, file.st_mtime_ns) for file in files])).encode()

    def publish(self, write: Callable[[Path], str]) -> None:
        """Have `write` make FILES aside and name any folder of assets, then put them in place."""
        new = self._staging / "new"
        new.mkdir(parents=True)
        assets = write(new)
        self._owned.touch()
        if assets and not (self.path / assets).exists():  # Named by content, so it can go first.
            os.replace(new / assets, self.path / assets)
        self._switch()
        self._settle()
        for old in self.path.glob(ASSETS_PATTERN):
            if old.name != assets:
                shutil.rmtree(old)

    def _switch(self) -> None:
        """Make every file show its new content at the same instant.

        No file system renames several files at once. So each file becomes a link through one
        pointer, which still leads to the old content, and the pointer is then replaced.
        """
        old, pointer, link = (self._staging / name for name in ("old", "current", "link"))
        old.mkdir()
        try:
            for name in FILES:
                with suppress(FileNotFoundError):
                    os.link(self.path / name, old / name)
            pointer.symlink_to("old", target_is_directory=True)
        except OSError:  # This file system has no links, so the files change one by one.
            for name in FILES:
                os.replace(self._staging / "new" / name, self.path / name)
            return
        for name in FILES:
            link.symlink_to(pointer.relative_to(self.path) / name)
            os.replace(link, self.path / name)
        link.symlink_to("new", target_is_directory=True)
        os.replace(link, pointer)

    def _settle(self) -> None:
        """Turn the links of a switch, finished or not, into plain files, and clear up."""
        through = (self._staging / "current").relative_to(self.path)
        for name in FILES:
            file = self.path / name
            if file.is_symlink() and file.readlink() == through / name:
                if file.exists():
                    os.replace(file.resolve(), file)
                else:
                    file.unlink()
        shutil.rmtree(self._staging, ignore_errors=True)
        for partial in self._private.glob(".imgcluster-*.partial"):
            partial.unlink()


def _is_summary(path: Path) -> bool:
    """Whether imgcluster wrote this file."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return path.is_file() and json.loads(path.read_bytes())["generator"] == "imgcluster"
    return False
