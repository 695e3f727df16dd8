"""Where the files of a result are now, and whether they are still the same pictures."""

import os
from collections.abc import Callable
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
    return list(map(locator(findings, out), findings.paths))


def locator(findings: Findings, out: Path) -> Callable[[str], Path]:
    """Where a stored path is now: in place, or under a folder that has moved with `out`."""
    root, n = Path(common_folder(findings.paths)), len(findings.paths)
    if not root.parts:
        return Path
    trials = {x: Path(findings.paths[x]).relative_to(root) for x in range(0, n, n // _TRIALS or 1)}
    here = Path(os.path.abspath(out))
    tails = [Path(*root.parts[start:]) for start in range(1, len(root.parts) + 1)]
    places = [above / tail for above in (here, *here.parents) for tail in tails]

    def matches(place: Path) -> int:
        return sum(
            is_unchanged(findings, index, place / inside) for index, inside in trials.items()
        )

    if matches(root) == len(trials):
        return Path
    now = max([root, *filter(Path.is_dir, places)], key=matches)
    return lambda path: now / Path(path).relative_to(root)
