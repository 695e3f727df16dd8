"""A set of images in the form that the pipeline takes."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.reading.batches import Extractor, Reading, read_all
from imgcluster.reading.embeddings import EmbeddingFile, embed
from imgcluster.reading.images import SOURCE, is_path
from imgcluster.reading.pairs import Pairs, pair_up, with_partners_faces
from imgcluster.reading.scan import Scan
from imgcluster.runtime.indexing import Array, ByImage
from imgcluster.runtime.progress import slices
from imgcluster.runtime.rows import Budget, FileRows, Rows

Reader = Callable[[list[str], Extractor, int | None], Iterable[Reading]]
NO_FACE = "no face was found"
_CHUNK = 2048
_UNLIMITED = Budget(2**62)


class Dataset(NamedTuple):
    paths: list[str]
    skipped: dict[str, str]
    records: Rows
    """One for each image. Those of a large set are in a file, so take a few at a time."""
    embeddings: ByImage
    """Of unit length, or of width 0 if there are none."""
    sources: ByImage
    inputs: ByImage
    """Its position among the `originals`. A photo is an image once for each face in it."""
    originals: Any
    extractor: Extractor
    others: dict[str, int]
    """How many files of each suffix were not images."""
    pairs: Pairs
    apart: frozenset[str] = frozenset()
    """The files that serve only as examples. They come after all others."""
    again: Callable[[Extractor], Iterable[Reading]] | None = None
    """Reads the `originals` once more."""

    def has(self, field: str) -> bool:
        return field in (self.records.dtype.names or ())

    def column(self, field: str) -> ByImage:
        """One field of all records. Of a view, "whole" or "framed", it is the thumbnail."""

        def taken(records: Array) -> Array:
            return records[field]["thumbnail"] if records.dtype[field].names else records[field]

        first = taken(self.records[:1])
        column = np.empty((len(self.records), *first.shape[1:]), first.dtype)
        for part in slices(len(column), _CHUNK):
            column[part] = taken(self.records[part])
        return column

    @property
    def boxes(self) -> ByImage:
        """Where each face is; of width 0 without faces."""
        return self.column("box") if self.has("box") else np.empty((len(self.paths), 0), np.int32)

    @property
    def good(self) -> ByImage:
        """False for a face that is too poor to say by itself who it is."""
        return self.column("good") if self.has("good") else np.ones(len(self.paths), bool)

    @property
    def are_inputs(self) -> ByImage:
        """False for an image that serves only as an example."""
        return self.inputs < len(self.originals) - len(self.apart)

    def original(self, index: int) -> Any:
        """The path, PIL image or array that an image was read from."""
        return self.originals[self.inputs[index]]


def from_files(
    found: Scan,
    extractor: Extractor,
    embeddings: Any,
    n_jobs: int | None,
    read: Reader = read_all,
    budget: Budget = _UNLIMITED,
) -> Dataset:
    """Read files, and set aside those that cannot be used."""
    table = EmbeddingFile(os.fsdecode(embeddings), found.files) if is_path(embeddings) else None
    paths, skipped, readings = [], {}, _Readings(extractor, len(found.files), budget)
    each = with_partners_faces(found.files, read(found.files, extractor, n_jobs), extractor.dtype)
    for path, reading in zip(found.files, each, strict=True):
        if not reading.record:
            skipped[path] = reading.problem or extractor.nothing_found
        elif table and path not in table.rows:
            skipped[path] = "it has no row in the embeddings file"
        else:
            paths.append(path)
            readings.add(reading)
    if not paths:
        if n_read := sum(cause == extractor.nothing_found for cause in skipped.values()):
            raise InputError(
                f"No face was found in any of the {n_read:,} images that were read. Leave --faces "
                "out to group them."
            )
        path, cause = next(iter(skipped.items()))
        raise InputError(f"No images could be read from {len(skipped)} file(s). {path}: {cause}.")
    data = readings.dataset(paths, paths, table.vectors(paths) if table else embeddings)

    def again(other: Extractor) -> Iterable[Reading]:
        each = zip(found.files, read(found.files, other, n_jobs), strict=True)
        return (reading for path, reading in each if path not in skipped)

    return data._replace(skipped=skipped, others=found.others, again=again)


def from_images(
    images: Any,
    extractor: Extractor,
    embeddings: Any,
    n_jobs: int | None,
    budget: Budget = _UNLIMITED,
) -> Dataset:
    """Read a caller's images. Results must line up with them, so an unreadable one is an error."""
    if np.ndim(images[:0]) == 1:  # A worker process may be in another folder than this one.
        images = [os.path.abspath(os.fsdecode(x)) if is_path(x) else x for x in images]
    names = [x if isinstance(x, str) else f"image {index}" for index, x in enumerate(images)]
    readings = _Readings(extractor, len(names), budget)
    each = with_partners_faces(names, read_all(images, extractor, n_jobs), extractor.dtype)
    for name, reading in zip(names, each, strict=True):
        if reading.problem:
            raise InputError(f"Cannot use {name}: {reading.problem}.")
        readings.add(reading)
    data = readings.dataset(names, images, embeddings)
    return data._replace(again=lambda other: read_all(images, other, n_jobs))


def read_again(data: Dataset, extractor: Extractor, budget: Budget) -> Dataset:
    """With records of the same form from another extractor. A file that has gone keeps its own."""
    assert data.again
    readings = _Readings(extractor, len(data.paths), budget)
    for at, reading in enumerate(data.again(extractor)):
        readings.add(Reading(reading.record or data.records[at : at + 1].tobytes()))
    return data._replace(records=readings.records(), extractor=extractor)


class _Readings:
    """Readings, joined as they arrive so that none is held twice."""

    def __init__(self, extractor: Extractor, n: int, budget: Budget) -> None:
        self._extractor, self._records, self._sources = extractor, bytearray(), bytearray()
        fits = n * extractor.dtype.itemsize <= budget.n_bytes
        self._file = None if fits else FileRows(0, extractor.dtype, budget.folder)
        self._lengths: list[int] = []

    def add(self, reading: Reading) -> None:
        self._records += reading.record
        self._sources += reading.source
        self._lengths.append(len(reading.record))
        if len(self._lengths) % _CHUNK == 0:
            self._move_to_file()

    def _move_to_file(self) -> None:
        if self._file is not None:
            self._file[len(self._file) :] = np.frombuffer(self._records, self._file.dtype)
            self._records = bytearray()

    def records(self) -> Rows:
        self._move_to_file()
        held = np.frombuffer(self._records, self._extractor.dtype)
        return held if self._file is None else self._file

    def dataset(self, names: list[str], originals: Any, embeddings: Any) -> Dataset:
        extractor, records = self._extractor, self.records()
        counts = np.array(self._lengths) // extractor.dtype.itemsize
        inputs = np.repeat(np.arange(len(names)), counts)
        paths = [names[at] for at in inputs.tolist()]
        sources = np.frombuffer(self._sources, SOURCE)[inputs]
        pairs, vectors = pair_up(paths, records, sources), embed(embeddings, originals)[inputs]
        vectors[list(pairs)] = vectors[list(pairs.values())]
        return Dataset(
            paths=paths,
            skipped={names[at]: extractor.nothing_found for at in np.flatnonzero(counts == 0)},
            records=records,
            embeddings=vectors,
            sources=sources,
            inputs=inputs,
            originals=originals,
            extractor=extractor,
            others={},
            pairs=pairs,
        )
