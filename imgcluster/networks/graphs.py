"""Building ONNX graphs, and opening them."""

import os
from typing import Any

import numpy as np

_OPSET, _IR_VERSION = 13, 8
_ERRORS_ONLY = 4


class Builder:
    """A graph whose one input is named "pixels"."""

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

    def pooled(self, x: str) -> str:
        return self.node("Flatten", self.node("GlobalAveragePool", x))

    def model(self, side: int, outputs: list[str]) -> bytes:
        """For N×3×side×side pixels."""
        helper, kind = self._onnx.helper, self._onnx.TensorProto.FLOAT
        pixels = helper.make_tensor_value_info("pixels", kind, ["n", 3, side, side])
        ends = [helper.make_tensor_value_info(name, kind, None) for name in outputs]
        graph = helper.make_graph(self._nodes, "network", [pixels], ends, self._constants)
        opsets = [helper.make_opsetid("", _OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)
        return bytes(model.SerializeToString())

    def _constant(self, value: Any) -> str:
        """Arrays of int64 stay so, and all else becomes float32."""
        name, whole = f"c{len(self._constants)}", getattr(value, "dtype", None) == np.int64
        array = np.asarray(value, np.int64 if whole else np.float32)
        self._constants.append(self._onnx.numpy_helper.from_array(array, name))
        return name


def session_of(model: str | bytes) -> Any:
    """On one thread, since images are worked on side by side."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # Read as the library starts.
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, _ERRORS_ONLY
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
