"""Quantisation-aware training, for a network that would otherwise learn from finer detail than int8 keeps."""

from typing import Any

import keras
import tensorflow as tf
from keras import ops


@keras.saving.register_keras_serializable("softfall")
class Rounding(keras.layers.Layer):
    """In training, rounds as int8 will. Otherwise it does nothing, and the converter never sees it.

    The range is the batch's own, so the steps move from batch to batch and no one grid is learnt.
    """

    def call(self, x: Any, training: bool = False) -> Any:
        if not training:
            return x
        fixed = ops.stop_gradient(x)
        low, high = ops.minimum(ops.min(fixed), 0.0), ops.maximum(ops.max(fixed), 1e-3)
        return tf.quantization.fake_quant_with_min_max_vars(x, low, high)
