"""Where the files of a result are now, and whether they are still the same pictures."""

import os
from pathlib import Path

import numpy as np

from imgcluster.copies.sameness import look_alike
from imgcluster.grouping.findings import Findings
from imgcluster.reading.batches import read_all
from imgcluster.reading.images import has_bytes_of
from imgcluster.reading.names import common_folder
from imgcluster.similarity.extractors import ThumbnailExtractor

_TRIALS = 8


def is_unchanged(findings: Findings, index: int, path: Path) -> bool:
    source = findings.sources[index]
    if not path.is_file():
        return False
    if source["n_bytes"]:
        return has_bytes_of(path, source)
    # A result of format 1 has no hashes, but its thumbnails show what each file held.
    record = next(read_all([path], ThumbnailExtractor(), 1)).record
    now = np.frombuffer(record, np.uint8)[None]
    return bool(record) and bool(look_alike(now, findings.thumbnails[index][None])[0])


def locate(findings: Findings, out: Path) -> list[Path]:
    """The stored paths, or the same paths under a folder that has moved together with `out`."""
    root = Path(common_folder(findings.paths))
    inside = [Path(path).relative_to(root) if root.parts else Path(path) for path in findings.paths]
    trials = range(0, len(inside), max(1, len(inside) // _TRIALS))
    here = Path(os.path.abspath(out))
    tails = [Path(*root.parts[start:]) for start in range(1, len(root.parts) + 1)]
    places = [above / tail for above in (here, *here.parents) for tail in tails]

    def matches(place: Path) -> int:
        return sum(is_unchanged(findings, index, place / inside[index]) for index in trials)

    if matches(root) < len(trials):
        root = max([root, *filter(Path.is_dir, places)], key=matches)
    return [root / path for path in inside]
