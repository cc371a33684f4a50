"""Progress of long work, on stderr. Short work shows nothing."""

import sys
import time
from typing import Self

_QUIET_S = 2.0
_TERMINAL_EVERY_S, _LOG_EVERY_S = 0.25, 10.0


class Progress:
    def __init__(self, label: str) -> None:
        self._label = label
        self._due = time.monotonic() + _QUIET_S
        self._rewrites = sys.stderr.isatty()
        self._shown = False

    def show(self, share: float) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due, self._shown = now + (_TERMINAL_EVERY_S if self._rewrites else _LOG_EVERY_S), True
        # The cursor goes back to the start, so that any other output replaces the line.
        line = f"{self._label}: {min(share, 1):.0%}"
        print(f"\x1b[K{line}\r" if self._rewrites else f"{line}\n", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown and self._rewrites:
            print("\x1b[K", end="", file=sys.stderr, flush=True)
