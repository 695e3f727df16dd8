"""The images of a run as names see them, and what is remembered of one that has a name."""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Self

import numpy as np

from imgcluster.grouping.findings import Findings
from imgcluster.names.known import (
    Entry,
    Known,
    box_text,
    hashes_of,
)
from imgcluster.reading.dataset import Dataset
from imgcluster.reading.names import as_text, common_folder
from imgcluster.reading.pairs import Pairs
from imgcluster.runtime.indexing import Array, ByImage, positions_in

_LEAST_OVERLAP = 0.3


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
    best_copies: dict[int, int] = field(default_factory=dict)
    """For each image that an earlier run found spare."""
    apart: frozenset[str] = frozenset()
    """The files that serve only as examples."""
    pairs: Pairs = field(default_factory=Pairs)

    @classmethod
    def of(cls, data: Dataset) -> Self:
        def views(row: int) -> list[Array]:
            record = data.records[row : row + 1][0]
            return [record[view]["thumbnail"] for view in ("whole", "framed") if data.has(view)]

        faces = data.column("face") if data.has("face") else np.empty((len(data.paths), 0))
        return cls(
            data.paths, data.sources, views, data.boxes, faces, apart=data.apart, pairs=data.pairs
        )

    @classmethod
    def in_result(cls, result: Findings) -> Self:
        with_faces = result.model and result.settings.faces
        faces = result.require_model().vectors if with_faces else np.empty((len(result.paths), 0))
        best_copies = dict[int, int]()
        for members in result.duplicates:
            best, *spare = members[result.require_model().spare[members].argsort()].tolist()
            best_copies |= dict.fromkeys(spare, best)
        return cls(
            paths=result.paths,
            sources=result.sources,
            views=lambda row: [result.whole_thumbnails[row]],
            boxes=result.boxes,
            faces=faces,
            known=result.known,
            best_copies=best_copies,
            pairs=result.pairs,
        )

    @cached_property
    def root(self) -> str:
        return common_folder(self.paths)

    @cached_property
    def hashes(self) -> list[str]:
        return hashes_of(self.sources)

    @cached_property
    def files(self) -> list[str]:
        return list(dict.fromkeys(self.paths))

    @cached_property
    def rows_at(self) -> Callable[[str], list[int]]:
        """The images in a file: one, or its faces."""
        return positions_in(self.paths)

    @cached_property
    def files_with(self) -> Callable[[str], list[str]]:
        """The paths that have a hash."""
        paths, rows_with = self.paths, positions_in(self.hashes)

        @cache
        def files_with(digest: str) -> list[str]:
            return list(dict.fromkeys(paths[row] for row in rows_with(digest))) if digest else []

        return files_with

    @cached_property
    def files_like(self) -> dict[str, list[str]]:
        """The paths that differ only in their suffix, by what they share."""
        files = defaultdict(list)
        for path in self.files:
            files[os.path.splitext(path)[0]].append(path)
        return dict(files)

    def row_in(self, path: str, box: list[float] | list[int]) -> int | None:
        """The file's face that overlaps the box most; without a box, its main image."""
        rows = self.rows_at(path)
        if not (box and self.boxes.size):
            return rows[0]
        boxes = self.boxes[rows]
        sides = np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])
        shared, areas = sides.clip(0).prod(1), (boxes[:, 2:] - boxes[:, :2]).prod(1)
        overlaps = shared / np.minimum(areas, (box[2] - box[0]) * (box[3] - box[1])).clip(1)
        return rows[overlaps.argmax()] if overlaps.max() >= _LEAST_OVERLAP else None

    def images_of(self, binding: Binding) -> list[int]:
        """Those with the very bytes that it was seen in."""
        files = (path for digest in binding.hashes for path in self.files_with(digest))
        return [row for path in files if (row := self.row_in(path, binding.box)) is not None]

    def entries(self, names: dict[int, str]) -> dict[Entry, int]:
        """A row for each of these images, as the pages write it."""
        return {
            Entry(
                path=f"./{as_text(self.paths[row][len(self.root) :])}",
                name=name,
                box=box_text(self.boxes[row].tolist()),
                hash=self.hashes[row],
            ): row
            for row, name in names.items()
        }

    def binding(self, row: int) -> Binding:
        return Binding(
            hashes=[self.hashes[row]],
            path=self.paths[row],
            size=list(self.sources[row].tolist()[:2]),
            box=self.boxes[row].tolist(),
            n_copies=len(self.files_with(self.hashes[row])),
            thumbnail=self.views(row)[0].copy(),
            face=self.faces[row].copy(),
        )
