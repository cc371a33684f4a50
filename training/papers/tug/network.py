"""The sparse stacked autoencoder: each layer learnt alone without labels, then a softmax on top.

Leave-one-out trains hundreds of these on a few dozen images each. So training works on plain lists of
weights, in graphs that are compiled once and serve every fold; `fit` would spend its time compiling.
"""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers
from numpy.typing import NDArray

from edge.body import Floats

Weights = list[Any]
"""Kernel, bias, kernel, bias and so on."""

_L2 = (0.004, 0.002)
_MEAN_ACTIVATION = (0.015, 0.01)
_SPARSITY_WEIGHT = 4.0
_SOFTMAX_RATE = 0.1
_FINE_TUNING_RATE = 0.001


def train_autoencoder(
    inputs: Floats, units: int, depth: int, steps: int, pixels: Floats
) -> tuple[Weights, Weights]:
    """Returns the encoder and decoder of the first (`depth` 0) or second layer.

    The error is weighed as if the inputs varied as much as the `pixels` do. Sparse codes vary so little that
    they would cost less to ignore than the penalties do, and the second layer would learn only their mean.
    """
    emphasis = pixels.var(axis=0).sum() / max(inputs.var(axis=0).sum(), 1e-9)
    width, mean = inputs.shape[1], inputs.mean(axis=0)
    kernel = _random_kernel(width, units)
    # Starting at the wanted activation and at the mean input spares most of the steps.
    bias = _logit(np.full(units, _MEAN_ACTIVATION[depth])) - mean @ kernel
    start = [kernel, bias, _random_kernel(units, width), _logit(mean)]
    # Adam moves every weight by a like step, so a unit with many inputs needs a smaller one.
    rate = min(0.03, 5 / width)
    weights = _minimise(
        _sparse_cost, start, [inputs, emphasis, _L2[depth], _MEAN_ACTIVATION[depth]], rate, steps
    )
    return weights[:2], weights[2:]


def train_classifier(images: Floats, at_risk: NDArray[np.bool_], units: Sequence[int], steps: int) -> Any:
    """Returns a Keras model from an image to the probabilities of no risk and of risk."""
    pixels = codes = images.reshape(len(images), -1)
    truth = np.eye(2)[at_risk.astype(int)]
    encoders: Weights = []
    for depth, size in enumerate(units):
        encoder, _ = train_autoencoder(codes, size, depth, steps, pixels)
        encoders += encoder
        codes = np.asarray(through(encoder, codes))
    start = [_random_kernel(units[-1], 2), np.zeros(2)]
    softmax = _minimise(_cross_entropy, start, [codes, truth], _SOFTMAX_RATE, steps)
    weights = _minimise(_cross_entropy, encoders + softmax, [pixels, truth], _FINE_TUNING_RATE, steps // 2)

    hidden = [layers.Dense(size, activation="sigmoid") for size in units]
    stack = [keras.Input(images.shape[1:]), layers.Flatten(), *hidden, layers.Dense(2, activation="softmax")]
    model = keras.Sequential(stack, name="tug_autoencoder")
    model.set_weights(weights)
    return model


def through(weights: Weights, values: Any) -> Any:
    """Passes values through sigmoid layers."""
    for kernel, bias in zip(weights[::2], weights[1::2], strict=True):
        values = tf.sigmoid(tf.matmul(values, kernel) + bias)
    return values


def squared_error(inputs: Any, reconstruction: Any) -> Any:
    """Summed over pixels and averaged over images, as MATLAB's autoencoder has it."""
    return tf.reduce_mean(tf.reduce_sum(tf.square(reconstruction - inputs), axis=1))


def _sparse_cost(weights: Weights, inputs: Any, emphasis: Any, l2: Any, wanted: Any) -> Any:
    code = through(weights[:2], inputs)
    mean = tf.clip_by_value(tf.reduce_mean(code, axis=0), 1e-6, 1 - 1e-6)
    divergence = wanted * tf.math.log(wanted / mean) + (1 - wanted) * tf.math.log((1 - wanted) / (1 - mean))
    decay = tf.nn.l2_loss(weights[0]) + tf.nn.l2_loss(weights[2])
    error = squared_error(inputs, through(weights[2:], code))
    return emphasis * error + l2 * decay + _SPARSITY_WEIGHT * tf.reduce_sum(divergence)


def _cross_entropy(weights: Weights, inputs: Any, truth: Any) -> Any:
    logits = tf.matmul(through(weights[:-2], inputs), weights[-2]) + weights[-1]
    return tf.reduce_mean(tf.nn.softmax_cross_entropy_with_logits(truth, logits))


def _minimise(cost: Callable[..., Any], start: Weights, data: list[Any], rate: float, steps: int) -> Weights:
    """Full-batch Adam."""
    weights, given = ([tf.constant(np.asarray(item, np.float32)) for item in part] for part in (start, data))
    state = [(weight, tf.zeros_like(weight), tf.zeros_like(weight)) for weight in weights]
    for step in range(1, steps + 1):
        unbiased = rate * np.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        state = _adam_step(cost, state, given, tf.constant(unbiased, tf.float32))
    return [weight.numpy() for weight, _, _ in state]


@tf.function(autograph=False, jit_compile=True)
def _adam_step(cost: Callable[..., Any], state: list[Any], data: list[Any], rate: Any) -> list[Any]:
    weights = [weight for weight, _, _ in state]
    stepped = []
    for (weight, mean, square), slope in zip(state, tf.gradients(cost(weights, *data), weights), strict=True):
        mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
        stepped.append((weight - rate * mean / (tf.sqrt(square) + 1e-7), mean, square))
    return stepped


def _random_kernel(inputs: int, outputs: int) -> Floats:
    return np.asarray(keras.initializers.GlorotUniform()((inputs, outputs)))


def _logit(share: Floats) -> Floats:
    share = share.clip(0.001, 0.999)
    return np.log(share / (1 - share))
