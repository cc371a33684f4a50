"""The Keras training loop that the papers' models share."""

from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from tqdm import trange

from edge.body import Floats

_SCORED_AT_ONCE = 256

Epoch = Callable[[], tuple[Floats, Floats]]
"""Gives the inputs and targets of one epoch, augmented afresh if it likes."""


def fit(
    model: keras.Model,
    epoch: Epoch,
    loss: Callable[[Any, Any], Any],
    *,
    epochs: int,
    batch: int,
    learning_rate: float,
    anneal: bool = False,
    validation: tuple[Floats, Callable[[Floats], float]] | None = None,
    patience: int = 0,
) -> list[float]:
    """Trains with Adam, and returns each epoch's loss. A `patience` stops it so long after the least.

    `validation` is inputs, and a function of their outputs that stands for the loss. The model then ends
    on the weights of its best epoch.
    """
    optimizer = keras.optimizers.Adam(learning_rate)
    optimizer.build(model.trainable_variables)

    @tf.function(autograph=False)
    def step(inputs: Any, targets: Any) -> Any:
        with tf.GradientTape() as tape:
            value = tf.reduce_mean(loss(targets, model(inputs, training=True)))
        optimizer.apply(tape.gradient(value, model.trainable_variables), model.trainable_variables)
        return value

    infer = tf.function(lambda inputs: model(inputs, training=False), autograph=False)
    history: list[float] = []
    best_weights = None
    with trange(epochs, desc=model.name, unit="epoch", leave=False, mininterval=1) as progress:
        for number in progress:
            if anneal:
                optimizer.learning_rate = learning_rate * (1 + np.cos(np.pi * number / epochs)) / 2
            inputs, targets = (np.asarray(part, np.float32) for part in epoch())
            losses = [step(inputs[rows], targets[rows]) for rows in _batches(len(inputs), batch)]
            if validation is not None:
                losses = [validation[1](_in_batches(infer, validation[0]))]
            history.append(float(np.mean(losses)))
            progress.set_postfix(loss=history[-1], refresh=False)
            since_best = number - int(np.argmin(history))
            if validation is not None and not since_best:
                best_weights = model.get_weights()
            if patience and since_best >= patience:
                break
    if best_weights is not None:
        model.set_weights(best_weights)
    return history


def outputs(model: keras.Model, inputs: Floats) -> Floats:
    """The float model's output for each window."""
    return _in_batches(lambda batch: model(batch, training=False), inputs)


def _in_batches(function: Callable[[Floats], Any], inputs: Floats) -> Floats:
    batches = np.array_split(inputs, len(inputs) // _SCORED_AT_ONCE + 1)
    return np.concatenate([function(batch) for batch in batches])


def _batches(count: int, size: int) -> Iterator[Any]:
    # The last batch is topped up from the first: a second shape would trace the whole graph again.
    order = np.resize(np.random.permutation(count), -(-count // size) * size)
    yield from order.reshape(-1, size)
