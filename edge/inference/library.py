"""Finds the TFLite runtime that is installed."""

import contextlib
import importlib
from types import ModuleType

from edge.errors import SoftfallError

# tflite-runtime is only ever there because its extra was asked for, so it goes first.
_RUNTIMES = ("tflite_runtime.interpreter", "ai_edge_litert.interpreter")


def runtime() -> ModuleType:
    for name in _RUNTIMES:
        with contextlib.suppress(ModuleNotFoundError):
            return importlib.import_module(name)
    raise SoftfallError("no TFLite runtime is installed: pip install ai-edge-litert")
