"""The image networks that have a name: how each one's graph is made, and what it takes."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from imgcluster.errors import InputError
from imgcluster.networks import dinov2, efficientnet, fetching, places
from imgcluster.networks.extras import require
from imgcluster.networks.preprocessing import Preprocessing
from imgcluster.networks.weights import DINOV2_BASE, DINOV2_SMALL, EFFICIENTNET, File, Weights
from imgcluster.runtime.sources import digest_of_sources

_DIGEST_BYTES = hashlib.sha256().digest_size


class UnavailableError(InputError):
    """A built-in network's weights cannot be had, or its packages are not installed."""


class BuiltIn(NamedTuple):
    weights: Weights
    length: int
    preprocessing: Preprocessing
    build: Callable[[bytes], bytes]
    modules: tuple[str, ...] = ("onnxruntime", "onnx")


def _dinov2(weights: Weights, length: int, float_blocks: tuple[int, ...]) -> BuiltIn:
    def build(data: bytes) -> bytes:
        from safetensors.numpy import load

        return dinov2.build(load(data), float_blocks)

    as_published = Preprocessing(middle=224 / 256)
    return BuiltIn(weights, length, as_published, build, ("onnxruntime", "onnx", "safetensors"))


def _efficientnet(data: bytes) -> bytes:
    return efficientnet.build(efficientnet.read_tensors(data))


# Eight bits would blur the faint differences between plain patches in DINOv2's first block. A
# later block of the larger one has a few huge activations, which would leave no bits for the rest.
_NETWORKS = (
    _dinov2(DINOV2_SMALL, 384, float_blocks=(0,)),
    _dinov2(DINOV2_BASE, 768, float_blocks=(0, 8)),
    BuiltIn(EFFICIENTNET, 2432, Preprocessing(mean=127 / 255, std=128 / 255), _efficientnet),
)
BUILT_IN = {each.weights.name: each for each in _NETWORKS}


def graph_of(name: str) -> bytes:
    network = BUILT_IN[name]
    (file,) = network.weights.files
    try:
        require(network.weights.extra, *network.modules)
        data = fetching.read(network.weights, file)
    except InputError as error:
        raise UnavailableError(str(error)) from error
    return kept_graph(name, file, __name__, lambda: network.build(data))


def kept_graph(name: str, file: File, module: str, build: Callable[[], bytes]) -> bytes:
    """From the cache, under the hash of its weights and of the code that builds it."""
    key = hashlib.sha256(f"{file.sha256} {digest_of_sources(module)}".encode()).digest()
    kept = places.cache() / "graphs" / name
    with suppress(OSError), open(kept, "rb") as stream:
        if stream.read(_DIGEST_BYTES) == key:
            digest, graph = stream.read(_DIGEST_BYTES), stream.read()
            if hashlib.sha256(graph).digest() == digest:
                return graph
    graph = build()
    with suppress(OSError):  # It is only built again.
        fetching.write_whole(kept, key + hashlib.sha256(graph).digest() + graph)
    return graph
