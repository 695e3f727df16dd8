"""DINOv2 (Oquab et al., 2023) as an ONNX graph, built from its makers' safetensors."""

import math
from collections.abc import Collection

from imgcluster.networks.graphs import CONTRIB
from imgcluster.networks.transformer import TransformerBuilder, indices
from imgcluster.runtime.indexing import Array

SIDE = 154  # 11 patches, where it was published with 16. Time grows with the square of that.

_PATCH = 14
_N_BLOCKS = 12


class _Builder(TransformerBuilder):
    def tokens(self, side: int) -> str:
        """The class token and the patches, each with its position added."""
        filters, biases = self.pair("embeddings.patch_embeddings.projection")
        positions, n = self.tensors["embeddings.position_embeddings"], side // _PATCH
        width, n_trained = len(biases), math.isqrt(positions.shape[1] - 1)
        grid = positions[0, 1:].T.reshape(1, width, n_trained, n_trained)
        resized = self.node("Resize", grid, "", "", indices(1, width, n, n), mode="cubic")
        x = self.node("Conv", "pixels", filters, biases, strides=[_PATCH] * 2)
        x = self.node("Reshape", self.node("Add", x, resized), indices(1, width, n * n))
        first = self.tensors["embeddings.cls_token"] + positions[:, :1]
        return self.node("Concat", first, self.node("Transpose", x, perm=[0, 2, 1]), axis=1)

    def added(self, x: str, branch: str, layer: str, scale: str, in_floats: bool) -> str:
        """A residual branch's last layer, with its layer scale folded in."""
        (weight, bias), gain = self.pair(layer), self.tensors[f"{scale}.lambda1"]
        branch = self.linear(branch, weight * gain[:, None], bias * gain, in_floats)
        return self.node("Add", x, branch)


def build(tensors: dict[str, Array], float_blocks: Collection[int], side: int = SIDE) -> bytes:
    """A network from one normalised picture of 3×side×side, to its class token."""
    graph = _Builder(tensors)
    x, width = graph.tokens(side), len(tensors["layernorm.bias"])
    for number in range(_N_BLOCKS):
        block, in_floats = f"encoder.layer.{number}.", number in float_blocks
        parts = [f"{block}attention.attention.{part}" for part in ("query", "key", "value")]
        joined = graph.after_norm(x, block + "norm1", parts, in_floats)
        query, key, value = graph.split(joined, len(parts), axis=2)
        if number == _N_BLOCKS - 1:  # Nothing reads the patches any more.
            x, query = graph.token(x, 0), graph.token(query, 0)
        y = graph.attention(query, key, value, width)
        x = graph.added(x, y, block + "attention.output.dense", block + "layer_scale1", in_floats)
        y = graph.after_norm(x, block + "norm2", [block + "mlp.fc1"], in_floats)
        y = graph.node("Gelu", y, domain=CONTRIB)
        x = graph.added(x, y, block + "mlp.fc2", block + "layer_scale2", in_floats)
    return graph.model(side, [graph.normalized(x, "layernorm")], batch=1)
