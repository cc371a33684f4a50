"""Finds a TFLite runtime and opens a model in it."""

import contextlib
import os
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from edge.errors import SoftfallError
from edge.inference.coral import COMPILED_OPERATOR, proven_delegate
from edge.inference.library import runtime

ACCELERATORS = ("edgetpu",)
_announced = False


def open_interpreter(flatbuffer: bytes, accelerator: str | None = None) -> Any:
    """Returns an interpreter with its tensors allocated, on one thread."""
    module = runtime()
    delegates = [] if accelerator is None else [_load_delegate(module, accelerator, flatbuffer)]
    try:
        with _without_banner():
            interpreter = module.Interpreter(
                model_content=flatbuffer, experimental_delegates=delegates, num_threads=1
            )
            interpreter.allocate_tensors()
    except (ValueError, RuntimeError) as error:
        if COMPILED_OPERATOR in str(error):
            raise SoftfallError("this model was compiled for a Coral: add --accelerator edgetpu") from error
        raise SoftfallError(
            f"the TFLite runtime refused the model: {' '.join(str(error).split())}"
        ) from error
    return interpreter


def _load_delegate(module: ModuleType, accelerator: str, flatbuffer: bytes) -> Any:
    if accelerator not in ACCELERATORS:
        raise SoftfallError(f"unknown accelerator {accelerator!r}; choose from {', '.join(ACCELERATORS)}")
    return proven_delegate(module, flatbuffer)


@contextlib.contextmanager
def _without_banner() -> Iterator[None]:
    """Hides the line that the runtime's C code prints for its first model; real failures are exceptions."""
    global _announced
    if _announced:
        yield
        return
    _announced = True
    with native_stderr_hidden():
        yield


@contextlib.contextmanager
def native_stderr_hidden() -> Iterator[None]:
    """Discards what is written straight to descriptor 2, which replacing `sys.stderr` cannot reach."""
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
