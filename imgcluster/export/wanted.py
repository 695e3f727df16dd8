"""What a fresh export of a result would hold."""

import hashlib
import os
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imgcluster.errors import InputError
from imgcluster.export.folder_names import folder_names
from imgcluster.export.manifest import hash_of
from imgcluster.grouping.findings import Findings
from imgcluster.names.known import hashes_of
from imgcluster.options import ExportOptions
from imgcluster.output.originals import is_unchanged
from imgcluster.runtime.progress import track

_NAME_BYTES = 200  # Leaves room for a suffix under the usual limit of 255.


class Wanted(NamedTuple):
    """An image, and the folder that it belongs in."""

    source: Path
    digest: str
    """Empty if the file is no longer the one that was clustered."""
    folder: str
    shares_name: bool
    copies: list[Path]
    """Its duplicates that are left out."""


def wanted_files(result: Findings, sources: list[Path], options: ExportOptions) -> list[Wanted]:
    folders, copies = folder_names(result.names), _spare_copies(result, sources, options)
    spare = {path for paths in copies.values() for path in paths}
    # With faces a photo has several rows. One stranger in it does not make it an outlier.
    clustered = {sources[index] for index in np.flatnonzero(result.labels >= 0)}
    named = [*map(bool, result.names), False]
    if options.named_only and not any(named):
        raise InputError("No cluster has a name. Name some first, or export all of them.")
    places = {
        (sources[index], folders[label]): index
        for index, label in enumerate(result.labels.tolist())
        if sources[index] not in spare
        and (named[label] or not options.named_only)
        and (label >= 0 or sources[index] not in clustered)
    }
    uses = Counter((folder, source.name.casefold()) for source, folder in places)
    hashes, wanted = hashes_of(result.sources), []
    for (source, folder), index in track(places.items(), "Checking files", len(places)):
        digest = (hashes[index] or hash_of(source)) if is_unchanged(result, index, source) else ""
        shared = uses[folder, source.name.casefold()] > 1
        wanted.append(Wanted(source, digest, folder, shared, copies.get(source, [])))
    return wanted


def _spare_copies(
    result: Findings, sources: list[Path], options: ExportOptions
) -> dict[Path, list[Path]]:
    """By the copy that is taken: the best among those that have one name, or are rejected."""
    if not options.skip_duplicates:
        return {}
    if not (result.model and result.sources["n_bytes"].any()):
        raise InputError("This result holds no confirmed duplicates. Cluster its images first.")
    copies: dict[Path, list[Path]] = {}
    for members in result.duplicates:
        by_name = defaultdict(list)
        for image in members[np.argsort(result.model.spare[members], kind="stable")].tolist():
            label = result.labels[image]
            by_name[label >= 0 and str(result.level.names[label])].append(sources[image])
        # A rejected copy is spare wherever another copy is in a cluster.
        kept = [paths for name, paths in by_name.items() if name is not False] or [[]]
        kept[0] += by_name.get(False, [])
        copies |= {paths[0]: paths[1:] for paths in kept}
    return copies


def file_name(source: Path, wanted: str, attempt: int) -> str:
    """After the first attempt, with a suffix that is made from the source's path."""
    if not attempt:
        return wanted
    tag = hashlib.blake2b(os.fsencode(source) + b"\0%d" % attempt, digest_size=4).hexdigest()
    stem = Path(wanted).stem
    while len(os.fsencode(stem)) > _NAME_BYTES:
        stem = stem[:-1]
    return f"{stem}-{tag}{Path(wanted).suffix}"
