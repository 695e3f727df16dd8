"""The key of everything that is cached, each made from all that its value depends on.

A rerun must equal a fresh run, so a value is reused only under an equal key.
"""

import hashlib
import os
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata

from imgcluster import __version__, options
from imgcluster.networks.opening import identity_of
from imgcluster.options import Settings
from imgcluster.reading.batches import Extractor
from imgcluster.reading.decode import digest_of
from imgcluster.reading.region import EVERYTHING
from imgcluster.reading.scan import Scan
from imgcluster.runtime.indexing import ByItem
from imgcluster.similarity.extractors import CueExtractor

# The decoders, and what computes on their pixels.
_LIBRARIES = """pillow pillow-heif tifffile imagecodecs pypdfium2 rawpy numpy scipy numba
onnxruntime dlib-bin""".split()
_OF_REGION = " region"
_KEEPS_CHANGE_TIME = os.name != "nt"  # On Windows, st_ctime is the time of creation.


@cache
def software() -> str:
    """Every other key holds only under this one."""
    versions = {"imgcluster": __version__}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return _digest(versions)


def file(path: str) -> str:
    """It changes whenever the file does, and is empty if there is no file."""
    with suppress(OSError):
        status = os.stat(path)
        # The change time catches an edit that restored the modification time.
        stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
        if _KEEPS_CHANGE_TIME or not os.path.isfile(path):
            return stamp
        return f"{stamp} {digest_of(path).hex()}"
    return ""


def reading(extractor: Extractor) -> str:
    """With that of a file, for its record."""
    key = f"{software()} {_digest(extractor, extractor.dtype.descr)}"
    is_of_region = isinstance(extractor, CueExtractor) and extractor.region != EVERYTHING
    return key + _OF_REGION * is_of_region


def outdates(new: str, old: str) -> bool:
    """For keys of `reading`. A set has one region at a time, which may move as the set grows."""
    of_two_regions = old != new and old.endswith(_OF_REGION) and new.endswith(_OF_REGION)
    return of_two_regions or not old.startswith(software())


def neighbors(settings: Settings, extractor: Extractor, hashes: ByItem, rejected: ByItem) -> str:
    """For the measure and the neighbours, of items with these hashes. No name changes those."""
    items = hashlib.sha256(hashes.tobytes() + rejected.tobytes()).hexdigest()
    return _digest(
        asdict(replace(settings, n_clusters=None, words=None)), reading(extractor), items
    )


def job(settings: Settings, files: Scan, stamps: list[str], others: object) -> str:
    """For a whole result. `stamps` are the files' own keys, and `others` all else that it shows."""
    network = settings.network and identity_of(settings.network)
    inputs = hashlib.sha256(os.fsencode("\0".join(files.files + stamps))).hexdigest()
    return _digest(
        software(),
        options.CUES,
        asdict(settings),
        network,
        inputs,
        files.others,
        files.notes,
        others,
    )


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
