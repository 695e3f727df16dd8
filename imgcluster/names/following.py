"""Which picture each row of known.csv means, however the files have been moved or saved since.

The first run that reads a row *binds* it to a picture. Later runs look for that picture: by its
bytes anywhere, or else by its looks where it last was.
"""

import os
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from imgcluster.copies.sameness import is_saved_again
from imgcluster.errors import InputError
from imgcluster.names.known import (
    NOWHERE_WORDS,
    Entry,
    box_of,
    box_text,
    read_entries,
)
from imgcluster.names.pictures import Binding, Bindings, Pictures
from imgcluster.reading.formats import RAW_SUFFIXES, suffix_of
from imgcluster.reading.names import PathMatcher
from imgcluster.reading.pairs import SAME_FACE
from imgcluster.reading.tables import require_utf8
from imgcluster.reading.thumbnails import turned_thumbnail
from imgcluster.runtime.indexing import Array


class Followed(NamedTuple):
    images: dict[Entry, int]
    """For every row in order, its image or -1."""
    bindings: Bindings
    changed: list[Entry]
    """The rows whose file has other bytes than it had."""
    of_faces: set[Entry]
    """The rows that name a face, where the images are whole pictures."""
    of_pictures: set[Entry]
    """The rows that a page wrote for whole pictures, where others name faces."""

    @classmethod
    def of(cls, images: dict[Entry, int]) -> Self:
        return cls(images=images, bindings={}, changed=[], of_faces=set(), of_pictures=set())

    @property
    def unmatched(self) -> list[Entry]:
        rows = (entry for entry, image in self.images.items() if image < 0 and entry.name)
        return [as_kept(entry, self.bindings.get(entry)) for entry in rows]


def follow(
    file: str, now: Pictures, bindings: Bindings | None = None, before: Pictures | None = None
) -> Followed:
    """The image `now` that each row of a table means, and the bindings for the next run.

    `bindings` and `before` are from the last run, if there was one.
    """
    entries = read_entries(file, now.paths)
    finder = _Finder(file, now, before)
    bound = finder.bindings_of(entries, bindings or {})
    with_box = {x for x in entries if x.box or (x in bound and bound[x].box)}
    whole = {x for x in bound.keys() - with_box if x.hash and bound[x].thumbnail.size}
    of_faces = set[Entry]() if now.boxes.size else with_box
    of_pictures = whole if now.boxes.size and with_box else set()
    usable = [entry for entry in entries if entry not in of_faces and entry not in of_pictures]
    rows: dict[Entry, int] = {}
    # The surer ways go first, so that no picture is taken from the row that truly means it.
    for way in (finder.in_place, finder.moved, finder.saved_again, finder.best_copy):
        for entry in [entry for entry in usable if entry in bound and entry not in rows]:
            if (row := way(entry, bound[entry])) is not None:
                rows[entry] = row
                finder.taken[entry.denied].add(row)
    changed = [entry for entry, row in rows.items() if now.hashes[row] not in bound[entry].hashes]
    rows |= finder.first_read([entry for entry in usable if entry not in bound])
    for entry, row in rows.items():
        seen, earlier = now.binding(row), bound.get(entry)
        if entry in whole and seen.box:  # It is lent to the main face, and stays the picture's.
            continue
        first = earlier.hashes[:1] if earlier else []
        bound[entry] = replace(seen, hashes=list(dict.fromkeys(first + seen.hashes)))
    images = {entry: rows.get(entry, -1) for entry in entries}
    return Followed(
        images=images, bindings=bound, changed=changed, of_faces=of_faces, of_pictures=of_pictures
    )


def as_kept(entry: Entry, binding: Binding | None) -> Entry:
    """With its picture's hash, so that the row is safe in any table that the report saves."""
    if binding is None or not binding.hashes:
        return entry
    return entry._replace(hash=binding.hashes[-1], box=box_text(binding.box) or entry.box)


class _Finder:
    def __init__(self, file: str, now: Pictures, before: Pictures | None) -> None:
        self._file, self._now, self._before = file, now, before
        # A picture has one row for its name, and one for each name that it does not have.
        self.taken: dict[str, set[int]] = defaultdict(set)
        self._matchers: dict[tuple[Pictures, frozenset[str]], tuple[PathMatcher, list[str]]] = {}

    def bindings_of(self, entries: list[Entry], earlier: Bindings) -> Bindings:
        """What is known of each row's picture. A row that is read for the first time has none."""
        names, present = {entry.name for entry in entries}, set(entries)
        by_hash = {(digest, *b.box): b for b in earlier.values() for digest in b.hashes}
        edited = {e._replace(name=""): e for e in earlier if e not in present}
        bound = {}
        for entry in entries:
            old = edited.get(entry._replace(name=""))
            if old and self._keeps_its_picture(entry, name_is_gone=old.name not in names):
                found: Binding | None = earlier[old]
            else:
                found = earlier.get(entry) or self._from_before(entry)
            if entry.hash and not found and (self._now.boxes.size or not entry.box):
                box = [round(x) for x in self._box(entry, self._now)]
                found = by_hash.get((entry.hash, *box)) or unseen([entry.hash], box)
            if found:
                bound[entry] = found
        return bound

    def _keeps_its_picture(self, edited: Entry, name_is_gone: bool) -> bool:
        """A name that is gone from the whole table was replaced. Any other edit of a row without a
        hash is about the picture that its path shows now.
        """
        if edited.hash or name_is_gone:
            return True
        return not self._path_of(edited, self._now)

    def _from_before(self, entry: Entry) -> Binding | None:
        """The last run's picture, if the row has a hash or a box from it, or named it then.

        A row that was written for a result of faces means a face, also if this run seeks none.
        """
        if not (before := self._before):
            return None
        path = self._path_of(entry, before)
        if entry.hash:
            files = before.files_with(entry.hash)
            path = path if path in files else next(iter(files), None)
        row = before.row_in(path, self._box(entry, before)) if path else None
        if row is None or not before.hashes[row]:
            return None
        named = before.known and before.known.says(row, entry.name)
        is_face = before.boxes.size and (entry.box or not self._now.boxes.size)
        return before.binding(row) if entry.hash or named or is_face else None

    def first_read(self, entries: list[Entry]) -> dict[Entry, int]:
        """Rows that have only a path. These the user has just written, so a fault is an error."""
        rows, names = {}, dict[int, str]()
        for entry in entries:
            if not (path := self._path_of(entry, self._now, strict=True)):
                require_utf8(entry.path, self._file)
            elif (row := self._now.row_in(path, self._box(entry, self._now))) is not None:
                rows[entry] = row
                if not entry.denied and names.setdefault(row, entry.name) != entry.name:
                    raise InputError(
                        f"{self._file} gives {entry.path} two labels, {names[row]!r} and "
                        f"{entry.name!r}. Keep one."
                    )
        return rows

    def in_place(self, entry: Entry, binding: Binding) -> int | None:
        files = self._files_of(binding)
        if binding.path in files:
            return self._row_of(binding, binding.path)
        path = self._path_of(entry, self._now) if files else None
        return self._row_of(binding, path) if path and path in files else None

    def moved(self, entry: Entry, binding: Binding) -> int | None:
        files = self._files_of(binding)
        if entry.name in NOWHERE_WORDS and len(files) < binding.n_copies:
            return None  # A rejected copy was deleted. That rejects none of the others.
        rows = (self._row_of(binding, path) for path in files)
        taken = self.taken[entry.denied]
        return next((row for row in rows if row is not None and row not in taken), None)

    def saved_again(self, entry: Entry, binding: Binding) -> int | None:
        """At its own path, or at that path with another suffix."""
        now, before = self._now, self._before
        places = filter(None, [binding.path, self._path_of(entry, now)])
        for path in (x for at in places for x in now.files_like.get(os.path.splitext(at)[0], ())):
            rows = [row for row in now.rows_at(path) if row not in self.taken[entry.denied]]
            # A file that the last run saw somewhere else is another picture.
            seen = before.files_with(now.hashes[rows[0]]) if before and rows else []
            if not rows or (seen and path not in seen):
                continue
            is_raw = not RAW_SUFFIXES.isdisjoint(map(suffix_of, (path, binding.path)))
            if seen and path != binding.path and entry.name in NOWHERE_WORDS and not is_raw:
                continue  # It lay beside the rejected one, and was not rejected.
            if binding.face.size and now.faces.size:
                if (row := self._same_face(binding, rows)) is not None:
                    return row
            elif binding.thumbnail.size and rows[0] == now.rows_at(path)[0]:
                size = list(now.sources[rows[0]].tolist()[:2])
                if any(_looks_the_same(binding, view, size) for view in now.views(rows[0])):
                    return rows[0]
        return None

    def best_copy(self, entry: Entry, binding: Binding) -> int | None:
        """A spare copy that was deleted leaves its name to the one that was to be kept."""
        if not self._before or entry.name in ("", *NOWHERE_WORDS) or binding.box:
            return None
        kept = (self._before.best_copies.get(row) for row in self._before.images_of(binding))
        hashes = [self._before.hashes[row] for row in kept if row is not None]
        rows = self._now.images_of(replace(binding, hashes=hashes))
        return next((row for row in rows if row not in self.taken[entry.denied]), None)

    def _row_of(self, binding: Binding, path: str) -> int | None:
        """A box holds only for the bytes that it was seen in."""
        rows = self._now.rows_at(path)
        other_bytes = self._now.hashes[rows[0]] != binding.hashes[-1]
        if other_bytes and binding.face.size and self._now.faces.size:
            return self._same_face(binding, rows)
        return self._now.row_in(path, binding.box)

    def _same_face(self, binding: Binding, rows: list[int]) -> int | None:
        distances = np.linalg.norm(self._now.faces[rows] - binding.face, axis=1)
        return rows[distances.argmin()] if distances.min() <= SAME_FACE else None

    def _files_of(self, binding: Binding) -> list[str]:
        return [path for digest in binding.hashes[::-1] for path in self._now.files_with(digest)]

    def _box(self, entry: Entry, pictures: Pictures) -> list[float]:
        return box_of(entry, self._file) if entry.box and pictures.boxes.size else []

    def _path_of(self, entry: Entry, pictures: Pictures, strict: bool = False) -> str | None:
        try:
            return self._match(entry, pictures, frozenset())
        except InputError:  # It fits several. An input goes before an example.
            with suppress(InputError):
                if pictures.apart and (path := self._match(entry, pictures, pictures.apart)):
                    return path
            if strict:
                raise
            return None

    def _match(self, entry: Entry, pictures: Pictures, left_out: frozenset[str]) -> str | None:
        if (key := (pictures, left_out)) not in self._matchers:
            files = [path for path in pictures.files if path not in left_out]
            self._matchers[key] = PathMatcher(files, os.path.dirname(self._file)), files
        matcher, files = self._matchers[key]
        found = matcher.find(entry.path, self._file)
        return None if found is None else files[found]


def _looks_the_same(binding: Binding, thumbnail: Array, size: list[int]) -> bool:
    """In any of the eight orientations that an EXIF tag can give it."""
    return any(
        is_saved_again(
            turned_thumbnail(binding.thumbnail, turn),
            thumbnail,
            binding.size[::-1] if turn % 2 else binding.size,
            size,
        )
        for turn in range(8)
    )


def unseen(hashes: list[str], box: list[int]) -> Binding:
    """For a row whose picture no run has seen."""
    return Binding(hashes, "", [0, 0], box, 1, np.empty(0, np.uint8), np.empty(0, np.float32))
