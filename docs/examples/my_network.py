"""A network of your own, for `edge-train train --network docs/examples/my_network.py:build`."""

import keras


def build(shape: tuple[int, int]) -> keras.Model:
    """It takes frames by values, already scaled, and gives one logit."""
    layers = keras.layers
    return keras.Sequential(
        [keras.Input(shape), layers.Conv1D(16, 3, activation="relu"), layers.Flatten(), layers.Dense(1)]
    )
