"""Tables of names as we write them, and their backups."""

import csv
import io
import time
from contextlib import suppress
from pathlib import Path

from imgcluster.names.known import NOWHERE_WORDS, Entry, as_cell
from imgcluster.reading.tables import DENIALS
from imgcluster.store.archive import atomic_file

_BACKUPS = "known-backup-*.csv"


def as_bytes(entries: list[Entry]) -> bytes:
    """With a byte-order mark, by which a spreadsheet knows UTF-8."""
    with_boxes = any(entry.box for entry in entries)
    columns = [column for column in Entry._fields if with_boxes or column != "box"]
    columns += [DENIALS] * any(entry.denied for entry in entries)
    writer = csv.DictWriter(text := io.StringIO(), columns, extrasaction="ignore")
    writer.writeheader()
    for entry in entries:
        cells = entry.cells | {DENIALS: as_cell(entry.denied)}
        if entry.name not in NOWHERE_WORDS:
            cells["name"] = as_cell(cells["name"])
        writer.writerow(cells)
    return text.getvalue().encode("utf-8-sig")


def back_up(out: Path, data: bytes) -> str:
    """The name of a backup that holds these bytes."""
    for backup in out.glob(_BACKUPS):
        with suppress(OSError):
            if backup.stat().st_size == len(data) and backup.read_bytes() == data:
                return backup.name
    stamp = time.strftime("%Y%m%d-%H%M%S")
    while (backup := out / _BACKUPS.replace("*", stamp)).exists():
        stamp += "+"
    with atomic_file(backup) as file:
        file.write(data)
    return backup.name
