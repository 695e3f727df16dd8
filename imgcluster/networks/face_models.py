"""dlib's landmark finder and its face network, each opened once in a process."""

import threading
from typing import Any

from imgcluster.networks import fetching, resnet
from imgcluster.networks.extras import require
from imgcluster.networks.graphs import session_of
from imgcluster.networks.weights import DLIB

_models: list[Any] = []
_opening = threading.Lock()


def weights() -> bytes:
    """Both files, one after the other."""
    require(DLIB.extra)
    return b"".join(fetching.read(DLIB, file) for file in DLIB.files)


def models(sent: bytes | memoryview = b"") -> list[Any]:
    """The landmark finder and the network. `sent` is from `weights` in another process."""
    with _opening:
        if not _models:
            _models.extend(_opened(bytes(sent) or weights()))
        return _models


def _opened(data: bytes) -> list[Any]:
    require(DLIB.extra)
    import dlib

    end = DLIB.files[0].n_bytes
    landmarks = dlib.shape_predictor.__new__(dlib.shape_predictor)
    landmarks.__setstate__((data[:end],))  # As it is unpickled. Its constructor wants a path.
    return [landmarks, session_of(resnet.build(data[end:]))]
