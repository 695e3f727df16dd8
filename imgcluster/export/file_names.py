"""What an exported file is called where its own name is taken."""

import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from imgcluster.export.folder_names import safe_text

# A Pixel calls a motion photo NAME.MP.jpg, and its clip NAME.MP.
_ENDING = re.compile(r"(?<=.)(\.MP)?\.[^.]*$", re.IGNORECASE | re.DOTALL)
_OTHER_VERSION = re.compile(r"\.[0-9a-f]{8}\.other$")
_BASE_BYTES, _FOLDER_BYTES = 140, 60  # They leave room for endings under the usual limit of 255.


def base_of(image: str) -> str:
    """The start of an image's name, which its sidecars share."""
    return _ENDING.sub("", image, count=1)


def names_for(source: Path, root: Path, shared: bool) -> Iterator[str]:
    """Its own name, unless that is `shared`; then that with its folder, and then with a number."""
    if not shared:
        yield source.name
    base = base_of(source.name)
    parts = source.parent.parts[len(root.parts) :] or [source.parent.name]
    start = f"{_cut(base, _BASE_BYTES)}-{_cut(safe_text('_'.join(parts)), _FOLDER_BYTES)}"
    for number in count(1):
        yield start + (f"-{number}" if number > 1 else "") + source.name[len(base) :]


def other_version(sidecar: str, digest: str) -> str:
    """For other bytes than the file of this name has. No program takes it for the sidecar."""
    return f"{_cut(sidecar, _BASE_BYTES + _FOLDER_BYTES)}.{digest[:8]}.other"


def is_other_version(name: str) -> bool:
    return bool(_OTHER_VERSION.search(name))


def _cut(text: str, n_bytes: int) -> str:
    while len(os.fsencode(text)) > n_bytes:
        text = text[:-1]
    return text
