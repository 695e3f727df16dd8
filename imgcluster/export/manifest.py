"""The record of what export has put in a folder. Only those files are ever moved or removed."""

import json
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from imgcluster.errors import InputError
from imgcluster.options import ExportOptions
from imgcluster.reading.decode import digest_of
from imgcluster.store.archive import atomic_file

FILE_NAME = ".imgcluster-export.json"
FORMAT_VERSION = 1


class Placed(NamedTuple):
    source: Path
    digest: str
    is_sidecar: bool


# While an export is under way, a file may be either what it was or what it is to become.
Manifest = dict[Path, list[Placed]]


def hash_of(path: Path) -> str:
    """Empty for what is no file, or cannot be read."""
    with suppress(OSError):
        return digest_of(str(path)).hex() if path.is_file() else ""
    return ""


def size_and_time(path: Path) -> tuple[int, ...]:
    with suppress(OSError):
        status = path.lstat()
        return status.st_size, status.st_mtime_ns
    return ()


def load(destination: Path) -> Manifest | None:
    if not (file := destination / FILE_NAME).exists():
        return None
    manifest: Manifest = defaultdict(list)
    try:
        document = json.loads(file.read_bytes())
        newer = document["format_version"] > FORMAT_VERSION
        for folder, name, source, digest, is_sidecar in [] if newer else document["files"]:
            if not all(os.path.basename(part) == part != ".." for part in (folder, name)):
                raise ValueError("a path leads outside")
            manifest[destination / folder / name].append(Placed(Path(source), digest, is_sidecar))
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{file} is damaged, so it is not known which files are export's own. Restore or "
            "delete it, or export to a new folder."
        ) from None
    if newer:
        raise InputError(f"{destination} was made by a newer imgcluster. Upgrade imgcluster.")
    return dict(manifest)


def last_options(destination: Path) -> ExportOptions:
    """Those of the last export to a folder, for an update that is given none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads((destination / FILE_NAME).read_bytes())["options"]
        return ExportOptions(**stored | {"update": True})
    return ExportOptions(update=True)


def save(destination: Path, manifest: Manifest, options: ExportOptions) -> None:
    files = [
        [target.parent.name, target.name, str(each.source), each.digest, each.is_sidecar]
        for target in sorted(manifest)
        for each in manifest[target]
    ]
    with atomic_file(destination / FILE_NAME) as file:
        document = {"format_version": FORMAT_VERSION, "options": vars(options), "files": files}
        file.write(json.dumps(document).encode())
