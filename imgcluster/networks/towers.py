"""SigLIP, ready to run: its tokeniser and its two towers. Each is opened once, if it is needed."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from imgcluster.errors import InputError
from imgcluster.networks import fetching, siglip
from imgcluster.networks.built_in import kept_graph
from imgcluster.networks.extras import require
from imgcluster.networks.graphs import session_of
from imgcluster.networks.preprocessing import Preprocessing
from imgcluster.networks.runner import Runner
from imgcluster.networks.weights import SIGLIP
from imgcluster.runtime import parallel
from imgcluster.runtime.indexing import Array

_TENSORS, _VOCABULARY = SIGLIP.files
_END = 1  # The token that ends a text, and fills it up.

_opened: dict[str, Runner] = {}
_opening = threading.Lock()


def tokens_of(text: str) -> Array:
    """`text` is in lower case and has no punctuation."""
    tokenizer = _tokenizer()
    tokens, shown = tokenizer.encode(text), repr(text if len(text) < 70 else f"{text[:60]}…")
    if len(tokens) >= siglip.N_TOKENS:
        raise InputError(
            f"The phrase {shown} is too long: it has {len(tokens)} word pieces, and the network "
            f"reads {siglip.N_TOKENS - 1}. Shorten it."
        )
    return np.array([tokens + [_END] * (siglip.N_TOKENS - len(tokens))], np.int64)


def text_vectors(texts: list[str], n_jobs: int | None) -> Array:
    """Of unit length. All texts are checked before the large file is fetched."""
    rows = [tokens_of(text) for text in texts]
    session = _text_session()
    tasks = [(None, {"tokens": row}) for row in rows]
    found = parallel.run(session.run, tasks, "Reading the words", n_jobs, local=True)
    vectors = np.array([outputs[0].ravel() for outputs in found])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def image_graph() -> bytes:
    return _graph("image", siglip.image_tower)


def image_runner(graph: bytes | memoryview = b"") -> Runner:
    """`graph` is the `image_graph` that another machine has sent."""
    with _opening:
        if not _opened:
            require(SIGLIP.extra, "onnxruntime")
            session = session_of(bytes(graph) or image_graph())
            _opened["image"] = Runner(session, Preprocessing(mean=0.5, std=0.5), every_output=True)
        return _opened["image"]


@cache
def _tokenizer() -> Any:
    require(SIGLIP.extra, "sentencepiece", "onnxruntime", "onnx", "safetensors")
    from sentencepiece import SentencePieceProcessor

    return SentencePieceProcessor(model_proto=fetching.read(SIGLIP, _VOCABULARY))


@cache
def _text_session() -> Any:
    return session_of(_graph("text", siglip.text_tower))


def _graph(tower: str, build: Callable[[dict[str, Array]], bytes]) -> bytes:
    require(SIGLIP.extra, "onnxruntime", "onnx", "safetensors")
    from safetensors.numpy import load

    data = fetching.read(SIGLIP, _TENSORS)
    return kept_graph(f"{SIGLIP.name}-{tower}", _TENSORS, __name__, lambda: build(load(data)))
