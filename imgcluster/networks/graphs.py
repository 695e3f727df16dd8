"""Building ONNX graphs, and opening them."""

import os
from typing import Any

import numpy as np

CONTRIB = "com.microsoft"  # The domain of ONNX Runtime's own operations.

_OPSETS, _IR_VERSION = {"": 17, CONTRIB: 1}, 8
_ERRORS_ONLY = 4


class Builder:
    """A graph with one input, which is named "pixels" or "tokens"."""

    def __init__(self) -> None:
        import onnx

        self._onnx = onnx
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """Add an operation on earlier outputs, given by name, and on constants."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = f"n{len(self._nodes)}"
        self._nodes.append(self._onnx.helper.make_node(kind, names, [output], **attributes))
        return output

    def split(self, x: str, n_parts: int, axis: int) -> list[str]:
        outputs = [f"n{len(self._nodes)}_{part}" for part in range(n_parts)]
        self._nodes.append(self._onnx.helper.make_node("Split", [x], outputs, axis=axis))
        return outputs

    def pooled(self, x: str) -> str:
        return self.node("Flatten", self.node("GlobalAveragePool", x))

    def model(self, side: int, outputs: list[str], batch: int | str = "n") -> bytes:
        """For batch×3×side×side pixels."""
        return self._model("pixels", self._onnx.TensorProto.FLOAT, [batch, 3, side, side], outputs)

    def text_model(self, n_tokens: int, output: str) -> bytes:
        """For one row of tokens."""
        return self._model("tokens", self._onnx.TensorProto.INT64, [1, n_tokens], [output])

    def _model(self, name: str, kind: int, shape: list[int | str], outputs: list[str]) -> bytes:
        helper, floats = self._onnx.helper, self._onnx.TensorProto.FLOAT
        start = helper.make_tensor_value_info(name, kind, shape)
        ends = [helper.make_tensor_value_info(each, floats, None) for each in outputs]
        graph = helper.make_graph(self._nodes, "network", [start], ends, self._constants)
        opsets = [helper.make_opsetid(*each) for each in _OPSETS.items()]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return bytes(model.SerializeToString())

    def _constant(self, value: Any) -> str:
        """Arrays of whole numbers stay so, and all else becomes float32."""
        name = f"c{len(self._constants)}"
        whole = isinstance(value, np.ndarray) and value.dtype.kind == "i"
        array = value if whole else np.asarray(value, np.float32)
        self._constants.append(self._onnx.numpy_helper.from_array(array, name))
        return name


def session_of(model: str | bytes) -> Any:
    """On one thread, since images are worked on side by side."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Read as the library starts.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, _ERRORS_ONLY
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
