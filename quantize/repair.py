"""Mends two faults in what the converter makes. Neither repair changes an output."""

import copy
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from quantize.graph import operator_name, packed


def repaired(tflite: bytes) -> bytes:
    model = schema.ModelT.InitFromPackedBuf(tflite, 0)
    graph = model.subgraphs[0]
    graph.operators = graph.operators or []
    if not _quantise_splits(model, graph) + _add_biases(model, graph):
        return tflite
    return packed(model)


def _quantise_splits(model: Any, graph: Any) -> int:
    """Makes each float SPLIT of an int8 tensor an int8 one, and returns how many there were.

    With a zero first state, an unrolled LSTM never reads its first forget gate. That gate gets no
    calibrated range, and the converter then keeps the whole split of the four gates in float.
    """

    def readers(tensors: Any) -> list[Any]:
        return [operator for operator in graph.operators if {*operator.inputs} & {*tensors}]

    mended = 0
    for source in _named(model, graph, "DEQUANTIZE"):
        if [operator_name(model, operator) for operator in readers(source.outputs)] != ["SPLIT"]:
            continue
        [split] = readers(source.outputs)
        if any(operator_name(model, operator) != "QUANTIZE" for operator in readers(split.outputs)):
            continue
        whole = graph.tensors[source.inputs[0]]
        for index in (*source.outputs, *split.outputs):
            graph.tensors[index].type, graph.tensors[index].quantization = whole.type, whole.quantization
        split.inputs = [split.inputs[0], source.inputs[0]]
        graph.operators.remove(source)
        mended += 1
    return mended


def _add_biases(model: Any, graph: Any) -> int:
    """Gives a bias of zeros to each dense layer that has none: tflite-runtime on aarch64 crashes without."""
    mended = 0
    for dense in _named(model, graph, "FULLY_CONNECTED"):
        source, kernel = (graph.tensors[index] for index in dense.inputs[:2])
        if max(dense.inputs[2:], default=-1) >= 0 or kernel.type != schema.TensorType.INT8:
            continue
        zeros, bias = schema.BufferT(), schema.TensorT()
        zeros.data = np.zeros(kernel.shape[0], np.int32).view(np.uint8)
        bias.name, bias.type, bias.shape = b"zero_bias", schema.TensorType.INT32, kernel.shape[:1]
        bias.buffer, bias.quantization = len(model.buffers), copy.copy(kernel.quantization)
        bias.quantization.scale = kernel.quantization.scale * source.quantization.scale[0]
        dense.inputs = [*dense.inputs[:2], len(graph.tensors)]
        model.buffers.append(zeros)
        graph.tensors.append(bias)
        mended += 1
    return mended


def _named(model: Any, graph: Any, name: str) -> list[Any]:
    return [operator for operator in graph.operators if operator_name(model, operator) == name]
