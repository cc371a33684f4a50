"""A freshly provisioned service has no sensors yet. It waits for them, and does not restart for ever."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

from edge.errors import SoftfallError
from edge.runtime.config import Config
from edge.runtime.systemd import Notifier

_LOOK_EVERY_S = 0.5
_WORDS = "no sensor is configured; waiting for 'edge-ctl scan'"


def wait_for_sensors(config: Config, reload: Callable[[], Config], notifier: Notifier) -> Config:
    if not config.sensors:
        notifier.send(f"READY=1\nSTATUS=disarmed {_WORDS}")
        print(f"edge-run: {_WORDS}", file=sys.stderr)
    while not config.sensors:
        time.sleep(_LOOK_EVERY_S)
        notifier.keep_alive(time.monotonic())
        with suppress(SoftfallError):  # someone is in the middle of editing it
            config = reload()
    return config
