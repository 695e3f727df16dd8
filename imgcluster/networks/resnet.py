"""dlib's face descriptor as an ONNX graph, built from dlib's own file of weights.

dlib's wheel has no BLAS, so ONNX Runtime runs the same network about ten times as fast.
"""

import re
from collections.abc import Iterator

import numpy as np

from imgcluster.networks.graphs import Builder
from imgcluster.runtime.indexing import Array

SIDE = 150

_MEAN_RGB, _SCALE = (122.782, 117.001, 104.298), 256
_FIRST_WIDTH, _FIRST_KERNEL, _KERNEL = 32, 7, 3
# The width of each stage, and its number of residual blocks. All but the first halve the map.
_STAGES = ((32, 3), (64, 4), (128, 3), (256, 3), (256, 1))
# How a layer with parameters starts in the file. The last also says its sizes, 128 and 256.
_LAYER = re.compile(rb"\x01(?:\x05con_4|\x07affine_|\x04fc_2\x01\x80\x02\x00\x01)\x01\x02")


def _parameters(data: bytes) -> Iterator[Array]:
    """Each layer's, from the first to the last. They follow its name and its four dimensions."""
    at = 0
    while found := _LAYER.search(data, at):
        at, count = found.end(), 1
        for _ in range(4):  # A whole number is its length in bytes, and then those bytes.
            count *= int.from_bytes(data[at + 1 : at + 1 + data[at]], "little")
            at += 1 + data[at]
        yield np.frombuffer(data, "<f4", count, at)
        at += 4 * count


class _Builder(Builder):
    def __init__(self, data: bytes) -> None:
        super().__init__()
        self.parameters = _parameters(data)

    def layer(self, x: str, width: int, kernel: int, stride: int) -> str:
        """A convolution, with the gain and the shift that follow it folded in."""
        filters, biases = np.split(next(self.parameters), [-width])
        gains, shifts = np.split(next(self.parameters), 2)
        filters = filters.reshape(width, -1, kernel, kernel) * gains[:, None, None, None]
        pads = [kernel // 2 if stride == 1 else 0] * 4
        return self.node(
            "Conv", x, filters, biases * gains + shifts, strides=[stride] * 2, pads=pads
        )

    def padded(self, x: str, channels: int, lines: int) -> str:
        """dlib adds maps of two sizes as if the smaller ended in zeros."""
        return self.node("Pad", x, np.array([0, 0, 0, 0, 0, channels, lines, lines], np.int64))


def build(data: bytes) -> bytes:
    """A network from N×3×SIDE×SIDE pixels in 0 to 255, to 128 numbers for each."""
    graph = _Builder(data)
    x = graph.node("Div", graph.node("Sub", "pixels", np.reshape(_MEAN_RGB, (3, 1, 1))), _SCALE)
    x = graph.node("Relu", graph.layer(x, _FIRST_WIDTH, _FIRST_KERNEL, stride=2))
    x = graph.node("MaxPool", x, kernel_shape=[_KERNEL] * 2, strides=[2, 2])
    side, channels = _strided(_strided(SIDE, _FIRST_KERNEL), _KERNEL), _FIRST_WIDTH
    for stage, (width, n_blocks) in enumerate(_STAGES):
        for block in range(n_blocks):
            entry, halves = x, stage > 0 and block == 0
            x = graph.node("Relu", graph.layer(x, width, _KERNEL, stride=2 if halves else 1))
            x = graph.layer(x, width, _KERNEL, stride=1)
            if halves:
                entry = graph.node("AveragePool", entry, kernel_shape=[2, 2], strides=[2, 2])
                entry = graph.padded(entry, width - channels, 0)
                x = graph.padded(x, 0, side // 2 - _strided(side, _KERNEL))
                side, channels = side // 2, width
            x = graph.node("Relu", graph.node("Add", x, entry))
    last = next(graph.parameters).reshape(channels, -1)
    return graph.model(SIDE, [graph.node("MatMul", graph.pooled(x), last)])


def _strided(side: int, kernel: int) -> int:
    return (side - kernel) // 2 + 1
