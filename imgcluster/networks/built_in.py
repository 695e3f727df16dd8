"""The image networks that have a name: how each one's graph is made, and what it takes."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from imgcluster.networks import dinov2, efficientnet, fetching, places
from imgcluster.networks.extras import require
from imgcluster.networks.preprocessing import Preprocessing
from imgcluster.networks.weights import DINOV2_BASE, DINOV2_SMALL, EFFICIENTNET, Weights
from imgcluster.runtime.sources import digest_of_sources

_DIGEST_BYTES = hashlib.sha256().digest_size


class BuiltIn(NamedTuple):
    weights: Weights
    length: int
    preprocessing: Preprocessing
    build: Callable[[bytes], bytes]
    modules: tuple[str, ...] = ("onnxruntime", "onnx")


def _dinov2(data: bytes, float_blocks: range = range(0)) -> bytes:
    from safetensors.numpy import load

    return dinov2.build(load(data), float_blocks)


def _efficientnet(data: bytes) -> bytes:
    return efficientnet.build(efficientnet.read_tensors(data))


_FOR_DINOV2 = ("onnxruntime", "onnx", "safetensors")
_AS_PUBLISHED = Preprocessing()
BUILT_IN = {
    each.weights.name: each
    for each in (
        BuiltIn(DINOV2_SMALL, 384, _AS_PUBLISHED, _dinov2, _FOR_DINOV2),
        # Its late blocks have a few huge activations, which would leave no bits for the others.
        BuiltIn(
            DINOV2_BASE, 768, _AS_PUBLISHED, partial(_dinov2, float_blocks=range(8, 12)), _FOR_DINOV2
        ),
        BuiltIn(EFFICIENTNET, 2432, Preprocessing(mean=127 / 255, std=128 / 255), _efficientnet),
    )
}


def graph_of(name: str) -> bytes:
    """The network's graph. It is kept in the cache, under the hash of all that it is made from."""
    network = BUILT_IN[name]
    require(network.weights.extra, *network.modules)
    (file,) = network.weights.files
    data = fetching.read(network.weights, file)
    key = hashlib.sha256(f"{file.sha256} {digest_of_sources(__name__)}".encode()).digest()
    kept = places.cache() / "graphs" / name
    with suppress(OSError), open(kept, "rb") as stream:
        if stream.read(_DIGEST_BYTES) == key:
            digest, graph = stream.read(_DIGEST_BYTES), stream.read()
            if hashlib.sha256(graph).digest() == digest:
                return graph
    graph = network.build(data)
    with suppress(OSError):  # It is only built again.
        fetching.write_whole(kept, key + hashlib.sha256(graph).digest() + graph)
    return graph
