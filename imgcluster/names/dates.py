"""When each row of two tables was written, so that the newer edit of a picture's name wins."""

import json
from collections.abc import Hashable
from pathlib import Path

from imgcluster.errors import InputError
from imgcluster.names.following import Followed
from imgcluster.names.known import Entry
from imgcluster.names.pictures import Bindings
from imgcluster.names.statements import Dates
from imgcluster.store.archive import atomic_file
from imgcluster.store.folder import DATES, KNOWN

FORMAT_VERSION = 1


def as_they_were(followed: Followed, earlier: Bindings) -> dict[Entry, Entry]:
    """For each row, the earlier one that said the same of the same picture; or else itself."""

    def meaning(row: Entry, bindings: Bindings) -> Hashable:
        return (row.name, bindings[row].hashes[-1], *bindings[row].box) if row in bindings else row

    same = {meaning(row, earlier): row for row in earlier}
    return {
        row: row if row in earlier else same.get(meaning(row, followed.bindings), row)
        for row in followed.images
    }


def dated(key: str, rows: dict[Entry, Entry], written: int, earlier: dict[str, Dates]) -> Dates:
    """A row keeps its date while it says the same, also if its table is saved again or renamed.

    `written` is the table's time. Every run reads known.csv, so a change to that is newer than
    all that has a date, whatever the clocks say.
    """
    if key == KNOWN:
        written = max(written, newest(earlier) + 1)
    others = [dates for other, dates in earlier.items() if KNOWN not in (key, other)]
    before = earlier.get(key) or {row: date for dates in others for row, date in dates.items()}
    return {row: before.get(row) or before.get(old, written) for row, old in rows.items()}


def newest(by_table: dict[str, Dates]) -> int:
    return max((max(dates.values(), default=0) for dates in by_table.values()), default=0)


def load(out: Path) -> dict[str, Dates]:
    if not (file := out / DATES).exists():
        return {}
    try:
        document = json.loads(file.read_bytes())
        if document["format_version"] <= FORMAT_VERSION:
            tables = document["tables"].items()
            return {key: {Entry(*row): int(date) for *row, date in rows} for key, rows in tables}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{file} is damaged. Restore it. Or delete it, and where two tables disagree, the one "
            "that was saved last wins."
        ) from None
    raise InputError(f"{file} was made by a newer imgcluster. Upgrade imgcluster.")


def save(out: Path, by_table: dict[str, Dates]) -> None:
    """Nothing, for a folder that has only ever had its own table."""
    if by_table.keys() - {KNOWN} or (out / DATES).exists():
        tables = {key: [[*row, date] for row, date in own.items()] for key, own in by_table.items()}
        with atomic_file(out / DATES) as file:
            file.write(json.dumps({"format_version": FORMAT_VERSION, "tables": tables}).encode())
