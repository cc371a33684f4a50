"""The Edge TPU's delegate, tried in a child first: a libedgetpu that does not match the runtime crashes.

As a program, it takes a model on standard input, runs it once, and prints why that failed.
"""

import base64
import signal
import subprocess
import sys
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import Any

from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from edge.inference.library import runtime

COMPILED_OPERATOR = "edgetpu-custom-op"
_LIBRARY = "libedgetpu.so.1"
_CPU_MODEL = "cpu_model"
_LARGEST_TWIN = 2_500_000  # a bundle's metadata holds 4 MiB
_TIMEOUT_S = 60


def with_cpu_twin(bundle: Bundle, compiled: bytes) -> Bundle:
    """The compiled model takes the place of the bundle's own, which is kept for a day without the TPU."""
    twin = base64.b64encode(bundle.flatbuffer).decode() if len(bundle.flatbuffer) < _LARGEST_TWIN else ""
    return replace(bundle, flatbuffer=compiled, settings={**bundle.settings, _CPU_MODEL: twin})


def for_cpu(bundle: Bundle) -> Bundle | None:
    """None for a compiled bundle that has no twin."""
    if not _is_compiled(bundle.flatbuffer):
        return bundle
    twin = bundle.settings.get(_CPU_MODEL)
    return replace(bundle, flatbuffer=base64.b64decode(twin)) if twin else None


def proven_delegate(runtime: ModuleType, flatbuffer: bytes) -> Any:
    if failure := _failure(flatbuffer if _is_compiled(flatbuffer) else b""):
        raise SoftfallError(failure)
    return _delegate(runtime)


def _is_compiled(flatbuffer: bytes) -> bool:
    return COMPILED_OPERATOR.encode() in flatbuffer


@cache
def _failure(flatbuffer: bytes) -> str:
    command = [sys.executable, "-m", __name__]
    try:
        child = subprocess.run(command, input=flatbuffer, capture_output=True, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        return f"the Edge TPU did not answer in {_TIMEOUT_S} s"
    if child.returncode < 0:
        name = signal.Signals(-child.returncode).name
        return f"{_LIBRARY} crashed ({name}); install a libedgetpu that was built for this TFLite runtime"
    return child.stderr.decode(errors="replace").strip().rpartition("\n")[2] if child.returncode else ""


def _delegate(runtime: ModuleType) -> Any:
    import ctypes

    try:
        # Tried apart, because the runtime's half-built delegate prints a traceback when it is collected.
        ctypes.CDLL(_LIBRARY)
    except OSError as error:
        raise SoftfallError(
            f"the Edge TPU library {_LIBRARY} is not installed; install a libedgetpu built for "
            "this TFLite runtime, or leave out --accelerator"
        ) from error
    try:
        return runtime.load_delegate(_LIBRARY)
    except ValueError as error:
        raise SoftfallError("no Edge TPU answered; check its cable and this user's access to it") from error


def _try(flatbuffer: bytes) -> str | None:
    try:
        delegate = _delegate(runtime())
        if flatbuffer:
            interpreter = runtime().Interpreter(model_content=flatbuffer, experimental_delegates=[delegate])
            interpreter.allocate_tensors()
            interpreter.invoke()
    except (SoftfallError, ValueError, RuntimeError) as error:
        return " ".join(str(error).split())
    return None


if __name__ == "__main__":
    sys.exit(_try(sys.stdin.buffer.read()))
