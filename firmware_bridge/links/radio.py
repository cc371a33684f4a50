"""Shares one Bluetooth adapter: one scan listens for every missing sensor, and one is called at a time."""

from __future__ import annotations

import asyncio
import math
import re
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from firmware_bridge.links.bluez import CALL_TIMEOUT, bluetooth_step, bluez_options, with_power

BLUEZ_CONFIG = Path("/etc/bluetooth/main.conf")
# A scan reports each sensor once, so it is started afresh this often.
ROUND = 1.5
# The kernel scans flat out unless BlueZ's settings thin it. That starves live links, so then the scan rests.
SHORT_ROUND, REST = 0.45, 0.75
STILL_THERE = 2.0  # for how long an advertisement is good
ANSWER_TIME = 0.7  # a call that takes longer may have to give way
_NO_SIGNAL = -127


class Radio:
    def __init__(self, adapter: str | None) -> None:
        self.adapter = adapter
        self.connected: set[str] = set()
        self._lock = asyncio.Lock()  # BlueZ fails when asked for two connections at once
        self._missing: set[str] = set()
        self._heard: dict[str, tuple[float, BLEDevice]] = {}
        self._news = asyncio.Event()
        self._unanswered: Counter[str] = Counter()  # calls in a row
        self._searched = 0.0  # seconds, in all
        self._rest_ends = -math.inf
        self._thinned = _scans_are_thinned()

    @asynccontextmanager
    async def turn(self, address: str, seconds: float) -> AsyncIterator[BLEDevice | None]:
        """Waits for the sensor to advertise, and holds the radio for a call; None if it is not heard."""
        give_up = self._searched + seconds
        self._missing.add(address)
        self._news.set()
        try:
            while True:
                async with self._lock:
                    if (due := self._due()) == address:
                        self._missing.remove(address)
                        self._unanswered[address] += 1
                        yield self._heard.pop(address)[1]
                        return
                    if due is None and self._searched < give_up:
                        await self._search(give_up - self._searched)
                    elif due is None:
                        break
                await asyncio.sleep(0)
        finally:
            self._missing.discard(address)
        yield None

    def answered(self, address: str) -> None:
        del self._unanswered[address]
        self.connected.add(address)

    async def needed_elsewhere(self, address: str) -> None:
        """During a call to `address`: returns once it should give way to another sensor.

        A first call gives way to any that is missing, since a controller may not scan while it calls.
        A sensor that is heard again is only slow, and gives way to none but a less troublesome one.
        """
        await asyncio.sleep(ANSWER_TIME)
        while not self._missing:
            self._news.clear()
            await self._news.wait()

        def outranked() -> bool:
            due = self._due()
            return due is not None and self._unanswered[due] < self._unanswered[address] - 1

        while self._unanswered[address] > 1 and not outranked():
            await self._search(ROUND, outranked)

    def _due(self) -> str | None:
        """The missing sensor to call next."""
        since = time.monotonic() - STILL_THERE
        there = [address for address in self._missing if self._heard.get(address, (-math.inf,))[0] > since]
        return min(there, key=lambda address: (self._unanswered[address], address), default=None)

    async def _search(self, seconds: float, found: Callable[[], object] | None = None) -> None:
        gentle = self.connected and not self._thinned
        began = time.monotonic()
        if gentle:
            await asyncio.sleep(self._rest_ends - began)
        seconds = min(seconds, SHORT_ROUND if gentle else ROUND)
        try:
            await with_power(self.adapter, lambda: self._scan(seconds, found or self._due))
        finally:
            self._searched += time.monotonic() - began
        if not self._due():
            self._rest_ends = time.monotonic() + REST

    async def _scan(self, seconds: float, found: Callable[[], object]) -> None:
        since = time.monotonic() - STILL_THERE
        self._heard = {address: heard for address, heard in self._heard.items() if heard[0] > since}
        async with (
            bluetooth_step("scanning", seconds + CALL_TIMEOUT),
            BleakScanner(self._note, bluez=bluez_options(self.adapter)),
        ):
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    while not found():
                        self._news.clear()
                        await self._news.wait()

    def _note(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        # bleak reports any change to a device, such as the loss of its connection, as an advertisement.
        if advertisement.rssi != _NO_SIGNAL and (address := device.address.upper()) not in self.connected:
            self._heard[address] = (time.monotonic(), device)
            self._news.set()


def _scans_are_thinned() -> bool:
    try:
        return bool(re.search(r"^ScanWindowDiscovery *= *\w", BLUEZ_CONFIG.read_text(errors="replace"), re.M))
    except OSError:
        return False
