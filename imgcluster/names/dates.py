"""When each row of two tables was written, so that the newer edit of a picture's name wins."""

import json
from pathlib import Path

from imgcluster.errors import InputError
from imgcluster.names.known import Entry
from imgcluster.names.statements import Dates
from imgcluster.store.archive import atomic_file
from imgcluster.store.folder import DATES, KNOWN

FORMAT_VERSION = 1


def dated(key: str, rows: list[Entry], written: int, earlier: dict[str, Dates]) -> Dates:
    """A row keeps its date while it is unchanged, also if its table is saved again or renamed.

    `written` is the table's time. Every run reads known.csv, so a change to that is newer than
    all that has a date, whatever the clocks say.
    """
    if key == KNOWN:
        written = max(written, newest(earlier) + 1)
    others = [dates for other, dates in earlier.items() if KNOWN not in (key, other)]
    before = earlier.get(key) or {row: date for dates in others for row, date in dates.items()}
    return {row: before.get(row, written) for row in rows}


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
