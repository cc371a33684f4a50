"""A serial sensor that is only listened to cannot be asked for its speed, so it is found by ear."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle

from firmware_bridge.errors import BridgeError
from firmware_bridge.feed import SensorFeed
from firmware_bridge.links.connection import Connection
from firmware_bridge.links.sensor import Sensor

BAUDS = (9600, 115200, 230400, 57600, 38400, 19200, 460800, 921600)
LISTEN = 0.75
PATIENCE = 2.0


async def await_frames(
    sensor: Sensor, feed: SensorFeed, connection: Connection, advise: Callable[[str], None]
) -> None:
    """Returns once a frame is read or the port breaks. A speed that the user gave is never changed."""
    began, first, advised = time.monotonic(), connection.baud, False
    bauds = cycle([*(baud for baud in BAUDS if baud != first), first or BAUDS[0]])
    while not (await asyncio.wait([connection.broken], timeout=LISTEN))[0]:
        if feed.heard > began:
            if connection.baud != first:
                advise(f"{sensor.address} talks at {connection.baud} baud; set baud = {connection.baud}")
            return
        is_garbled = feed.decoder.rejected > 0
        if not advised and time.monotonic() - began > PATIENCE:
            advised = True
            found = f"sends no {feed.protocol.title} frames" if is_garbled else "is silent"
            advise(
                f"{sensor.address} {found} at {first} baud; check its power, its TX wire and its baud rate "
                "(--baud; 9600 is usual from the factory)"
            )
        if is_garbled and sensor.baud is None:
            feed.reconnect()
            with suppress(BridgeError):  # an adapter need not have every speed
                connection.set_baud(next(bauds))
