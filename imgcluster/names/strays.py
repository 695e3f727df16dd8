"""Tables that no run reads, although they may hold the user's work.

Sync programs leave conflicted copies, browsers number their downloads, and spreadsheets save
workbooks.
"""

import re
from contextlib import suppress
from pathlib import Path

from imgcluster.errors import InputError
from imgcluster.names.known import Entry, read_entries
from imgcluster.names.statements import Table

_IN_OUTPUT = re.compile(r"(.*[^a-z])?known(?![a-z]|-backup-\d).*|clusters.+\.csv", re.I | re.S)
# What is added to the name of a copy. A user's labels-test.csv is a table of its own.
_ADDED = r"(.*(conflict|copy).*| ?\(.*\)| \d+|-(DESKTOP|LAPTOP)-.*)"
_TEMPORARY = re.compile(r"[.~#].*|.*(~|\.tmp|\.bak|\.swp)", re.I | re.S)


def strays_of(out: Path, tables: list[Path]) -> list[Path]:
    """Those in the output folder, and beside the tables that are read."""
    places = [(out, _IN_OUTPUT)]
    for table in tables:
        stem, suffix = re.escape(table.stem), re.escape(table.suffix)
        places.append(
            (table.parent, re.compile(rf"{stem}{_ADDED}{suffix}|{stem}{suffix}\.conflict.*", re.I))
        )
    found: list[Path] = []
    for folder, pattern in places:
        with suppress(OSError):
            found += (file for file in sorted(folder.iterdir()) if pattern.fullmatch(file.name))
    read = {table.resolve() for table in tables}
    files = {x.resolve(): x for x in found if x.is_file() and not _TEMPORARY.fullmatch(x.name)}
    return [file for real, file in files.items() if real not in read]


def remarks_on_strays(out: Path, tables: list[Table], paths: list[str]) -> list[str]:
    """For each that says something that the tables do not. `paths` are the images."""
    strays = strays_of(out, [table.path for table in tables])
    rows = (row for table in tables for row in table.followed.images) if strays else ()
    said = {(row.path, row.name, row.box) for row in rows}

    def is_news(row: Entry) -> bool:
        return bool(row.name) and (row.path, row.name, row.box) not in said

    remarks = []
    for file in strays:
        try:
            n = sum(map(is_news, read_entries(str(file), paths)))
        except (InputError, OSError) as error:
            remarks.append(f"{file} may hold names, but is not read. {error} Or move it away.")
            continue
        if n:
            remarks.append(
                f"{file} is not read, and {n:,} of its names are in no table that is. To use them, "
                "copy those rows into known.csv, or give that file as --known. Or move it away."
            )
    return remarks
