"""EfficientNet-Lite0 as an ONNX graph, built from its ImageNet weights."""

import io
import pickle
from collections import OrderedDict
from typing import Any

import numpy as np

from imgcluster.networks.graphs import Builder
from imgcluster.runtime.indexing import Array

SIDE = 160
_MIDDLE_BLOCK = 12  # Better than the last layer on textures, handwriting and cropped faces.

_N_BLOCKS = 16
_STRIDED_BLOCKS = (1, 3, 5, 11)
_EPSILON = 1e-3
_TYPES = {"FloatStorage": np.dtype("<f4"), "LongStorage": np.dtype("<i8")}
_COUNT_BYTES = 8


class _TensorsOnly(pickle.Unpickler):
    """Reads PyTorch's old format. A tensor comes back as its storage, offset, shape and strides."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *layout: layout[:4]
        if module == "torch" and name in _TYPES:
            return _TYPES[name]
        raise pickle.UnpicklingError(f"{module}.{name} is not a tensor")

    def persistent_load(self, reference: Any) -> tuple[str, np.dtype]:
        _, dtype, key, *_ = reference
        return key, dtype


def read_tensors(data: bytes) -> dict[str, Array]:
    file = io.BytesIO(data)
    *_, layouts, keys = (_TensorsOnly(file).load() for _ in range(5))
    dtypes, storages = dict(storage for storage, *_ in layouts.values()), {}
    for key in keys:
        count = int.from_bytes(file.read(_COUNT_BYTES), "little")
        storages[key] = np.frombuffer(file.read(count * dtypes[key].itemsize), dtypes[key])
    return {
        name: np.lib.stride_tricks.as_strided(
            storages[key][offset:], shape, [step * dtype.itemsize for step in steps]
        )
        for name, ((key, dtype), offset, shape, steps) in layouts.items()
    }


class _Builder(Builder):
    def __init__(self, tensors: dict[str, Array]) -> None:
        super().__init__()
        self.tensors = tensors

    def layer(self, x: str, conv: str, norm: str, stride: int = 1, linear: bool = False) -> str:
        """A convolution with its batch normalisation folded in, and then ReLU6."""
        filters = self.tensors[f"{conv}.weight"]
        gain, shift, mean, variance = (
            self.tensors[f"{norm}.{part}"]
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        gain = gain / np.sqrt(variance + _EPSILON)
        padding = filters.shape[-1] - stride  # As in TensorFlow, the odd pixel goes last.
        x = self.node(
            "Conv",
            x,
            filters * gain[:, None, None, None],
            shift - mean * gain,
            strides=[stride] * 2,
            pads=[padding // 2] * 2 + [padding - padding // 2] * 2,
            group=len(filters) if filters.shape[1] == 1 else 1,
        )
        return x if linear else self.node("Clip", x, 0, 6)


def build(tensors: dict[str, Array]) -> bytes:
    """A network from N×3×SIDE×SIDE pixels in -1 to 1, to its pooled last and middle layers."""
    graph, middle = _Builder(tensors), []
    x = graph.layer("pixels", "_conv_stem", "_bn0", stride=2)
    for number in range(_N_BLOCKS):
        block, entry, stride = f"_blocks.{number}.", x, 1 + (number in _STRIDED_BLOCKS)
        width = len(tensors[block + "_project_conv.weight"])
        expand = tensors.get(block + "_expand_conv.weight")
        if expand is not None:
            x = graph.layer(x, block + "_expand_conv", block + "_bn0")
        x = graph.layer(x, block + "_depthwise_conv", block + "_bn1", stride)
        if number == _MIDDLE_BLOCK:
            middle.append(graph.pooled(x))
        x = graph.layer(x, block + "_project_conv", block + "_bn2", linear=True)
        if expand is not None and stride == 1 and expand.shape[1] == width:
            x = graph.node("Add", x, entry)
    last = graph.pooled(graph.layer(x, "_conv_head", "_bn1"))
    return graph.model(SIDE, [last, *middle])
