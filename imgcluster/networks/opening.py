"""From a network's name, or the path of the user's own, to its identity and its runner."""

import hashlib
import mmap
import os
import re
import threading

from imgcluster.errors import InputError
from imgcluster.networks.built_in import BUILT_IN, graph_of
from imgcluster.networks.extras import require
from imgcluster.networks.graphs import session_of
from imgcluster.networks.preprocessing import preprocessing_of
from imgcluster.networks.runner import Runner
from imgcluster.reading.decode import digest_of

# How ONNX notes the file that holds a tensor: this key, the length of a name, and then that name.
_LOCATION = re.compile(rb"\x0a\x08location\x12(?:([\x01-\x7f])|([\x80-\xff])\x01)")
_MOST_OPEN = 2

_runners: dict[str, Runner] = {}  # By identity, in the order in which they were last used.
_opening = threading.Lock()


def identity_of(network: str) -> str:
    """Its name, or a hash of its files and its preprocessing."""
    if network in BUILT_IN:
        return network
    if not os.path.isfile(network):
        fault = "is a folder" if os.path.isdir(network) else "does not exist"
        raise InputError(
            f"The network {network} {fault}. Give its path with --network, as an ONNX file; or "
            f"one of {', '.join(BUILT_IN)}."
        )
    files = network, *_weight_files(network)
    digests = [digest_of(file) for file in files if os.path.isfile(file)]
    mean, std, size, _ = preprocessing_of(network)  # Stored results hold the hash of this text.
    text = f"({digests!r}, Preprocessing(mean={mean!r}, std={std!r}, size={size!r}))"
    return hashlib.sha256(text.encode()).hexdigest()


def _weight_files(path: str) -> list[str]:
    """The further files in which a network keeps its weights."""
    if not os.path.getsize(path):
        return []
    names = set()
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for found in list(_LOCATION.finditer(data)):
            names.add(data[found.end() : found.end() + ord(found[1] or found[2])])
    return [os.path.join(os.path.dirname(path), os.fsdecode(name)) for name in sorted(names)]


def runner_of(network: str, identity: str, graph: bytes | memoryview = b"") -> Runner:
    """`graph` is a built-in network's, where another machine has sent it."""
    with _opening:
        runner = _runners.pop(identity) if identity in _runners else _opened(network, graph)
        _runners[identity] = runner
        for other in list(_runners)[:-_MOST_OPEN]:
            del _runners[other]
        return runner


def _opened(network: str, graph: bytes | memoryview) -> Runner:
    if network in BUILT_IN and not graph:
        graph = graph_of(network)
    require("photos", "onnxruntime")
    if graph:
        return Runner(session_of(bytes(graph)), BUILT_IN[network].preprocessing, every_output=True)
    try:
        return Runner(session_of(network), preprocessing_of(network), every_output=False)
    except Exception as error:  # ONNX Runtime has its own kinds of error.
        cause = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"{network} is not an image network: {cause}. Give an ONNX file that takes one batch "
            "of images and gives a vector for each, such as the vision half of CLIP."
        ) from error
