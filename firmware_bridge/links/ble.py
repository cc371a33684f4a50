"""A sensor over Bluetooth Low Energy, through bleak and BlueZ."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bleak import BleakClient
from bleak.backends.device import BLEDevice

from firmware_bridge.driver import Protocol
from firmware_bridge.errors import BridgeError, NotFoundError
from firmware_bridge.links.bluez import CALL_TIMEOUT, bluetooth_step, bluez_options, held_devices
from firmware_bridge.links.connection import Connection
from firmware_bridge.links.radio import Radio

SCAN_TIME = 4.0
CONNECT_TIMEOUT = 12.0
_LOOK_INTERVAL = 0.02
_MOST_CALLS = 3


class BleConnection(Connection):
    def __init__(
        self, address: str, protocol: Protocol[Any], radio: Radio, on_data: Callable[[bytes], None]
    ) -> None:
        super().__init__(on_data)
        assert protocol.gatt is not None
        self._address = address.upper()
        self._title = protocol.title
        self._gatt = protocol.gatt
        self._radio = radio
        self._client: BleakClient | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        # A connected sensor does not advertise. If BlueZ has died since, the record is stale.
        for device in await held_devices(self._radio.adapter, [self._gatt.service]):
            if device.address.upper() == self._address:
                with suppress(BridgeError):
                    await self._connect(self._new_client(device))
                    return await self._subscribe()
                await self.close()
        for _ in range(_MOST_CALLS):
            async with self._radio.turn(self._address, SCAN_TIME) as heard:
                if heard is None:
                    hint = self._gatt.wake_hint or "is it on, in range and not in use elsewhere?"
                    raise NotFoundError(f"{self._address} was not found; {hint}")
                connecting = await self._call(heard)
            if connecting is not None:
                await connecting  # reading the sensor's services needs no turn
                return await self._subscribe()
        raise BridgeError(f"{self._address} advertises, but does not take a connection")

    async def _call(self, device: BLEDevice) -> asyncio.Task[None] | None:
        """Returns once the link is up or has failed; None if it gave way to another sensor."""
        client = self._new_client(device)
        connecting = asyncio.create_task(self._connect(client))
        rival = asyncio.create_task(self._radio.needed_elsewhere(self._address))
        self._tasks = [connecting, rival]
        while not (client.is_connected or connecting.done() or rival.done()):
            await asyncio.wait(self._tasks, timeout=_LOOK_INTERVAL, return_when=asyncio.FIRST_COMPLETED)
        if client.is_connected or connecting.done():
            await _end(rival)
            return connecting
        await self.close()
        return None

    def _new_client(self, device: BLEDevice) -> BleakClient:
        def on_disconnect(client: BleakClient) -> None:
            if client is self._client and self._address in self._radio.connected:
                self._break(f"{self._address} disconnected")

        options = bluez_options(self._radio.adapter)
        self._client = BleakClient(device, on_disconnect, timeout=CONNECT_TIMEOUT, bluez=options)
        return self._client

    async def _connect(self, client: BleakClient) -> None:
        async with bluetooth_step(f"connecting to {self._address}", CONNECT_TIMEOUT + CALL_TIMEOUT):
            await client.connect()

    async def _subscribe(self) -> None:
        assert self._client is not None
        on_data = self._on_data

        def notified(_: object, data: bytearray) -> None:
            on_data(bytes(data))

        async with bluetooth_step(f"subscribing to {self._address}"):
            if self._client.services.get_characteristic(self._gatt.notify) is None:
                lost = not self._client.is_connected  # in the middle of listing its services
                cause = "disconnected" if lost else f"is not a {self._title}: check its protocol"
                raise BridgeError(f"{self._address} {cause}")
            # Over the bus: BlueZ's notification sockets can crash it before 5.86, and save only 0.13 ms.
            await self._client.start_notify(self._gatt.notify, notified, bluez={"use_start_notify": True})
        self._radio.answered(self._address)

    async def write(self, data: bytes, characteristic: str | None = None) -> None:
        assert self._client is not None
        async with bluetooth_step(f"writing to {self._address}"):
            # Left to itself, bleak asks for a response wherever the characteristic allows one.
            await self._client.write_gatt_char(characteristic or self._gatt.command, data)

    async def read(self, characteristic: str) -> bytes:
        assert self._client is not None
        async with bluetooth_step(f"reading from {self._address}"):
            return bytes(await self._client.read_gatt_char(characteristic))

    async def close(self) -> None:
        client, self._client = self._client, None
        self._radio.connected.discard(self._address)
        while self._tasks:
            await _end(self._tasks.pop())
        if client is not None:
            with suppress(BridgeError):
                async with bluetooth_step("disconnecting"):
                    await client.disconnect()


async def _end(task: asyncio.Task[None]) -> None:
    task.cancel()
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    await asyncio.wait([task], timeout=CALL_TIMEOUT)
