"""The names of an output folder: its own table, any that a run is given, and their records."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from filelock import FileLock

from imgcluster.errors import InputError
from imgcluster.grouping.findings import Findings
from imgcluster.names import bindings, dates
from imgcluster.names.following import Followed, follow
from imgcluster.names.known import Entry, Known
from imgcluster.names.pictures import Bindings, Pictures
from imgcluster.names.statements import Table, known_from
from imgcluster.names.strays import remarks_on_strays, strays_of
from imgcluster.store import formats
from imgcluster.store.folder import BINDINGS, KNOWN, PRIVATE

CARRIED = ""  # The key of the names that only the result still has.
PathLike = str | os.PathLike[str]
T = TypeVar("T")


def locked(out: Path) -> FileLock:
    """Held by whoever changes known.csv or the dates of its rows."""
    (out / PRIVATE).mkdir(exist_ok=True)
    return FileLock(out / PRIVATE / "known.lock")


def key_of(table: PathLike, out: Path) -> str:
    """Its path from the output folder, so that both can move together."""
    with suppress(OSError):
        if os.path.samefile(table, out / KNOWN):
            return KNOWN
    with suppress(ValueError):  # It is on another drive.
        return Path(os.path.relpath(table, out)).as_posix()
    return os.path.abspath(table)


def _path_of(key: str, out: Path) -> Path:
    return Path(os.path.abspath(out / key))


def _keys(out: Path, given: PathLike | None) -> list[str]:
    """The folder's own table comes last, so that it wins a tie."""
    keys = [key_of(given, out)] if given else []
    return list(dict.fromkeys(keys + [KNOWN] * os.path.lexists(out / KNOWN)))


def files_that_count(out: Path, given: PathLike | None) -> list[Path]:
    """All whose change can change a run's names, or what it says of them."""
    read = [_path_of(key, out) for key in _keys(out, given)]
    earlier = [_path_of(key, out) for key in dates.load(out)]
    return sorted({*read, *strays_of(out, read), *earlier})


def known_for_run(out: Path, given: PathLike | None, now: Pictures) -> Known:
    """The names of these images. Each row stays bound to its picture, and keeps its date."""
    keys, bound, before = _keys(out, given), bindings.load(out), None
    if keys or bound:
        with suppress(InputError):
            before = Pictures.in_result(formats.load(out))
    with locked(out):
        earlier = dates.load(out)
        tables = _read(out, keys, now, before, bound)
        dates.save(out, _remembered(earlier, {key: x.dates for key, x in tables.items()}, out))
    if tables:
        bound = _remembered(bound, {key: x.followed.bindings for key, x in tables.items()}, out)
        bindings.save(out, bound)
    known = known_from(list(tables.values()), len(now.paths))
    unread = {key: rows for key, rows in bound.items() if key not in tables}
    remarks = _remarks_on_unread(out, unread, replace(now, known=known), before)
    remarks += remarks_on_strays(out, list(tables.values()), now.paths)
    return known._replace(remarks=(*known.remarks, *remarks))


def tables_of(out: Path, result: Findings) -> dict[str, Table]:
    """What is said now of a result's images. It stores nothing.

    Names that the result had from a table that cannot be found come first, under `CARRIED`.
    """
    given, pictures, bound = result.given_table(out), Pictures.in_result(result), bindings.load(out)
    keys = _keys(out, given if given and given.is_file() else None)
    tables = _read(out, keys, pictures, pictures, bound)
    spoken = {image for table in tables.values() for image in table.followed.images.values()}
    images, gone = set(range(len(result.paths))), result.known.unmatched
    if tables and (out / BINDINGS).exists():
        unread = [rows for key, rows in bound.items() if not _path_of(key, out).exists()]
        images, gone = (
            {at for rows in unread for row in rows for at in _holding(row, rows, pictures)},
            [],
        )
    names = {image: result.known.name_of(image) for image in sorted(images - spoken)}
    rows = dict.fromkeys([] if tables else gone, -1)
    rows |= pictures.entries({image: name for image, name in names.items() if name})
    carried = Table(out / formats.FILE_NAME, Followed.of(rows), {})
    return {CARRIED: carried} | tables if rows else tables


def not_in_force(out: Path, result: Findings, command: str) -> list[str]:
    """What a command that uses a stored result must say of the user's names.

    `command` is the one that makes the result again.
    """
    if result.model is None:
        remark = f"{out / KNOWN} is not read, since assigned images take the names of the clusters."
        return [remark] * (out / KNOWN).exists()
    try:
        tables = tables_of(out, result)
    except InputError as error:
        return [f"The names for {out} may not all be in this result. {error}"]
    known = known_from(list(tables.values()), len(result.paths))
    read = [table for key, table in tables.items() if key != CARRIED]
    unread = {key: rows for key, rows in bindings.load(out).items() if key not in tables}
    pictures = Pictures.in_result(result)
    remarks = [*known.remarks, *_remarks_on_unread(out, unread, pictures, None)]
    if n := n_differing(known, result.known):
        files = " and ".join(str(table.path) for table in read)
        remarks.append(
            f"For {n:,} of the images, this result lacks what is said in {files}. To use that, "
            f"first run: {command}"
        )
    return remarks + remarks_on_strays(out, read, result.paths)


def n_differing(a: Known, b: Known) -> int:
    """How many images have another name, or have one only here or there."""
    own, others = (np.array([*x.names, "-1", ""], object)[x.name_ids] for x in (a, b))
    return int((own != others).sum())


def _read(
    out: Path, keys: list[str], now: Pictures, before: Pictures | None, bound: dict[str, Bindings]
) -> dict[str, Table]:
    # A table may have had another name in the last run.
    unread = {row: x for key, rows in bound.items() if key not in keys for row, x in rows.items()}
    earlier, tables = dates.load(out), {}
    for key in keys:
        path = _path_of(key, out)
        followed = follow(str(path), now, unread | bound.get(key, {}), before)
        own_dates = dates.dated(key, list(followed.images), path.stat().st_mtime_ns, earlier)
        tables[key] = Table(path, followed, own_dates)
    return tables


def _remembered(
    earlier: dict[str, dict[Entry, T]], read: dict[str, dict[Entry, T]], out: Path
) -> dict[str, dict[Entry, T]]:
    """A table that is not read may return. One that is gone gives up the rows that others have."""
    kept = {}
    for key in earlier.keys() - read.keys():
        takers = () if _path_of(key, out).exists() else read.values()
        if rows := {x: y for x, y in earlier[key].items() if not any(x in own for own in takers)}:
            kept[key] = rows
    return dict(sorted((kept | read).items()))


def _holding(row: Entry, rows: Bindings, pictures: Pictures) -> list[int]:
    """The images of a row's picture that have its name."""
    files: Iterable[str] = (x for h in rows[row].hashes for x in pictures.files_with.get(h, ()))
    images = (image for file in files for image in pictures.rows_at[file])
    return [x for x in images if pictures.known and pictures.known.name_of(x) == row.name]


def _remarks_on_unread(
    out: Path, unread: dict[str, Bindings], now: Pictures, before: Pictures | None
) -> list[str]:
    """For the tables of earlier runs. One that is gone was withdrawn, so that is said only once."""
    remarks = []
    for key, rows in unread.items():
        lacking = [row for row in rows if row.name and not _holding(row, rows, now)]
        if (path := _path_of(key, out)).exists():
            cause = "is not read. To use it, give it as --known; or else move it away"
        else:
            lacking = [row for row in lacking if before and _holding(row, rows, before)]
            cause = "is not found. To use it, put it back or give it as --known"
        if lacking:
            remarks.append(
                f"{len(lacking):,} of the names of an earlier run are not used, such as "
                f"{lacking[0].name!r} for {lacking[0].path}. Their table, {path}, {cause}."
            )
    return remarks
