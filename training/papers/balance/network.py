"""The self-attention encoder, its training on five views of a window, and its form for the device."""

from typing import Any

import keras
import numpy as np
from keras import layers, ops

from edge.body import AXES
from edge.reports.assessment.balance import RATE_HZ, SIDE, WINDOW
from training.papers.shared.plain import Linear, band_filters

VIEWS = 5
_IMAGE = (SIDE, SIDE, len(AXES))
_KEY_CHANNELS = 8


@keras.saving.register_keras_serializable("softfall")
class SelfAttention(layers.Layer):
    """Returns the mean over time of `input + gamma * attended values`, and each instant's weight.

    An instant's weight is the attention it gets, averaged over all queries, so a window's weights sum to 1.
    A `query_step` above 1 estimates that mean from fewer queries, which makes training far quicker.
    """

    def __init__(self, kernel: int, **options: Any) -> None:
        super().__init__(**options)
        self.kernel = kernel
        self.query = layers.Conv2D(_KEY_CHANNELS, kernel, padding="same")
        self.key = layers.Conv2D(_KEY_CHANNELS, kernel, padding="same")
        self.value = layers.Conv2D(len(AXES), kernel, padding="same")
        self.gamma = self.add_weight(shape=(), initializer="zeros", name="gamma")

    def build(self, shape: Any) -> None:
        for convolution in (self.query, self.key, self.value):
            convolution.build(shape)

    def call(self, image: Any, query_step: int = 1) -> tuple[Any, Any]:
        query, key, value = (_instants(part(image)) for part in (self.query, self.key, self.value))
        if query_step > 1:
            query = query[:, ::query_step]
        attention = ops.softmax(ops.matmul(query, ops.transpose(key, (0, 2, 1))))
        weights = ops.mean(attention, axis=1, keepdims=True)
        # Averaging the queries first gives the same mean for a 400th of the products.
        attended = ops.matmul(weights, value)[:, 0]
        return ops.mean(_instants(image), axis=1) + self.gamma * attended, weights[:, 0]

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "kernel": self.kernel}


class BalanceNetwork(keras.Model):
    """Takes the original and its four augmented views; returns the score, and the codes' distance."""

    def __init__(self, kernel: int, query_step: int, rectified: bool = False) -> None:
        super().__init__(name="balance")
        self.query_step = query_step
        self.first = layers.Activation(ops.abs) if rectified else layers.Identity()
        self.encoder = SelfAttention(kernel)
        self.regression = layers.Dense(1)

    def call(self, views: Any) -> Any:
        codes, _ = self.encoder(ops.reshape(self.first(views), (-1, *_IMAGE)), query_step=self.query_step)
        codes = ops.reshape(codes, (-1, VIEWS, len(AXES)))
        # Every pair is a positive one, so the contrastive loss is the Euclidean distance alone.
        squared = ops.sum(ops.square(codes[:, 1:] - codes[:, :1]), axis=-1)
        distance = ops.mean(ops.sqrt(squared + keras.config.epsilon()), axis=1)
        return self.regression(ops.reshape(codes, (-1, VIEWS * len(AXES))))[:, 0], distance

    def for_device(self, score_mean: float, score_spread: float) -> keras.Model:
        """One image in; the score in points, and the weights, out. The original stands in for all views."""
        image = keras.Input(_IMAGE)
        code, weights = self.encoder(self.first(image))
        head = layers.Dense(1)
        score = head(code)
        kernel, bias = self.regression.get_weights()
        summed = kernel.reshape(VIEWS, len(AXES), 1).sum(axis=0)
        head.set_weights([summed * score_spread, bias * score_spread + score_mean])
        return keras.Model(image, [score, weights], name="balance_attention")


def with_spread_score(attention: keras.Model, score: Linear) -> keras.Model:
    """The marks of a model `for_device`, beside a score from the window's `spreads`."""
    image, axes, filters = keras.Input(_IMAGE), len(AXES), band_filters(RATE_HZ)
    rows = _instants(image)
    bands = layers.Conv1D(len(filters) * axes, filters.shape[1], padding="same", use_bias=False)
    head = layers.Dense(1)
    result = head(ops.mean(ops.abs(bands(rows - ops.mean(rows, axis=1, keepdims=True))), axis=1))
    bands.set_weights([np.kron(filters.T[:, None], np.eye(axes))])
    head.set_weights([score.weights[:, None], np.array([score.bias])])
    return keras.Model(image, [result, attention(image)[1]], name="balance_spread")


def loss(contrast: float, scores: Any, outputs: Any) -> Any:
    estimates, distance = outputs
    return ops.abs(estimates - scores) + contrast * distance


def _instants(image: Any) -> Any:
    return ops.reshape(image, (-1, WINDOW, image.shape[-1]))
