"""A sensor emulator behind Bumble's GATT server."""

import asyncio
import struct
import time
from collections.abc import Sequence
from functools import partial
from typing import Any
from uuid import UUID

from bumble import hci
from bumble.controller import Controller
from bumble.device import Device, DeviceConfiguration
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.host import Host
from bumble.transport.common import AsyncPipeSink

from hil.emulators import Emulator

_HANDLE = 1
_CONTINUES = 1
_GENERIC_ACCESS, _PREFERRED_PARAMETERS = "1800", "2A04"
_PROPERTIES = {"read": 0x02, "write": 0x0C, "notify": 0x10}


class _Radio(Controller):
    """Answers Bumble's host while it starts, and keeps what that sends for the next connection event."""

    le_acl_data_packet_length = 251

    def __init__(self) -> None:
        super().__init__("sensor")
        self.outgoing: list[tuple[bool, bytes]] = []

    def on_hci_acl_data_packet(self, packet: Any) -> None:
        self.outgoing.append((packet.pb_flag != _CONTINUES, packet.data))
        self.tell(struct.pack("<BBBBHH", 4, 0x13, 5, 1, _HANDLE, 1))

    def tell(self, packet: bytes) -> None:
        asyncio.get_running_loop().call_soon(self.host.on_packet, packet)


class Peripheral:
    """`address` is a random static one. Await `start` first."""

    def __init__(self, address: str, emulator: Emulator) -> None:
        gatt = emulator.protocol.gatt
        assert gatt is not None
        self.address, self.emulator = address, emulator
        self.identity = b"\x01" + bytes.fromhex(address.replace(":", ""))[::-1]
        self.advertisement = _field(0x01, b"\x06") + _field(0x07, UUID(gatt.service).bytes[::-1])
        self.scan_response = _field(0x09, emulator.advertised_name.encode())
        self.in_range = True
        self.is_connected = self.vanishes_when_called = self.vanishes_when_subscribed = False
        self.hung = False
        """It keeps its link, but sends no sample until it is connected afresh."""
        self.set_up_t = 0.0
        """When the host last wrote to it."""
        self._radio = _Radio()
        settings = DeviceConfiguration(gap_service_enabled=False)
        self.device = Device(
            emulator.advertised_name, config=settings, host=Host(self._radio, AsyncPipeSink(self._radio))
        )
        flags = {uuid: set(allowed) for uuid, allowed in emulator.characteristics}
        flags.setdefault(gatt.notify, set()).add("notify")
        flags.setdefault(gatt.command, set()).add("write")
        characteristics = {uuid: self._characteristic(uuid, allowed) for uuid, allowed in flags.items()}
        self._stream = characteristics[gatt.notify]
        self._stream.on("subscription", self._subscribed)
        self.device.add_service(Service(gatt.service, list(characteristics.values())))
        # As many sensors do, it prefers an interval that saves its battery: 100 to 200 ms.
        preferred = Characteristic(
            _PREFERRED_PARAMETERS,
            Characteristic.Properties.READ,
            Characteristic.READABLE,
            struct.pack("<4H", 80, 160, 0, 400),
        )
        self.device.add_service(Service(_GENERIC_ACCESS, [preferred]))

    async def start(self) -> None:
        await self.device.power_on()

    async def play(self, t: float, values: Sequence[float]) -> None:
        if self.is_connected and not self.hung:
            await self._notify(self.emulator.sample(t, values))

    async def ask_for_interval(self, shortest_ms: float, longest_ms: float) -> None:
        connection = self.device.connections[_HANDLE]
        await connection.update_parameters(shortest_ms, longest_ms, 0, 4000, use_l2cap=True)

    def connected(self) -> None:
        self.is_connected, self.hung, self._radio.outgoing = True, False, []
        self._radio.tell(struct.pack("<BBBBBHB7s3Hx", 4, 0x3E, 19, 1, 0, _HANDLE, 1, b"\0rig-pi", 12, 0, 100))

    def disconnected(self) -> None:
        self.is_connected = False
        self.emulator.disconnect()
        self._radio.tell(struct.pack("<BBBBHB", 4, 0x05, 4, 0, _HANDLE, 0x13))

    def receive(self, packet: bytes) -> None:
        flags = 0x1000 if packet[1] >> 4 & 3 == _CONTINUES else 0x2000
        self._radio.tell(struct.pack("<BH", hci.HCI_ACL_DATA_PACKET, _HANDLE | flags) + packet[2:])

    def take_outgoing(self) -> list[tuple[bool, bytes]]:
        outgoing, self._radio.outgoing = self._radio.outgoing, []
        return outgoing

    def _characteristic(self, uuid: str, allowed: set[str]) -> Any:
        properties = Characteristic.Properties(sum(_PROPERTIES[name] for name in allowed))
        value = CharacteristicValue(
            read=lambda _: self.emulator.read(uuid), write=partial(self._written, uuid)
        )
        return Characteristic(uuid, properties, Characteristic.READABLE | Characteristic.WRITEABLE, value)

    def _subscribed(self, *_: object) -> None:
        if self.vanishes_when_subscribed:
            self.vanishes_when_subscribed = self.in_range = False

    async def _written(self, uuid: str, _: object, data: bytes) -> None:
        self.set_up_t = time.monotonic()
        await self._notify(self.emulator.write(bytes(data), uuid))

    async def _notify(self, packets: Sequence[bytes]) -> None:
        for packet in packets:
            await self.device.notify_subscribers(self._stream, packet)


def _field(kind: int, content: bytes) -> bytes:
    return bytes((len(content) + 1, kind)) + content
