"""One file of weights from its maker. What goes wrong is raised as the libraries raise it."""

import bz2
import os
from pathlib import Path

from imgcluster.networks.weights import File, Weights

_PATIENCE_SECONDS = 15
_CHUNK = 2**16
_OFFLINE = "HF_HUB_OFFLINE"


def address_of(weights: Weights, file: File) -> str:
    if weights.address:
        return weights.address.format(revision=weights.revision, file=file.name)
    from huggingface_hub import hf_hub_url

    return hf_hub_url(weights.repository, file.name, revision=weights.revision)


def require_online() -> None:
    """The hub's switch holds for every download."""
    if os.environ.get(_OFFLINE, "").upper() in ("1", "ON", "YES", "TRUE"):
        raise ConnectionError(f"{_OFFLINE} is set")


def from_hub(weights: Weights, file: File, folder: Path | None, again: bool) -> Path:
    """Into a folder, or else into the hub's cache. With `again`, a copy there is not believed."""
    from huggingface_hub import get_hf_file_metadata, hf_hub_download

    # The weights are public, and a stored login may be stale or unreadable. A mirror may want one.
    token = os.environ.get("HF_TOKEN") or False
    # The download would try for minutes to reach a hub that is not there, and then hide the cause.
    get_hf_file_metadata(address_of(weights, file), token=token, timeout=_PATIENCE_SECONDS)
    return Path(
        hf_hub_download(
            weights.repository,
            file.name,
            revision=weights.revision,
            cache_dir=folder,
            local_dir=folder,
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
