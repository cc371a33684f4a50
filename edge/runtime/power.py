"""The Pi's under-voltage alarm. A supply that sags corrupts cards and drops Bluetooth links."""

import threading
import time
from contextlib import suppress
from math import inf
from pathlib import Path

from edge.runtime.worker import Warn

UNDER_VOLTAGE = "the Pi's power supply has dropped too low"
_LOOK_EVERY_S = 1.0  # the kernel holds each alarm for 2 s
_REMEMBERED_S = 600.0  # a sag is brief, and whoever looks later should hear of it


def under_voltage(root: Path = Path("/")) -> bool | None:
    """None where that cannot be known. The Zero range has the file, but no detector behind it."""
    with suppress(OSError):
        if "Zero" in (root / "proc/device-tree/model").read_text(errors="replace"):
            return None
    for name in root.glob("sys/class/hwmon/*/name"):
        with suppress(OSError):
            if name.read_text().strip() == "rpi_volt":
                return name.with_name("in0_lcrit_alarm").read_text().strip() != "0"
    return None


class PowerWatch:
    """Looks from a thread of its own, on a computer that has the alarm."""

    def __init__(self, warn: Warn, root: Path = Path("/")) -> None:
        self._warn, self._root, self._last_sag = warn, root, -inf
        self._closed = threading.Event()
        if under_voltage(root) is not None:
            threading.Thread(target=self._watch, name="power", daemon=True).start()

    @property
    def problems(self) -> list[str]:
        return [UNDER_VOLTAGE] * (time.monotonic() - self._last_sag < _REMEMBERED_S)

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            if under_voltage(self._root):
                if not self.problems:
                    self._warn(UNDER_VOLTAGE)
                self._last_sag = time.monotonic()
