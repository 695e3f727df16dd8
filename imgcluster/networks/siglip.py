"""The two towers of SigLIP (Zhai et al., 2023) as ONNX graphs, built from its makers' safetensors.

One sees a picture and the other reads a phrase. The nearer their vectors, the better the two fit.
"""

from collections.abc import Collection

import numpy as np

from imgcluster.networks.graphs import CONTRIB
from imgcluster.networks.transformer import TransformerBuilder, indices
from imgcluster.runtime.indexing import Array

SIDE = 224  # At 160 its vectors change much, and at 128 they fail.
WIDTH = 768
N_TOKENS = 64
LOGIT_SCALE, LOGIT_BIAS = 117.33, -12.93  # From a cosine to a logit, as it has learned them.

_PATCH = 16
_N_BLOCKS = 12
# These have a few huge activations, which in eight bits would leave none for the rest.
_IMAGE_FLOATS = ("0.self_attn", "0.mlp.fc1", "0.mlp.fc2", "5.mlp.fc2")
_TEXT_FLOATS = ("0.mlp.fc2",)


class _Builder(TransformerBuilder):
    def blocks(self, x: str, tower: str, floats: Collection[str], last_token_only: bool) -> str:
        for number in range(_N_BLOCKS):
            block = f"{tower}.encoder.layers.{number}."
            in_floats = f"{number}.self_attn" in floats
            parts = [f"{block}self_attn.{part}_proj" for part in "qkv"]
            joined = self.after_norm(x, block + "layer_norm1", parts, in_floats)
            query, key, value = self.split(joined, len(parts), axis=2)
            if last_token_only and number == _N_BLOCKS - 1:
                x, query = self.token(x, -1), self.token(query, -1)
            y = self.attention(query, key, value, WIDTH)
            y = self.linear(y, *self.pair(block + "self_attn.out_proj"), in_floats)
            both = [f"{number}.mlp.{layer}" in floats for layer in ("fc1", "fc2")]
            x = self.with_mlp(self.node("Add", x, y), block + "layer_norm2", block + "mlp", both)
        return x

    def with_mlp(self, x: str, norm: str, mlp: str, in_floats: list[bool]) -> str:
        y = self.after_norm(x, norm, [f"{mlp}.fc1"], in_floats[0])
        y = self.node("FastGelu", y, domain=CONTRIB)
        return self.node("Add", x, self.linear(y, *self.pair(f"{mlp}.fc2"), in_floats[1]))

    def pooled_by_attention(self, x: str, head: str) -> str:
        """One learned query asks all patches."""
        weights = np.split(self.tensors[f"{head}.attention.in_proj_weight"], 3)
        biases = np.split(self.tensors[f"{head}.attention.in_proj_bias"], 3)
        query = self.node("Identity", self.tensors[f"{head}.probe"] @ weights[0].T + biases[0])
        key, value = (self.linear(x, weights[at], biases[at], in_floats=True) for at in (1, 2))
        x = self.attention(query, key, value, WIDTH)
        x = self.linear(x, *self.pair(f"{head}.attention.out_proj"), in_floats=True)
        return self.with_mlp(x, f"{head}.layernorm", f"{head}.mlp", in_floats=[True, True])


def image_tower(tensors: dict[str, Array]) -> bytes:
    """From one picture of 3×SIDE×SIDE values between −1 and 1."""
    graph = _Builder(tensors)
    filters, biases = graph.pair("vision_model.embeddings.patch_embedding")
    x = graph.node("Conv", "pixels", filters, biases, strides=[_PATCH] * 2)
    x = graph.node("Transpose", graph.node("Reshape", x, indices(1, WIDTH, -1)), perm=[0, 2, 1])
    x = graph.node("Add", x, tensors["vision_model.embeddings.position_embedding.weight"])
    x = graph.blocks(x, "vision_model", _IMAGE_FLOATS, last_token_only=False)
    x = graph.normalized(x, "vision_model.post_layernorm")
    return graph.model(SIDE, [graph.pooled_by_attention(x, "vision_model.head")], batch=1)


def text_tower(tensors: dict[str, Array]) -> bytes:
    """From one row of N_TOKENS tokens."""
    graph = _Builder(tensors)
    x = graph.node("Gather", tensors["text_model.embeddings.token_embedding.weight"], "tokens")
    x = graph.node("Add", x, tensors["text_model.embeddings.position_embedding.weight"])
    x = graph.blocks(x, "text_model", _TEXT_FLOATS, last_token_only=True)
    x = graph.after_norm(x, "text_model.final_layer_norm", ["text_model.head"], in_floats=True)
    return graph.text_model(N_TOKENS, x)
