"""Which picture each row of known.csv means, however the files have been moved or saved since.

The first run that reads a row *binds* it to a picture. Later runs look for that picture: by its
bytes anywhere, or else by its looks where it last was.
"""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from imgcluster.copies.sameness import is_saved_again
from imgcluster.errors import InputError
from imgcluster.names.known import (
    NOWHERE_WORDS,
    Entry,
    Known,
    box_of,
    box_text,
    hashes_of,
    read_entries,
)
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.names import PathMatcher
from imgcluster.reading.tables import require_utf8
from imgcluster.runtime.indexing import Array, ByImage

_LEAST_OVERLAP = 0.3
_SAME_FACE = 0.4  # Between the descriptors of one face, in a photo that was resized or mirrored.


@dataclass(frozen=True, eq=False)
class Binding:
    """A picture or a face as it was last seen."""

    hashes: list[str]
    """Of its file: the first that was seen, and the last."""
    path: str
    size: list[int]
    box: list[int]
    """Empty without faces, as is `face`."""
    n_copies: int
    """How many identical files there were."""
    thumbnail: Array
    face: Array


Bindings = dict[Entry, Binding]


@dataclass(frozen=True, eq=False)
class Pictures:
    """The images of this run or of an earlier one."""

    paths: list[str]
    sources: ByImage
    views: Callable[[int], list[Array]]
    """An image's thumbnails: of the whole picture, and perhaps of its framed object."""
    boxes: ByImage
    faces: ByImage
    known: Known | None = None
    """The names that an earlier run gave them."""

    @classmethod
    def of(cls, data: Dataset) -> Self:
        def views(row: int) -> list[Array]:
            record = data.records[row : row + 1][0]
            return [record[view]["thumbnail"] for view in ("whole", "framed") if data.has(view)]

        faces = data.column("face") if data.has("face") else np.empty((len(data.paths), 0))
        return cls(data.paths, data.sources, views, data.boxes, faces)

    @cached_property
    def hashes(self) -> list[str]:
        return hashes_of(self.sources)

    @cached_property
    def rows_at(self) -> dict[str, list[int]]:
        """The images in each file: one, or its faces."""
        rows = defaultdict(list)
        for row, path in enumerate(self.paths):
            rows[path].append(row)
        return dict(rows)

    @cached_property
    def files_with(self) -> dict[str, list[str]]:
        """The paths that have each hash."""
        files = defaultdict(list)
        for path, rows in self.rows_at.items():
            files[self.hashes[rows[0]]].append(path)
        return {digest: paths for digest, paths in files.items() if digest}

    @cached_property
    def files_like(self) -> dict[str, list[str]]:
        """The paths that differ only in their suffix, by what they share."""
        files = defaultdict(list)
        for path in self.rows_at:
            files[os.path.splitext(path)[0]].append(path)
        return dict(files)

    def row_in(self, path: str, box: list[float] | list[int]) -> int | None:
        """The file's face that overlaps the box most; without a box, its main image."""
        rows = self.rows_at[path]
        if not (box and self.boxes.size):
            return rows[0]
        boxes = self.boxes[rows]
        sides = np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])
        shared, areas = sides.clip(0).prod(1), (boxes[:, 2:] - boxes[:, :2]).prod(1)
        overlaps = shared / np.minimum(areas, (box[2] - box[0]) * (box[3] - box[1])).clip(1)
        return rows[overlaps.argmax()] if overlaps.max() >= _LEAST_OVERLAP else None

    def binding(self, row: int) -> Binding:
        return Binding(
            hashes=[self.hashes[row]],
            path=self.paths[row],
            size=list(self.sources[row].tolist()[:2]),
            box=self.boxes[row].tolist(),
            n_copies=len(self.files_with.get(self.hashes[row], ())),
            thumbnail=self.views(row)[0].copy(),
            face=self.faces[row].copy(),
        )


class Followed(NamedTuple):
    known: Known
    bindings: Bindings
    images: dict[Entry, int]
    """For every row in order, its image or -1."""


def follow(
    file: str, now: Pictures, bindings: Bindings | None = None, before: Pictures | None = None
) -> Followed:
    """The names that a table gives to the images `now`, and its bindings for the next run.

    `bindings` and `before` are from the last run, if there was one.
    """
    entries = read_entries(file, list(now.rows_at))
    finder = _Finder(file, now, before)
    bound = finder.bindings_of(entries, bindings or {})
    rows: dict[Entry, int] = {}
    # The surer ways go first, so that no picture is taken from the row that truly means it.
    for way in (finder.in_place, finder.moved, finder.saved_again):
        for entry in entries:
            if (
                entry in bound
                and entry not in rows
                and (row := way(entry, bound[entry])) is not None
            ):
                rows[entry] = row
                finder.taken.add(row)
    changed = [entry for entry, row in rows.items() if now.hashes[row] not in bound[entry].hashes]
    rows |= finder.first_read([entry for entry in entries if entry not in bound])
    names = {rows[entry]: entry.name for entry in entries if entry in rows}  # The last row counts.
    for entry, row in rows.items():
        seen = now.binding(row)
        first = bound[entry].hashes[:1] if entry in bound else []
        bound[entry] = replace(seen, hashes=list(dict.fromkeys(first + seen.hashes)))
    unmatched = [_as_kept(entry, bound.get(entry)) for entry in entries if entry not in rows]
    overruled = [entry for entry, row in rows.items() if names[row] != entry.name]
    remarks = _remarks(changed, overruled)
    known = Known.of(len(now.paths), names)._replace(unmatched=unmatched, remarks=remarks)
    return Followed(known, bound, {entry: rows.get(entry, -1) for entry in entries})


def _as_kept(entry: Entry, binding: Binding | None) -> Entry:
    """With its picture's hash, so that the row is safe in any table that the report saves."""
    if binding is None:
        return entry
    return entry._replace(hash=binding.hashes[-1], box=box_text(binding.box) or entry.box)


def _remarks(changed: list[Entry], overruled: list[Entry]) -> tuple[str, ...]:
    remarks = []
    if changed:
        remarks.append(
            f"{len(changed):,} of the named images changed, such as {changed[0].path}. They still "
            "look the same, so they keep their names."
        )
    if overruled:
        remarks.append(
            f"{len(overruled):,} of the known names were overruled by a later row for the same "
            f"picture, such as {overruled[0].name!r} for {overruled[0].path}."
        )
    return tuple(remarks)


class _Finder:
    def __init__(self, file: str, now: Pictures, before: Pictures | None) -> None:
        self._file, self._now, self._before = file, now, before
        self.taken: set[int] = set()
        self._matchers: dict[Pictures, tuple[PathMatcher, list[str]]] = {}

    def bindings_of(self, entries: list[Entry], earlier: Bindings) -> Bindings:
        """What is known of each row's picture. A row that is read for the first time has none."""
        names, present = {entry.name for entry in entries}, set(entries)
        by_hash = {(digest, *b.box): b for b in earlier.values() for digest in b.hashes}
        edited = {e._replace(name=""): e for e in earlier if e not in present}
        bound = {}
        for entry in entries:
            old = edited.get(entry._replace(name=""))
            # A name that is gone from the whole table was replaced. Any other edit of a row is
            # about the picture that its path shows now.
            if old and (entry.hash or old.name not in names or not self._path_of(entry, self._now)):
                found: Binding | None = earlier[old]
            else:
                found = earlier.get(entry) or self._from_before(entry)
            if entry.hash and not found:
                box = [round(x) for x in self._box(entry)]
                found = by_hash.get((entry.hash, *box)) or _bare(entry.hash, box)
            if found:
                bound[entry] = found
        return bound

    def _from_before(self, entry: Entry) -> Binding | None:
        """The last run's picture, if the row has a hash or a box from it, or named it then."""
        if not (before := self._before):
            return None
        path = self._path_of(entry, before)
        if entry.hash:
            files = before.files_with.get(entry.hash, [None])
            path = path if path in files else files[0]
        row = before.row_in(path, self._box(entry)) if path else None
        if row is None or not before.hashes[row]:
            return None
        named = before.known and before.known.name_of(row) == entry.name
        return before.binding(row) if entry.hash or named or self._box(entry) else None

    def first_read(self, entries: list[Entry]) -> dict[Entry, int]:
        """Rows that have only a path. These the user has just written, so a fault is an error."""
        rows, names = {}, dict[int, str]()
        for entry in entries:
            if not (path := self._path_of(entry, self._now, strict=True)):
                require_utf8(entry.path, self._file)
            elif (row := self._now.row_in(path, self._box(entry))) is not None:
                rows[entry] = row
                if names.setdefault(row, entry.name) != entry.name:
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
        return next((row for row in rows if row is not None and row not in self.taken), None)

    def saved_again(self, entry: Entry, binding: Binding) -> int | None:
        """At its own path, or at that path with another suffix."""
        now, seen = self._now, self._before.files_with if self._before else {}
        places = filter(None, [binding.path, self._path_of(entry, now)])
        for path in (x for at in places for x in now.files_like.get(os.path.splitext(at)[0], ())):
            rows = [row for row in now.rows_at[path] if row not in self.taken]
            # A file that the last run saw somewhere else is another picture.
            if not rows or path not in seen.get(now.hashes[rows[0]], [path]):
                continue
            if binding.face.size and now.faces.size:
                if (row := self._same_face(binding, rows)) is not None:
                    return row
            elif binding.thumbnail.size and rows[0] == now.rows_at[path][0]:
                sizes = binding.size, list(now.sources[rows[0]].tolist()[:2])
                if any(is_saved_again(binding.thumbnail, x, *sizes) for x in now.views(rows[0])):
                    return rows[0]
        return None

    def _row_of(self, binding: Binding, path: str) -> int | None:
        """A box holds only for the bytes that it was seen in."""
        rows = self._now.rows_at[path]
        other_bytes = self._now.hashes[rows[0]] != binding.hashes[-1]
        if other_bytes and binding.face.size and self._now.faces.size:
            return self._same_face(binding, rows)
        return self._now.row_in(path, binding.box)

    def _same_face(self, binding: Binding, rows: list[int]) -> int | None:
        distances = np.linalg.norm(self._now.faces[rows] - binding.face, axis=1)
        return rows[distances.argmin()] if distances.min() <= _SAME_FACE else None

    def _files_of(self, binding: Binding) -> list[str]:
        return [
            path for digest in binding.hashes[::-1] for path in self._now.files_with.get(digest, ())
        ]

    def _box(self, entry: Entry) -> list[float]:
        return box_of(entry, self._file) if entry.box and self._now.boxes.size else []

    def _path_of(self, entry: Entry, pictures: Pictures, strict: bool = False) -> str | None:
        if pictures not in self._matchers:
            files = list(pictures.rows_at)
            self._matchers[pictures] = PathMatcher(files, os.path.dirname(self._file)), files
        matcher, files = self._matchers[pictures]
        try:
            found = matcher.find(entry.path, self._file)
        except InputError:  # It fits several.
            if strict:
                raise
            return None
        return None if found is None else files[found]


def _bare(digest: str, box: list[int]) -> Binding:
    """For a hash whose picture no run has seen."""
    return Binding([digest], "", [0, 0], box, 1, np.empty(0, np.uint8), np.empty(0, np.float32))
