"""The transformer encoder, of layers that convert fully to int8, and the CNN-LSTM it is set against."""

import math
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers, ops

BLOCKS = 3


@dataclass(frozen=True)
class Sizes:
    """The paper gives the number of blocks and dense layers, but none of these."""

    patch: int = 5
    """Samples to a token. int8 attention weights come in steps of 1/256, too coarse to share among 201."""
    width: int = 32
    heads: int = 2
    dropout: float = 0.1


@keras.saving.register_keras_serializable("softfall")
class Time2Vec(layers.Layer):
    """Adds to each token a learnt code of its time: one linear term, and sines (Kazemi et al., 2019)."""

    def build(self, shape: tuple[int, ...]) -> None:
        uniform = keras.initializers.RandomUniform
        self.frequency = self.add_weight((shape[-1],), uniform(-1.0, 1.0), name="frequency")
        self.phase = self.add_weight((shape[-1],), uniform(-1.0, 1.0), name="phase")

    def call(self, tokens: Any) -> Any:
        time = ops.linspace(-1.0, 1.0, tokens.shape[1])[:, None]
        angle = time * self.frequency + self.phase
        # The factor lets the sines start with up to four periods in a window.
        return tokens + ops.concatenate([angle[:, :1], ops.sin(4 * math.pi * angle[:, 1:])], axis=1)


@keras.saving.register_keras_serializable("softfall")
class Int8LayerNorm(layers.Layer):
    """Layer normalisation written as centring and an L2 norm.

    It is the same function, but TFLite has one int8 kernel for the L2 norm, whereas the stock layer's
    variance stays in float.
    """

    def build(self, shape: tuple[int, ...]) -> None:
        self.gain = self.add_weight((shape[-1],), "ones", name="gain")
        self.shift = self.add_weight((shape[-1],), "zeros", name="shift")

    def call(self, tokens: Any) -> Any:
        width = tokens.shape[-1]
        # Centred by a matrix: the converter would merge a subtraction into the norm, and miss the kernel.
        # The matrix is NumPy's, since the converter leaves a large `ops.eye` in the graph and gets it wrong.
        centred = ops.matmul(tokens, np.eye(width, dtype=np.float32) - 1 / width)
        return tf.math.l2_normalize(centred, axis=-1) * (self.gain * math.sqrt(width)) + self.shift


def transformer(steps: int, channels: int, sizes: Sizes, activation: str | None = "sigmoid") -> keras.Model:
    window = keras.Input((steps, channels))
    tokens = Time2Vec()(layers.Conv1D(sizes.width, sizes.patch, strides=sizes.patch, padding="same")(window))
    for _ in range(BLOCKS):
        tokens = _encoder_block(tokens, sizes)
    features = layers.GlobalAveragePooling1D()(tokens)
    for units in (2 * sizes.width, sizes.width):
        features = layers.Dense(units, "relu")(features)
    return keras.Model(window, layers.Dense(1, activation)(features), name="transformer")


def cnn_lstm(steps: int, channels: int, sizes: Sizes) -> keras.Model:
    window = features = keras.Input((steps, channels))
    for _ in range(4):
        features = layers.MaxPooling1D(2)(
            layers.Conv1D(sizes.width, 5, padding="same", activation="relu")(features)
        )
    features = layers.Dropout(sizes.dropout)(layers.LSTM(sizes.width, unroll=True)(features))
    return keras.Model(window, layers.Dense(1, "sigmoid")(features), name="cnn_lstm")


def _encoder_block(tokens: Any, sizes: Sizes) -> Any:
    attended = layers.MultiHeadAttention(sizes.heads, sizes.width // sizes.heads)(tokens, tokens)
    tokens = Int8LayerNorm()(tokens + layers.Dropout(sizes.dropout)(attended))
    fed = layers.Dense(sizes.width)(layers.Dense(2 * sizes.width, "relu")(tokens))
    return Int8LayerNorm()(tokens + layers.Dropout(sizes.dropout)(fed))
