"""The layers that the transformers here have in common, as parts of an ONNX graph."""

import numpy as np

from imgcluster.networks.graphs import CONTRIB, Builder
from imgcluster.runtime.indexing import Array

HEAD_WIDTH = 64
EPSILON = 1e-6

# Seven bits. A processor without VNNI adds two products in 16 bits, which eight would overflow.
_LARGEST_WEIGHT = 63
_TINY = 1e-12


def indices(*values: int) -> Array:
    return np.array(values, np.int64)


class TransformerBuilder(Builder):
    """Unless they are `in_floats`, products are in eight bits. Their range comes from all of their
    input, so in a batch each vector would depend on the others.
    """

    def __init__(self, tensors: dict[str, Array]) -> None:
        super().__init__()
        self.tensors = tensors

    def pair(self, layer: str) -> tuple[Array, Array]:
        return self.tensors[f"{layer}.weight"], self.tensors[f"{layer}.bias"]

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
        x = self.node("LayerNormalization", x, shares, epsilon=EPSILON)
        bias = bias + (weight * shift).sum(1)
        return self.linear(x, weight * (gain / shares), bias, in_floats)

    def normalized(self, x: str, norm: str) -> str:
        return self.node("LayerNormalization", x, *self.pair(norm), epsilon=EPSILON)

    def attention(self, query: str, key: str, value: str, width: int) -> str:
        heads = width // HEAD_WIDTH
        return self.node("MultiHeadAttention", query, key, value, num_heads=heads, domain=CONTRIB)

    def token(self, x: str, position: int) -> str:
        return self.node("Gather", x, indices(position), axis=1)
