"""Learning without labels, by filling in hidden stretches of a window.

The paper names no task, but takes its cue from BERT, which does the same with words.
"""

from typing import Any

import keras
import numpy as np
from keras import ops

from edge.body import Floats
from training.papers.shared.fitting import fit

_STRETCHES = 10
_HIDDEN_SHARE = 0.25
_SENSOR_AXES = 3


def pretrain(
    encoder: keras.Model, windows: Floats, *, epochs: int, batch: int, learning_rate: float
) -> list[float]:
    """Trains `encoder` in place on min-max scaled windows, and returns each epoch's loss."""
    mean, spread = windows.mean(axis=(0, 1)), windows.std(axis=(0, 1)) + 1e-6
    channels = windows.shape[-1]

    def epoch() -> tuple[Floats, Floats]:
        hidden = hidden_stretches(windows.shape)
        return np.where(hidden, mean, windows), np.concatenate([(windows - mean) / spread, hidden], axis=-1)

    def loss(targets: Any, guessed: Any) -> Any:
        # The absolute error, since impacts would swamp a squared one.
        return ops.abs(targets[..., :channels] - guessed) * targets[..., channels:] / _HIDDEN_SHARE

    steps = windows.shape[1]
    guesses = keras.layers.Dense(channels * steps // encoder.output_shape[1])
    filler = keras.Sequential([encoder, guesses, keras.layers.Reshape((steps, channels))], name="pretraining")
    return fit(filler, epoch, loss, epochs=epochs, batch=batch, learning_rate=learning_rate)


def hidden_stretches(shape: tuple[int, ...]) -> Floats:
    """Hides each accelerometer and gyro apart, so that one must be guessed from the others too."""
    count, steps, channels = shape
    coarse = np.random.random((count, _STRETCHES, -(-channels // _SENSOR_AXES))) < _HIDDEN_SHARE
    fine = coarse[:, np.arange(steps) * _STRETCHES // steps][..., np.arange(channels) // _SENSOR_AXES]
    return fine.astype(np.float32)
