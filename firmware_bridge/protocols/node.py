"""The softfall node, whose frames prove who made them and for which connection. See docs/node.md."""

from __future__ import annotations

import hmac
import os
import struct
from binascii import crc32

from firmware_bridge.chips import lsm6ds
from firmware_bridge.driver import (
    Channel,
    Decoder,
    Gatt,
    Protocol,
    Reading,
    Settings,
    lithium_percent,
)
from firmware_bridge.errors import BridgeError
from firmware_bridge.firmware.softfall_node import frames

ACCEL_SCALE, GYRO_SCALE = lsm6ds.ACCEL_SCALE, lsm6ds.GYRO_SCALE
GREETINGS = 3
LOWEST_CELL_VOLTS = 2.5  # below this no cell is fitted

_BODY = struct.Struct(frames.BODY)
_TAG_END = _BODY.size + frames.TAG_SIZE


class NodeDecoder(Decoder):
    """Accepts nothing until `greeting` has opened a session, and each sequence number only once."""

    def __init__(self, settings: Settings | None = None) -> None:
        super().__init__(settings)
        self.status: int | None = None  # from the node's answer to the greeting
        self.forged = 0  # undamaged frames with a wrong authenticator
        self.other_version: int | None = None
        self._buffer = b""
        self._in_step = True
        self._session: hmac.HMAC | None = None
        self._sequence = -1

    def greeting(self, challenge: bytes) -> bytes:
        """Start a session. The challenge must be new, or an old recording would pass again."""
        if self.settings.key is None:
            raise BridgeError("a softfall node needs the key that `edge-ctl flash-node` wrote")
        message = (
            frames.SYNC + bytes((frames.VERSION, self.settings.rate or PROTOCOL.default_rate)) + challenge
        )
        self._session = hmac.new(hmac.digest(self.settings.key, message, "sha256"), digestmod="sha256")
        self._sequence, self.status, self.forged = -1, None, 0
        return message

    def decode(self, data: bytes) -> list[Reading]:
        buffer = self._buffer + data
        readings = []
        at = 0
        while at + frames.FRAME_SIZE <= len(buffer):
            frame = buffer[at : at + frames.FRAME_SIZE]
            if frame.startswith(frames.SYNC) and crc32(frame[:_TAG_END]) == int.from_bytes(
                frame[_TAG_END:], "little"
            ):
                if (reading := self._open(frame)) is not None:
                    readings.append(reading)
                self._in_step = True
                at += frames.FRAME_SIZE
            else:
                if self._in_step and frame.startswith(frames.SYNC) and frame[2] != frames.VERSION:
                    self.other_version = frame[2]
                self.rejected += self._in_step
                self._in_step = False
                at += 1
        self._buffer = buffer[at:]
        return readings

    def _open(self, frame: bytes) -> Reading | None:
        _, version, battery, sequence, micros, ax, ay, az, gx, gy, gz = _BODY.unpack_from(frame)
        if version != frames.VERSION:
            self.other_version = version
        elif not self._authentic(frame):
            self.forged += 1
        elif sequence > self._sequence:
            self._sequence = sequence
            volts = battery * frames.BATTERY_STEP
            self.battery = lithium_percent(volts) if volts > LOWEST_CELL_VOLTS else None
            if sequence == 0:
                self.status = ax
                return None
            self.status = frames.READY
            a, g = ACCEL_SCALE, GYRO_SCALE
            return Reading((ax * a, ay * a, az * a, gx * g, gy * g, gz * g), micros / 1e6)
        self.rejected += 1
        return None

    def _authentic(self, frame: bytes) -> bool:
        if self._session is None:
            return False
        signer = self._session.copy()
        signer.update(frame[: _BODY.size])
        return hmac.compare_digest(signer.digest()[: frames.TAG_SIZE], frame[_BODY.size : _TAG_END])


async def _start(channel: Channel, decoder: NodeDecoder) -> None:
    for _ in range(GREETINGS):
        await channel.write(decoder.greeting(os.urandom(frames.CHALLENGE_SIZE)))
        if await channel.until(lambda: decoder.status is not None, timeout=1.0):
            if decoder.status == frames.READY:
                return
            raise BridgeError("the node cannot start its IMU; is the board the Sense model?")
    if decoder.other_version is not None:
        raise BridgeError(
            f"the node speaks version {decoder.other_version} and this host version {frames.VERSION}; "
            "run `edge-ctl flash-node` from here"
        )
    if decoder.forged:
        raise BridgeError("the node has a different key; run `edge-ctl flash-node` for this site again")
    raise BridgeError("the node does not answer")


PROTOCOL = Protocol(
    name="node",
    title="softfall node",
    decoder=NodeDecoder,
    start=_start,
    rates=(104, 208),
    default_rate=104,
    gatt=Gatt(
        service=frames.SERVICE, notify=frames.STREAM, command=frames.STREAM, name_prefixes=("softfall",)
    ),
    baud=115200,
    clock_wrap=2**32 / 1e6,
    authenticated=True,
)
