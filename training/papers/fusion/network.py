"""One sensor's branch in each of the paper's variants, and the head that fuses two branches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import keras
from keras import layers, ops

FILTERS = 64
KERNEL = 7
DROPOUT = 0.5
_ECA_KERNEL = 3
_BOTTLENECK = 16


@dataclass(frozen=True)
class Architecture:
    attention: str = "isa-eca"
    convolutions: int = 4
    pooling: bool = True
    recurrent: str = "bilstm"
    recurrent_layers: int = 1
    recurrent_units: int = 64
    hidden_units: int = 512


VARIANTS: dict[str, dict[str, Any]] = {
    "no-attention": {"attention": "none"},
    "no-pooling": {"attention": "none", "pooling": False},
    "eca": {"attention": "eca"},
    "cbam": {"attention": "cbam"},
    "bam": {"attention": "bam"},
    "cnn": {"attention": "none", "pooling": False, "recurrent_layers": 0},
    "lstm": {"convolutions": 0, "recurrent": "lstm"},
    "gru": {"convolutions": 0, "recurrent": "gru"},
    "cnn-lstm": {"attention": "none", "pooling": False, "recurrent": "lstm"},
}
"""The paper's comparisons, as changes to `Architecture`."""


def build_branch(length: int, channels: int, shape: Architecture, *, unroll: bool) -> keras.Model:
    """Window to features. Train it looped, which starts sooner; only the unrolled form converts to int8."""
    x = window = keras.Input((length, channels))
    for number in range(1, shape.convolutions + 1):
        x = layers.Conv1D(FILTERS, KERNEL, padding="same", activation="relu")(x)
        if number % 2 == 0 or number == shape.convolutions:
            if shape.pooling:
                x = layers.MaxPooling1D(2)(x)
            x = _ATTENTION[shape.attention](x)
    for remaining in reversed(range(shape.recurrent_layers)):
        cell = layers.GRU if shape.recurrent == "gru" else layers.LSTM
        recurrent = cell(shape.recurrent_units, return_sequences=remaining > 0, unroll=unroll)
        x = (layers.Bidirectional(recurrent) if shape.recurrent == "bilstm" else recurrent)(x)
    x = layers.Dropout(DROPOUT)(layers.Flatten()(x))
    return keras.Model(window, layers.Dense(shape.hidden_units, activation="relu")(x))


@keras.saving.register_keras_serializable("softfall")
class FeatureWeights(layers.Layer):
    """The paper's beta: one learnt weight for each feature of the joined branches."""

    def build(self, shape: Any) -> None:
        self.beta = self.add_weight(shape=(shape[-1],), initializer="ones", name="beta")

    def call(self, features: Any) -> Any:
        return features * self.beta


def build_head(features: int, *, adaptive: bool) -> keras.Model:
    """Features to the probabilities of low and high risk."""
    weighting = [FeatureWeights()] if adaptive else []
    classes = layers.Dense(2, activation="softmax")
    return keras.Sequential([keras.Input((features,)), layers.Dropout(DROPOUT), *weighting, classes])


def join(branches: Sequence[keras.Model], head: keras.Model) -> keras.Model:
    """One model whose input holds the branches' channels side by side."""
    widths = [branch.input_shape[-1] for branch in branches]
    window = keras.Input((branches[0].input_shape[1], sum(widths)))
    parts = [window[:, :, : widths[0]], window[:, :, widths[0] :]]
    features = [branch(part) for branch, part in zip(branches, parts, strict=True)]
    return keras.Model(window, head(layers.Concatenate()(features)), name="dual_fusion")


def _eca(x: Any) -> Any:
    means = layers.Reshape((FILTERS, 1))(layers.GlobalAveragePooling1D()(x))
    gate = layers.Conv1D(1, _ECA_KERNEL, padding="same", use_bias=False, activation="sigmoid")(means)
    return x * layers.Reshape((1, FILTERS))(gate)


def _spatial(x: Any) -> Any:
    pooled = layers.Concatenate()([ops.mean(x, axis=-1, keepdims=True), ops.max(x, axis=-1, keepdims=True)])
    return x * layers.Conv1D(1, KERNEL, padding="same", activation="sigmoid")(pooled)


def _channel_mlp() -> keras.Model:
    return keras.Sequential([layers.Dense(FILTERS // _BOTTLENECK, activation="relu"), layers.Dense(FILTERS)])


def _cbam(x: Any) -> Any:
    shared = _channel_mlp()
    gate = shared(ops.mean(x, axis=1, keepdims=True)) + shared(ops.max(x, axis=1, keepdims=True))
    return _spatial(x * ops.sigmoid(gate))


def _bam(x: Any) -> Any:
    where = layers.Conv1D(FILTERS // _BOTTLENECK, 1, activation="relu")(x)
    for _ in range(2):
        where = layers.Conv1D(FILTERS // _BOTTLENECK, 3, dilation_rate=4, padding="same", activation="relu")(
            where
        )
    which = _channel_mlp()(ops.mean(x, axis=1, keepdims=True))
    return x + x * ops.sigmoid(which + layers.Conv1D(1, 1)(where))


_ATTENTION = {
    "none": lambda x: x,
    "eca": _eca,
    "isa-eca": lambda x: _spatial(_eca(x)),
    "cbam": _cbam,
    "bam": _bam,
}
