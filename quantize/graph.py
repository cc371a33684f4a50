"""What a TFLite file holds, read from its graph: the converter's flags are not to be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from edge.errors import SoftfallError


def _names(enumeration: type) -> dict[int, str]:
    return {code: name for name, code in vars(enumeration).items() if name.isupper()}


_MOST_NUMBER_BYTES = 40
_TYPES = _names(schema.TensorType)
_OPERATORS = _names(schema.BuiltinOperator)


@dataclass(frozen=True)
class Tensor:
    name: str
    type: str
    shape: tuple[int, ...]
    constant: bool
    scales: int = 1
    """More than one where it is quantised channel by channel."""
    numbers: tuple[int, ...] = ()
    """The content of a small int32 constant, such as axes or strides."""


@dataclass(frozen=True)
class Operator:
    name: str
    inputs: tuple[Tensor, ...]
    outputs: tuple[Tensor, ...]
    version: int = 1
    options: Mapping[str, Any] = field(default_factory=dict, compare=False)


def operators(tflite: bytes) -> list[Operator]:
    """Every operator of every subgraph, in running order."""
    model = schema.ModelT.InitFromPackedBuf(tflite, 0)
    found = []
    for graph in model.subgraphs:
        tensors = [_tensor(model, tensor) for tensor in graph.tensors]
        for operator in graph.operators or ():
            found.append(
                Operator(
                    name=operator_name(model, operator),
                    # An index of -1 marks an optional input that is left out.
                    inputs=tuple(tensors[index] for index in operator.inputs if index >= 0),
                    outputs=tuple(tensors[index] for index in operator.outputs),
                    version=model.operatorCodes[operator.opcodeIndex].version,
                    options=vars(operator.builtinOptions) if operator.builtinOptions else {},
                )
            )
    return found


def operator_name(model: Any, operator: Any) -> str:
    code = model.operatorCodes[operator.opcodeIndex]
    if code.customCode:
        return str(code.customCode.decode())
    return _OPERATORS[max(code.builtinCode, code.deprecatedBuiltinCode)]


def packed(model: Any) -> bytes:
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


def require_int8(tflite: bytes) -> None:
    """Refuse a graph with any activation that is not int8; int32 constants are biases and shapes."""
    offenders = [
        (operator.name, tensor)
        for operator in operators(tflite)
        for tensor in operator.inputs + operator.outputs
        if tensor.type != "INT8" and not (tensor.constant and tensor.type in ("INT32", "INT64"))
    ]
    if offenders:
        count = len({tensor for _, tensor in offenders})
        types = ", ".join(sorted({tensor.type.lower() for _, tensor in offenders}))
        around = ", ".join(sorted({name for name, _ in offenders}))
        raise SoftfallError(f"not fully int8: {count} tensors are {types}, around {around}")


def _tensor(model: Any, tensor: Any) -> Tensor:
    data, scales = model.buffers[tensor.buffer].data, tensor.quantization and tensor.quantization.scale
    small = data is not None and tensor.type == schema.TensorType.INT32 and len(data) <= _MOST_NUMBER_BYTES
    return Tensor(
        name=(tensor.name or b"").decode(),
        type=_TYPES[tensor.type],
        shape=() if tensor.shape is None else tuple(int(size) for size in tensor.shape),
        constant=data is not None,
        scales=0 if scales is None else len(scales),
        numbers=tuple(np.frombuffer(bytes(data), "<i4").tolist()) if small else (),
    )
