"""An output folder: one writer at a time, whole files, and no unnoticed mix of two runs."""

import csv
import json
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.reading.decode import digest_of
from imgcluster.reading.names import as_text
from imgcluster.reading.scan import MARKER
from imgcluster.store import formats
from imgcluster.store.archive import PARTIAL_PATTERN, atomic_file
from imgcluster.store.cache import Cache

TABLE, SUMMARY = "clusters.csv", "summary.json"
VIEWS = (TABLE, SUMMARY, "report.html")
FILES = (formats.FILE_NAME, *VIEWS)
KNOWN = "known.csv"  # The user's own. Only `review` writes it.
BINDINGS = ".imgcluster-names.npz"
DATES = ".imgcluster-dates.json"
ASSETS_PATTERN = "report-assets-" + "[0-9a-f]" * 12

PRIVATE = ".imgcluster"
CHOSEN_LEVEL = "chosen-level"  # In the private folder: the k that a review left the result with.


class OutputFolder:
    """A context manager that holds the folder's lock and offers its caches."""

    def __init__(self, path: Path, wait: bool = False) -> None:
        """A folder that is in use is refused, unless we are to `wait` for it."""
        self.path, self.private, self._wait = path, path / PRIVATE, wait
        self._staging, self._inputs = self.private / "new", self.private / "inputs"
        self.cache = Cache(self.private)

    def __enter__(self) -> Self:
        self._check_usable()
        was_empty = not self.path.exists() or not any(self.path.iterdir())
        self.private.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(
                    FileLock(self.private / "lock", timeout=-1 if self._wait else 0)
                )
            except Timeout:
                raise InputError(
                    f"Another imgcluster run is writing to {self.path}. Wait for it to end, or "
                    "choose another output folder."
                ) from None
            if was_empty:
                (self.path / MARKER).write_text(".\n")
            self._clear_up()
            stack.callback(self._clear_up)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def _check_usable(self) -> None:
        existing = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file. Give a folder for the output.")
        if (self.private / "owned").exists() or _is_ours(self.path):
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
        paths = [*(self.path / name for name in FILES), *self.path.glob(f"{ASSETS_PATTERN}/*")]
        files = [
            path.stat()
            for path in sorted([*paths, *self.path.glob(BINDINGS), *self.path.glob(DATES)])
        ]
        return repr((fingerprint, [(file.st_size, file.st_mtime_ns) for file in files])).encode()

    def keep_edited_table(self) -> str:
        """If the table was edited by hand, copy it to a free name, and return that."""
        if not was_edited(self.path):
            return ""
        edited = _hash(self.path / TABLE)
        if edited == _hash(self.path / KNOWN):
            return ""
        names = (f"clusters-edited-{number}.csv" for number in count(1))
        name = next(name for name in names if _hash(self.path / name) in ("", edited))
        with open(self.path / TABLE, "rb") as source, atomic_file(self.path / name) as file:
            shutil.copyfileobj(source, file)
        return name

    def publish(self, findings: Findings, write_views: Callable[[Path], str]) -> None:
        """Have VIEWS written aside, with any folder of assets named, and put all in place.

        No file system renames several files at once. So result.npz goes first, and holds hashes of
        the other files as they were and as they should be. `stale_views` reads those.
        """
        new = self._staging
        new.mkdir()
        assets = write_views(new)
        views = {name: [_hash(folder / name) for folder in (self.path, new)] for name in VIEWS}
        if was_edited(self.path):  # It has been kept; an edit that equals it is still an edit.
            views[TABLE][0] = ""
        formats.save(findings, new / formats.FILE_NAME, views)
        (self.private / "owned").touch()
        if assets:  # Named by content, so it can go first and spoils no earlier report.
            (self.path / assets).mkdir(exist_ok=True)
            for file in (new / assets).iterdir():
                os.replace(file, self.path / assets / file.name)
        for name in FILES:
            _put(new / name, self.path / name)
        for old in self.path.glob(ASSETS_PATTERN):
            if old.name != assets:
                shutil.rmtree(old)

    def _clear_up(self) -> None:
        for name in FILES:  # Format 1's writer, if it was killed, left links into this folder.
            file = self.path / name
            if file.is_symlink() and file.readlink().parts[0] == PRIVATE:
                os.replace(file.resolve(), file) if file.exists() else file.unlink()
        for staging in (self._staging, self.private / "staging"):
            shutil.rmtree(staging, ignore_errors=True)
        for partial in self.private.glob(PARTIAL_PATTERN):
            partial.unlink()


def stale_views(folder: Path) -> list[str]:
    """The files that still show the result before the stored one, since a run was cut short."""
    views = formats.view_hashes(folder / formats.FILE_NAME)
    return [name for name, (old, new) in views.items() if "" != _hash(folder / name) == old != new]


def require_unedited(folder: Path) -> None:
    if was_edited(folder):
        raise InputError(
            f"{folder / TABLE} was edited by hand, and those edits would be ignored. To keep "
            "them, run imgcluster cluster again, which saves it under another name. Given as "
            f"--known, that file then holds beside {KNOWN}."
        )


def was_edited(folder: Path) -> bool:
    """Whether the table is none that imgcluster wrote."""
    result, found = folder / formats.FILE_NAME, _hash(folder / TABLE)
    if not found or not result.is_file():
        return False
    if views := formats.view_hashes(result):
        return found not in views[TABLE]
    try:  # Format 1 has no hashes.
        findings = formats.load(result)
        with open(folder / TABLE, newline="", encoding="utf-8") as file:
            rows = {row["path"]: row["cluster"] for row in csv.DictReader(file) if row["cluster"]}
    except (ValueError, KeyError, csv.Error):
        return True
    return rows != dict(zip(map(as_text, findings.paths), map(str, findings.labels), strict=True))


def _hash(path: Path) -> str:
    return digest_of(str(path)).hex() if path.is_file() else ""


def _put(new: Path, target: Path) -> None:
    if target.is_symlink():  # The user's own link, perhaps to another disk.
        with open(new, "rb") as source, atomic_file(target) as file:
            shutil.copyfileobj(source, file)
        return
    with suppress(OSError):  # There is no file yet, or the disk takes no modes.
        shutil.copymode(target, new)
    os.replace(new, target)


def _is_ours(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if json.loads((folder / SUMMARY).read_bytes())["generator"] == "imgcluster":
            return True
    return bool(formats.view_hashes(folder / formats.FILE_NAME))
