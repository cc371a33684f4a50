"""Rewrites an int8 graph in the operators that Coral's compiler knows, without changing a weight.

Today's converter gives a dense layer one scale for each unit, which that compiler takes only in a
convolution; and the TPU's dense layer has one row. A 1 × 1 convolution is the same sum, with neither limit.
"""

import copy
import math
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from quantize.graph import operator_name, packed

_CONVOLUTION_VERSION = 3  # the first with int8


def tpu_form(tflite: bytes) -> bytes:
    model = schema.ModelT.InitFromPackedBuf(tflite, 0)
    graph = model.subgraphs[0]
    operators = []
    for operator in graph.operators or ():
        dense = operator_name(model, operator) == "FULLY_CONNECTED"
        constant = dense and model.buffers[graph.tensors[operator.inputs[1]].buffer].data is not None
        operators += _as_convolution(model, graph, operator) if constant else [operator]
    graph.operators = operators
    # The compiler judges a file by the versions that it lists, whether or not they are used.
    used = sorted({operator.opcodeIndex for operator in operators})
    model.operatorCodes = [model.operatorCodes[index] for index in used]
    for operator in operators:
        operator.opcodeIndex = used.index(operator.opcodeIndex)
    return packed(model)


def _as_convolution(model: Any, graph: Any, dense: Any) -> list[Any]:
    (source, kernel, bias), result = dense.inputs, dense.outputs[0]
    units, inputs = graph.tensors[kernel].shape[0], graph.tensors[kernel].shape[-1]
    graph.tensors[kernel].shape = [units, 1, 1, inputs]  # it may be shared, and so reshaped already
    rows = math.prod(graph.tensors[source].shape) // inputs
    before, after = _like(graph, source, [1, 1, rows, inputs]), _like(graph, result, [1, 1, rows, units])
    convolution = _operator(model, "CONV_2D", _CONVOLUTION_VERSION, [before, kernel, bias], after)
    convolution.builtinOptionsType = schema.BuiltinOptions.Conv2DOptions
    options = convolution.builtinOptions = schema.Conv2DOptionsT()
    options.padding, options.strideW, options.strideH = schema.Padding.VALID, 1, 1
    options.fusedActivationFunction = dense.builtinOptions.fusedActivationFunction
    return [_reshape(model, graph, source, before), convolution, _reshape(model, graph, after, result)]


def _like(graph: Any, index: int, shape: list[int]) -> int:
    tensor = copy.copy(graph.tensors[index])
    tensor.name, tensor.shape, tensor.shapeSignature = b"tpu_%d" % len(graph.tensors), shape, None
    tensor.buffer = 0
    graph.tensors.append(tensor)
    return len(graph.tensors) - 1


def _reshape(model: Any, graph: Any, source: int, result: int) -> Any:
    sizes = np.array(graph.tensors[result].shape, np.int32)
    content, shape = schema.BufferT(), schema.TensorT()
    content.data = sizes.view(np.uint8)
    shape.name, shape.type, shape.shape = (
        b"tpu_%d" % len(graph.tensors),
        schema.TensorType.INT32,
        [len(sizes)],
    )
    shape.buffer = len(model.buffers)
    model.buffers.append(content)
    graph.tensors.append(shape)
    return _operator(model, "RESHAPE", 1, [source, len(graph.tensors) - 1], result)


def _operator(model: Any, name: str, version: int, inputs: list[int], output: int) -> Any:
    number, operator = getattr(schema.BuiltinOperator, name), schema.OperatorT()
    listed = [
        (max(code.builtinCode, code.deprecatedBuiltinCode), code.version) for code in model.operatorCodes
    ]
    if (number, version) not in listed:
        code = schema.OperatorCodeT()
        code.builtinCode, code.deprecatedBuiltinCode, code.version = number, number, version
        model.operatorCodes.append(code)
        listed.append((number, version))
    operator.opcodeIndex, operator.inputs, operator.outputs = (
        listed.index((number, version)),
        inputs,
        [output],
    )
    return operator
