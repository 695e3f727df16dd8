"""One file of weights from its maker. What goes wrong is raised as the libraries raise it."""

import bz2
import os
from pathlib import Path

from imgcluster.networks.weights import File, Weights

OFFLINE = "HF_HUB_OFFLINE"

_HUB = "https://huggingface.co"
_PATIENCE_SECONDS = 15
_CHUNK = 2**16


def address_of(weights: Weights, file: File) -> str:
    if weights.address:
        return weights.address.format(revision=weights.revision, file=file.name)
    hub = os.environ.get("HF_ENDPOINT", _HUB).rstrip("/")
    return f"{hub}/{weights.repository}/resolve/{weights.revision}/{file.name}"


def is_forbidden() -> bool:
    """The hub's switch holds for every download."""
    return os.environ.get(OFFLINE, "").upper() in ("1", "ON", "YES", "TRUE")


def from_hub(weights: Weights, file: File, cache: Path, again: bool, plain: bool = False) -> Path:
    """Into a cache of the hub's layout, or a `plain` folder. With `again`, a copy is replaced."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")  # Read as the library starts.
    import huggingface_hub as hub

    # The weights are public, and a stored login may be stale or unreadable. A mirror may want one.
    token = os.environ.get("HF_TOKEN") or False
    # The download would try for minutes to reach a hub that is not there, and then hide the cause.
    hub.get_hf_file_metadata(address_of(weights, file), token=token, timeout=_PATIENCE_SECONDS)
    return Path(
        hub.hf_hub_download(
            weights.repository,
            file.name,
            revision=weights.revision,
            cache_dir=cache,
            local_dir=cache if plain else None,
            force_download=again,
            token=token,
        )
    )


def from_address(weights: Weights, file: File, folder: Path) -> Path:
    """Unpacked as it comes, and no further than a little past its size."""
    from urllib.request import urlopen

    from tqdm import tqdm

    with (
        urlopen(address_of(weights, file), timeout=_PATIENCE_SECONDS) as response,
        bz2.open(response) as unpacked,
        open(path := folder / file.name, "wb") as target,
        tqdm(desc=weights.name, total=file.n_bytes, unit="B", unit_scale=True, disable=None) as bar,
    ):
        while target.tell() <= file.n_bytes and (chunk := unpacked.read(_CHUNK)):
            bar.update(target.write(chunk))
    return path
