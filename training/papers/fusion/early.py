"""`early-fusion`: one small network reads every sensor, and averages what it finds over a few strides."""

import keras
from keras import layers

from edge.body import Floats
from quantize.build import scale_inputs
from training.papers.fusion.data import Windows
from training.papers.fusion.learning import Plan, describe, fit_classes
from training.papers.shared.clinical import float_and_int8

NAME = "early-fusion"
_FILTERS = 32
_KERNELS_AND_STRIDES = ((7, 2), (5, 2), (5, 1))
_DROPOUT = 0.3


def fit(training: Windows, plan: Plan) -> keras.Model:
    return _train(training, plan)[0]


def run_fold(
    training: Windows, test: Windows, plan: Plan, quantise: bool
) -> tuple[dict[str, Floats], list[int]]:
    """As `learning.run_fold`. There are no variants, so it always quantises."""
    model, epochs = _train(training, plan)
    forms = float_and_int8(model, describe(training, plan), training.values, test.values)
    return {name: forms[name][0][:, 1] for name in ("int8", "float")}, [epochs]


def _train(training: Windows, plan: Plan) -> tuple[keras.Model, int]:
    window = keras.Input(training.values.shape[1:])
    x = layers.AveragePooling1D(2)(window)
    for kernel, stride in _KERNELS_AND_STRIDES:
        x = layers.Conv1D(_FILTERS, kernel, stride, padding="same", activation="relu")(x)
    x = layers.Dropout(_DROPOUT)(layers.GlobalAveragePooling1D()(x))
    model = keras.Model(window, layers.Dense(2, activation="softmax")(x), name="early_fusion")
    inputs = scale_inputs(describe(training, plan), training.values)[0]
    return model, fit_classes(model, inputs, training, plan)
