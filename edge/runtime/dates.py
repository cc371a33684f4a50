"""What is known of the date. A Pi has no clock: it goes on from its last shutdown, until it is set."""

import os
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from edge.events import Event

_SET_BY_NETWORK = "/run/systemd/timesync/synchronized"  # systemd-timesyncd makes it, until the next boot


def stamp(monotonic: float) -> Event:
    """The fields that say when something happened at that time on `time.monotonic`."""
    wall = datetime.fromtimestamp(time.time() - (time.monotonic() - monotonic), UTC)
    return {
        "monotonic": round(monotonic, 6),
        "time": wall.isoformat(timespec="milliseconds"),
        "boot": boot_id(),
        "clock_set": clock_is_set(),
    }


def age_of(stamped: Event) -> float | None:
    """Seconds since then, if that can be known."""
    if stamped.get("boot") == boot_id() != "":
        return time.monotonic() - float(stamped["monotonic"])
    if stamped.get("clock_set") and clock_is_set():
        return time.time() - datetime.fromisoformat(stamped["time"]).timestamp()
    return None


def clock_is_set() -> bool:
    return not _is_a_pi() or os.path.exists(_SET_BY_NETWORK)


@cache
def boot_id() -> str:
    return _text_of("/proc/sys/kernel/random/boot_id")[:8]


@cache
def _is_a_pi() -> bool:
    return "Raspberry Pi" in _text_of("/proc/device-tree/model")


def _text_of(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""
