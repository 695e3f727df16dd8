"""known.csv as `review` edits it. Each edit starts from what is on disk, so none undoes another."""

import csv
import io
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from imgcluster.grouping.findings import Findings
from imgcluster.names.bindings import followed_in
from imgcluster.names.known import NOWHERE_WORDS, Entry, Known, as_cell, box_text, hashes_of
from imgcluster.reading.names import as_text, common_folder
from imgcluster.store.archive import atomic_file
from imgcluster.store.folder import KNOWN, PRIVATE

_BACKUPS = "known-backup-*.csv"


class KnownTable:
    """The names of one result's images. Rows for any other picture are kept as they are."""

    def __init__(self, out: Path, result: Findings) -> None:
        self._out, self._path, self._result = out, out / KNOWN, result
        self._root = common_folder([*result.paths, *result.skipped])
        self._hashes = hashes_of(result.sources)
        self._bytes: bytes | None = None
        self._written = False  # Whether those bytes are our own.
        self.notice = ""
        # Without a table here, the run had its names from another one.
        names = ((image, result.known.name_of(image)) for image in range(len(result.paths)))
        self._images = dict.fromkeys(result.known.unmatched, -1)
        self._images |= {self._entry(image, name): image for image, name in names if name}
        self.known = result.known
        self.refresh()

    def refresh(self) -> None:
        """Take in what somebody else has written."""
        found = self._path.read_bytes() if self._path.exists() else None
        if found == self._bytes:
            return
        if self._written and self._bytes:  # An editor that was open all along may have lost rows.
            kept = self._back_up(self._bytes)
            self.notice = f"{KNOWN} was changed elsewhere. What it held before is in {kept}."
        images = followed_in(self._out, self._path, self._result).images if found else {}
        self._adopt(images, found, written=False)

    def edit(self, names: dict[int, str]) -> None:
        """Give these images these names; an empty one clears. It is on disk when this returns."""
        (self._out / PRIVATE).mkdir(exist_ok=True)
        with FileLock(self._out / PRIVATE / "known.lock"):
            self.refresh()
            images = {entry: image for entry, image in self._images.items() if image not in names}
            images |= {self._entry(image, name): image for image, name in names.items() if name}
            if self._bytes and not self._written:
                self._back_up(self._bytes)
            with atomic_file(self._path) as file:
                file.write(data := _as_bytes(list(images)))
            self._adopt(images, data, written=True)

    def _adopt(self, images: dict[Entry, int], data: bytes | None, written: bool) -> None:
        self._images, self._bytes, self._written = images, data, written
        names = {image: entry.name for entry, image in images.items() if image >= 0}
        unmatched = [entry for entry, image in images.items() if image < 0]
        self.known = Known.of(len(self._result.paths), names)._replace(unmatched=unmatched)

    def _entry(self, image: int, name: str) -> Entry:
        return Entry(
            path=f"./{as_text(self._result.paths[image][len(self._root) :])}",
            name=name,
            box=box_text(self._result.boxes[image].tolist()),
            hash=self._hashes[image],
        )

    def _back_up(self, data: bytes) -> str:
        """The name of a backup that holds these bytes."""
        for backup in self._out.glob(_BACKUPS):
            with suppress(OSError):
                if backup.stat().st_size == len(data) and backup.read_bytes() == data:
                    return backup.name
        stamp = time.strftime("%Y%m%d-%H%M%S")
        while (backup := self._out / _BACKUPS.replace("*", stamp)).exists():
            stamp += "+"
        with atomic_file(backup) as file:
            file.write(data)
        return backup.name


def _as_bytes(entries: list[Entry]) -> bytes:
    """With a byte-order mark, by which a spreadsheet knows UTF-8."""
    with_boxes = any(entry.box for entry in entries)
    columns = [column for column in Entry._fields if with_boxes or column != "box"]
    writer = csv.DictWriter(text := io.StringIO(), columns, extrasaction="ignore")
    writer.writeheader()
    for entry in entries:
        name = entry.name if entry.name in NOWHERE_WORDS else as_cell(entry.name)
        writer.writerow(entry._replace(name=name)._asdict())
    return text.getvalue().encode("utf-8-sig")
