"""Work that a later run can reuse: each file's record and preview."""

import errno
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from imgcluster import __version__
from imgcluster.errors import InputError
from imgcluster.reading.batches import Reading, Recipe, read_all
from imgcluster.reading.decode import MISSING, PASSING_CAUSES
from imgcluster.similarity.recipes import Thumbnails

_SAVE_SECONDS = 1.0


def stamp(path: str) -> str:
    """A text that changes whenever the file or imgcluster does; empty if there is no file."""
    try:
        status = os.stat(path)
    except OSError:
        return ""
    # The change time catches an edit that restored the modification time.
    return f"{__version__} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _checksum(reading: Reading) -> int:
    return zlib.crc32(reading.record + reading.preview + reading.problem.encode())


class Cache:
    """The cache in one folder, whose lock the caller holds. Damaged parts are made again."""

    def __init__(self, folder: Path) -> None:
        self._database = folder / "images.sqlite"
        self.n_decoded = 0

    def _connect(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._database))

    def read(self, files: list[str], recipe: Recipe, n_jobs: int | None) -> list[Reading]:
        """A Reading, without its preview, for each file. Only new and changed ones are decoded."""
        try:
            try:
                return self._read(files, recipe, n_jobs)
            except sqlite3.DatabaseError as error:
                if _is_out_of_space(error):
                    raise
                for suffix in ("", "-journal"):
                    Path(f"{self._database}{suffix}").unlink(missing_ok=True)
                return self._read(files, recipe, n_jobs)
        except sqlite3.DatabaseError as error:
            code = errno.ENOSPC if _is_out_of_space(error) else errno.EIO
            raise OSError(code, f"{os.strerror(code)} ({error})", str(self._database)) from error

    def _read(self, files: list[str], recipe: Recipe, n_jobs: int | None) -> list[Reading]:
        stamps = {os.fsencode(path): f"{recipe} {stamp(path)}" for path in files}
        with self._connect() as database:
            database.execute(
                "CREATE TABLE IF NOT EXISTS images "
                "(path BLOB PRIMARY KEY, stamp, checksum, record, preview, problem)"
            )
            known, stale = {}, []
            for path, seen, checksum, *parts in database.execute("SELECT * FROM images"):
                reading = Reading(*parts)
                whole = tuple(map(type, parts)) == (bytes, bytes, str)
                if whole and stamps.get(path) == seen and _checksum(reading) == checksum:
                    known[path] = reading._replace(preview=b"")
                else:
                    stale.append((path,))
            database.executemany("DELETE FROM images WHERE path = ?", stale)
            missing = [path for path in stamps if path not in known]
            self.n_decoded, saved = len(missing), time.monotonic()
            readings = read_all(
                [os.fsdecode(path) for path in missing], recipe, n_jobs, previews=True
            )
            try:
                for path, reading in zip(missing, readings, strict=True):
                    _check_visible(path, reading)
                    known[path] = reading._replace(preview=b"")
                    if not reading.problem.startswith(PASSING_CAUSES):
                        row = (path, stamps[path], _checksum(reading), *reading)
                        database.execute("REPLACE INTO images VALUES (?, ?, ?, ?, ?, ?)", row)
                    if time.monotonic() > saved + _SAVE_SECONDS:
                        database.commit()
                        saved = time.monotonic()
            finally:
                database.commit()
        return [known[path] for path in stamps]

    def previews(self, paths: list[str]) -> Iterator[bytes]:
        """The JPEG previews of files that `read` has decoded."""
        query = "SELECT preview FROM images WHERE path = ?"
        with self._connect() as database:
            for path in paths:
                try:
                    (preview,) = database.execute(query, (os.fsencode(path),)).fetchone()
                except (sqlite3.DatabaseError, TypeError):  # The index is damaged.
                    preview = next(read_all([path], Thumbnails(), 1, previews=True)).preview
                yield preview


def _is_out_of_space(error: sqlite3.DatabaseError) -> bool:
    codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
    return getattr(error, "sqlite_errorcode", None) in codes


def _check_visible(path: bytes, reading: Reading) -> None:
    if reading.problem == MISSING and os.path.exists(path):
        raise InputError(
            f"A worker cannot see {os.fsdecode(path)}. Every worker must be able to read the "
            "images under the same paths as this machine."
        )
