"""The node as a BLE peripheral: one characteristic takes the greeting and notifies the frames."""

from binascii import unhexlify

import _bleio
import supervisor

from .frames import FRAME_SIZE, SERVICE, STREAM

CONNECTION_INTERVAL = 7.5  # ms, the shortest that BLE allows
INTERVAL_CHECK = 1000  # ms; asking during a change would hold the stream up
INTERVAL_REQUESTS = 5  # a host may refuse; a longer interval is slower, but still works
PACKET_SIZE = 6 * FRAME_SIZE
GREETING_TIMEOUT = 15_000  # ms; a silent stranger must not keep the real host out
TICKS_MASK = 2**29 - 1


def _field(kind: int, content: bytes) -> bytes:
    return bytes((len(content) + 1, kind)) + content


def _since(ticks: int) -> int:
    return int(supervisor.ticks_ms() - ticks) & TICKS_MASK


class Radio:
    def __init__(self, name: str) -> None:
        self._adapter = _bleio.adapter
        self._adapter.name = name
        self._service = _bleio.Service(_bleio.UUID(SERVICE))
        kinds = _bleio.Characteristic
        self._stream = kinds.add_to_service(
            self._service,
            _bleio.UUID(STREAM),
            properties=kinds.NOTIFY | kinds.WRITE,
            max_length=PACKET_SIZE,
        )
        self._packets = self._new_buffer()
        self._incoming = bytearray(PACKET_SIZE)
        service = bytes(reversed(unhexlify(SERVICE.replace("-", ""))))
        self._advertisement = _field(0x01, b"\x06") + _field(0x07, service)
        self._scan_response = _field(0x09, name.encode()[:29])
        self._connection: _bleio.Connection | None = None
        self._silent_since: int | None = None
        self._asked_at = self._requests_left = 0

    def _new_buffer(self) -> "_bleio.PacketBuffer":
        """Frames written while the radio is busy are joined into one packet."""
        return _bleio.PacketBuffer(self._stream, buffer_size=2, max_packet_size=PACKET_SIZE)

    def connected(self) -> bool:
        """Also does the housekeeping. It is False at least once between two connections."""
        if self._connection is not None and not self._connection.connected:
            self._connection, self._requests_left = None, 0
            # A buffer waits for ever for the packet that was in the air, and sends nothing meanwhile.
            self._packets.deinit()
            self._packets = self._new_buffer()
        elif self._connection is None:
            connections = self._adapter.connections
            if connections:
                self._connection, self._silent_since = connections[0], supervisor.ticks_ms()
            elif not self._adapter.advertising:
                self._adapter.start_advertising(self._advertisement, scan_response=self._scan_response)
        elif self._silent_since is not None and _since(self._silent_since) > GREETING_TIMEOUT:
            self._silent_since = None
            self._connection.disconnect()
        elif self._requests_left and _since(self._asked_at) > INTERVAL_CHECK:
            self._ask_for_interval(self._connection)
        return self._connection is not None

    def _ask_for_interval(self, connection: "_bleio.Connection") -> None:
        """CircuitPython asks for 30 ms on each connection, and that answer can overwrite our request."""
        self._asked_at, self._requests_left = supervisor.ticks_ms(), self._requests_left - 1
        try:
            if connection.connection_interval <= CONNECTION_INTERVAL:
                self._requests_left = 0
            else:
                connection.connection_interval = CONNECTION_INTERVAL
        except (_bleio.BluetoothError, ConnectionError):
            pass

    def receive(self) -> bytes:
        count = self._packets.readinto(self._incoming)
        if not count:
            return b""
        if self._connection is not None and self._silent_since is not None:
            self._silent_since, self._requests_left = None, INTERVAL_REQUESTS
            self._asked_at = supervisor.ticks_ms()
        return bytes(self._incoming[:count])

    def send(self, frame: bytes) -> None:
        try:
            size = self._packets.outgoing_packet_length
            for start in range(0, len(frame), size):
                self._packets.write(frame[start : start + size])
        except (ValueError, ConnectionError):
            pass  # the host has just left, which `connected` will notice
