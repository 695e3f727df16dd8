"""Where weights may lie on this machine. Nothing here writes, or uses the network."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from imgcluster.networks.weights import File, Weights

VARIABLE = "IMGCLUSTER_MODELS"


class Found(NamedTuple):
    path: Path | None
    data: bytes
    wrong: list[Path]
    """The files that came before it, and had its name but not its bytes."""


def own_folder() -> Path | None:
    """The user's folder of weights."""
    return _given(VARIABLE)


def cache() -> Path:
    """For what does not come from the hub, which has a cache of its own beside this."""
    return (_given("XDG_CACHE_HOME") or Path(os.path.expanduser("~/.cache"))) / "imgcluster"


def hub_cache() -> Path:
    """As huggingface_hub finds it. Weights that are there serve without that package too."""
    home = _given("HF_HOME") or cache().with_name("huggingface")
    return _given("HF_HUB_CACHE") or _given("HUGGINGFACE_HUB_CACHE") or home / "hub"


def _given(variable: str) -> Path | None:
    given = os.path.expandvars(os.path.expanduser(os.environ.get(variable, "")))
    return Path(os.path.abspath(given)) if given else None


def find(weights: Weights, file: File) -> Found:
    """The first copy that has the pinned hash."""
    wrong: list[Path] = []
    for path, is_meant in _candidates(weights, file):
        if data := verified(path, file):
            return Found(path, data, wrong)
        if is_meant and os.path.lexists(path):
            wrong.append(path)
    return Found(None, b"", wrong)


def verified(path: Path, file: File) -> bytes:
    """The file's bytes if they are the pinned ones, or else none."""
    with suppress(OSError):
        if path.stat().st_size == file.n_bytes:
            data = path.read_bytes()
            return data if hashlib.sha256(data).hexdigest() == file.sha256 else b""
    return b""


def _candidates(weights: Weights, file: File) -> Iterator[tuple[Path, bool]]:
    """Each place in turn, and whether a file there can be meant as nothing but this one."""
    if folder := own_folder():
        yield folder / weights.name / file.name, True
        yield folder / file.name, False
        if weights.repository:
            yield folder / weights.repository / file.name, True
            yield _in_snapshot(folder, weights, file), True
            yield _in_snapshot(folder / "hub", weights, file), True
    yield cache() / weights.name / file.name, True
    if weights.repository:
        yield _in_snapshot(hub_cache(), weights, file), True
    # The package is not imported, so that none of its code runs.
    if weights.module and (spec := find_spec(weights.module)) and spec.origin:
        yield Path(spec.origin).parent / "models" / file.name, True


def in_hub_cache(folder: Path, weights: Weights) -> Path:
    """Their repository's place in a cache of the hub's documented layout."""
    return folder / f"models--{weights.repository.replace('/', '--')}"


def _in_snapshot(folder: Path, weights: Weights, file: File) -> Path:
    return in_hub_cache(folder, weights) / "snapshots" / weights.revision / file.name
