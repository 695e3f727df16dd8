"""DINOv2 (Oquab et al., 2023) as an ONNX graph, built from its makers' safetensors."""

import math
from collections.abc import Collection

import numpy as np

from imgcluster.networks.graphs import CONTRIB, Builder
from imgcluster.runtime.indexing import Array

SIDE = 154  # 11 patches, where it was published with 16. Time grows with the square of that.

_PATCH = 14
_N_BLOCKS = 12
_HEAD_WIDTH = 64
_EPSILON = 1e-6
# Seven bits. A processor without VNNI adds two products in 16 bits, which eight would overflow.
_LARGEST_WEIGHT = 63
_TINY = 1e-12


def _indices(*values: int) -> Array:
    return np.array(values, np.int64)


class _Builder(Builder):
    def __init__(self, tensors: dict[str, Array]) -> None:
        super().__init__()
        self.tensors = tensors

    def pair(self, layer: str) -> tuple[Array, Array]:
        return self.tensors[f"{layer}.weight"], self.tensors[f"{layer}.bias"]

    def tokens(self, side: int) -> str:
        """The class token and the patches, each with its position added."""
        filters, biases = self.pair("embeddings.patch_embeddings.projection")
        positions, n = self.tensors["embeddings.position_embeddings"], side // _PATCH
        width, n_trained = len(biases), math.isqrt(positions.shape[1] - 1)
        grid = positions[0, 1:].T.reshape(1, width, n_trained, n_trained)
        resized = self.node("Resize", grid, "", "", _indices(1, width, n, n), mode="cubic")
        x = self.node("Conv", "pixels", filters, biases, strides=[_PATCH] * 2)
        x = self.node("Reshape", self.node("Add", x, resized), _indices(1, width, n * n))
        first = self.tensors["embeddings.cls_token"] + positions[:, :1]
        return self.node("Concat", first, self.node("Transpose", x, perm=[0, 2, 1]), axis=1)

    def linear(self, x: str, weight: Array, bias: Array, in_floats: bool) -> str:
        if in_floats:
            return self.node("Add", self.node("MatMul", x, weight.T), bias)
        steps = np.abs(weight).max(1) / _LARGEST_WEIGHT + _TINY
        whole = np.rint(weight.T / steps).astype(np.int8)
        return self.node("DynamicQuantizeMatMul", x, whole, steps, "", bias, domain=CONTRIB)

    def after_norm(self, x: str, norm: str, layers: list[str], in_floats: bool) -> str:
        """A layer normalisation, and then these linear layers side by side.

        Each channel's range is shared evenly between its input and its weights, so that both round
        well (SmoothQuant: Xiao et al., 2023).
        """
        gain, shift = self.pair(norm)
        weight, bias = map(np.concatenate, zip(*map(self.pair, layers), strict=True))
        shares = np.sqrt(np.abs(weight * gain).max(0)) + _TINY
        x = self.node("LayerNormalization", x, shares, epsilon=_EPSILON)
        bias = bias + (weight * shift).sum(1)
        return self.linear(x, weight * (gain / shares), bias, in_floats)

    def added(self, x: str, branch: str, layer: str, scale: str, in_floats: bool) -> str:
        """A residual branch's last layer, with its layer scale folded in."""
        (weight, bias), gain = self.pair(layer), self.tensors[f"{scale}.lambda1"]
        branch = self.linear(branch, weight * gain[:, None], bias * gain, in_floats)
        return self.node("Add", x, branch)

    def first_token(self, x: str) -> str:
        return self.node("Gather", x, _indices(0), axis=1)


def build(tensors: dict[str, Array], float_blocks: Collection[int], side: int = SIDE) -> bytes:
    """A network from one normalised picture of 3×side×side, to its class token.

    Outside the `float_blocks`, products are in eight bits. Their range comes from all of their
    input, so in a batch each vector would depend on the others.
    """
    graph = _Builder(tensors)
    x, n_heads = graph.tokens(side), len(tensors["layernorm.bias"]) // _HEAD_WIDTH
    for number in range(_N_BLOCKS):
        block, in_floats = f"encoder.layer.{number}.", number in float_blocks
        parts = [f"{block}attention.attention.{part}" for part in ("query", "key", "value")]
        joined = graph.after_norm(x, block + "norm1", parts, in_floats)
        query, key, value = graph.split(joined, len(parts), axis=2)
        if number == _N_BLOCKS - 1:  # Nothing reads the patches any more.
            x, query = graph.first_token(x), graph.first_token(query)
        y = graph.node("MultiHeadAttention", query, key, value, num_heads=n_heads, domain=CONTRIB)
        x = graph.added(x, y, block + "attention.output.dense", block + "layer_scale1", in_floats)
        y = graph.after_norm(x, block + "norm2", [block + "mlp.fc1"], in_floats)
        y = graph.node("Gelu", y, domain=CONTRIB)
        x = graph.added(x, y, block + "mlp.fc2", block + "layer_scale2", in_floats)
    x = graph.node("LayerNormalization", x, *graph.pair("layernorm"), epsilon=_EPSILON)
    return graph.model(side, [x], batch=1)
