"""Finds the layer that keeps a model from becoming int8, and names what to use in its place."""

from typing import Any

import keras
import numpy as np

from edge.errors import SoftfallError
from quantize.convert import freeze, to_int8
from quantize.graph import require_int8

_SMOOTH_RELU = "relu, leaky_relu or hard_swish"
_REPLACEMENTS = {
    "LayerNormalization": "training.papers.transformer.network.Int8LayerNorm, or BatchNormalization",
    "GroupNormalization": "BatchNormalization",
    **dict.fromkeys(("ELU", "elu", "selu", "celu", "softplus", "mish"), _SMOOTH_RELU),
    "softsign": "tanh",
}
_WINDOWS = 16


def require_int8_layers(model: Any) -> None:
    """Needs no training or data, so it can run first."""
    if (failure := _failure(model)) is None:
        return
    found, tried = [], set()
    for layer in model._flatten_layers(include_self=False):
        activation = getattr(getattr(layer, "activation", None), "__name__", "linear")
        kind = type(layer).__name__ + f" with {activation}" * (activation != "linear")
        if (
            isinstance(layer, keras.Model | keras.layers.InputLayer)
            or kind in tried
            or not layer._inbound_nodes
        ):
            continue
        tried.add(kind)
        if isinstance(given := layer._inbound_nodes[0].input_tensors, list) and len(given) == 1:
            alone = keras.Input(given[0].shape[1:])
            if _failure(keras.Model(alone, layer(alone))):
                use = _REPLACEMENTS.get(type(layer).__name__) or _REPLACEMENTS.get(activation)
                found.append(f"layer {layer.name} ({kind}) cannot become int8" + f"; use {use}" * bool(use))
    raise SoftfallError(". ".join(found) or failure)


def _failure(model: Any) -> str | None:
    rng = np.random.default_rng(0)
    windows = [rng.normal(size=(_WINDOWS, *each.shape[1:])).astype(np.float32) for each in model.inputs]
    frozen = freeze(model)
    try:
        require_int8(to_int8(frozen, windows))
    except SoftfallError as error:
        return str(error)
    return None
