"""I²C IMUs, register by register. They share no constant with the drivers, whose mistakes they must show.

Addresses, masks and scales are those of the Linux kernel's st_lsm6dsx and inv_mpu6050 drivers.
"""

from __future__ import annotations

import math
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

from firmware_bridge.driver import STANDARD_GRAVITY, to_counts


class ChipEmulator(ABC):
    """Pure: the caller paces it, at `rate` samples a second. It measures only as its registers tell it."""

    name: str
    address: int
    rate: int
    _AT_POWER_UP: tuple[tuple[int, int], ...]

    def __init__(self) -> None:
        self.power_up()

    def power_up(self) -> None:
        self.registers = bytearray(256)
        for register, value in self._AT_POWER_UP:
            self.registers[register] = value
        self._fifo: deque[int] = deque()
        self._overrun = False

    @abstractmethod
    def sample(self, values: Sequence[float]) -> None: ...

    @abstractmethod
    def write(self, register: int, value: int) -> None: ...

    @abstractmethod
    def read(self, register: int, size: int) -> bytes: ...

    def _queue(self, record: bytes, capacity: int, dropped_at_a_time: int) -> None:
        self._fifo.extend(record)
        while len(self._fifo) > capacity:
            self._overrun = True
            self._take(dropped_at_a_time)

    def _take(self, size: int) -> bytes:
        return bytes(self._fifo.popleft() if self._fifo else 0 for _ in range(size))


class _Lsm6ds(ChipEmulator):
    address, rate = 0x6A, 104
    _MILLI_G = (0.061, 0.488, 0.122, 0.244)

    def write(self, register: int, value: int) -> None:
        if register == 0x12 and value & 0x01:
            return self.power_up()
        if register != 0x0F:
            self.registers[register] = value
        if not self.registers[0x0A] & 0x07:  # bypass mode empties the FIFO
            self._fifo.clear()
            self._overrun = False

    def _counts(self, values: Sequence[float]) -> tuple[int, ...] | None:
        accel, gyro = self.registers[0x10], self.registers[0x11]
        if not (accel >> 4 and gyro >> 4 and self.registers[0x0A] & 0x07 == 6):
            return None
        milli_g = self._MILLI_G[accel >> 2 & 3]
        degrees = (0.00875, 0.0175, 0.035, 0.07)[gyro >> 2 & 3]
        return to_counts(values, milli_g / 1000 * STANDARD_GRAVITY, math.radians(degrees))

    def _plain_read(self, register: int, size: int) -> bytes:
        advances = self.registers[0x12] & 0x04
        return bytes(self.registers[register + step if advances else register] for step in range(size))


class Lsm6ds3trEmulator(_Lsm6ds):
    name = "lsm6ds3tr_c"
    _AT_POWER_UP = ((0x0F, 0x6A), (0x12, 0x04))

    def sample(self, values: Sequence[float]) -> None:
        if (counts := self._counts(values)) and self.registers[0x0A] & 0x78:
            sources = self.registers[0x08]
            words = (*(counts[3:] if sources & 0x38 else ()), *(counts[:3] if sources & 0x07 else ()))
            self._queue(struct.pack(f"<{len(words)}h", *words), 4094, 2)

    def read(self, register: int, size: int) -> bytes:
        if register == 0x3E:
            return self._take(size)
        words = len(self._fifo) // 2
        flags = self._overrun << 14 | (not words) << 12
        self.registers[0x3A:0x3E] = struct.pack("<HH", words | flags, -words % 6)
        return self._plain_read(register, size)


class Lsm6dsoxEmulator(_Lsm6ds):
    name = "lsm6dsox"
    _AT_POWER_UP = ((0x0F, 0x6C), (0x12, 0x04))
    _slot = 0

    def sample(self, values: Sequence[float]) -> None:
        if counts := self._counts(values):
            self._slot += 1
            halves = [
                (1, counts[3:], self.registers[0x09] >> 4),
                (2, counts[:3], self.registers[0x09] & 0x0F),
            ]
            for tag, words, batched in halves[:: 1 if self._slot % 3 else -1]:  # the order is not promised
                if batched:
                    head = tag << 3 | self._slot % 4 << 1
                    self._queue(struct.pack("<B3h", head | head.bit_count() % 2, *words), 512 * 7, 7)

    def read(self, register: int, size: int) -> bytes:
        if register == 0x78:
            return self._take(size)
        self.registers[0x3A:0x3C] = struct.pack("<H", len(self._fifo) // 7 | self._overrun << 14)
        return self._plain_read(register, size)


class Lsm6dso32Emulator(Lsm6dsoxEmulator):
    """It has the LSM6DSOX's identity, and each range is twice as wide."""

    _MILLI_G = (0.122, 0.976, 0.244, 0.488)


class Mpu6050Emulator(ChipEmulator):
    name, address, rate = "mpu6050", 0x68, 100
    _AT_POWER_UP = ((0x75, 0x68), (0x6B, 0x40))

    def sample(self, values: Sequence[float]) -> None:
        if self.registers[0x6B] & 0x40 or not self.registers[0x6A] & 0x40:
            return
        accel = (0.000598, 0.001196, 0.002392, 0.004785)[self.registers[0x1C] >> 3 & 3]
        gyro = (0.000133090, 0.000266181, 0.000532362, 0.001064724)[self.registers[0x1B] >> 3 & 3]
        counts = to_counts(values, accel, gyro)
        in_order = zip((*counts[:3], 0, *counts[3:]), (0x08, 0x08, 0x08, 0x80, 0x40, 0x20, 0x10), strict=True)
        words = [word for word, bit in in_order if self.registers[0x23] & bit]
        self._queue(struct.pack(f">{len(words)}h", *words), 1024, 1)

    def write(self, register: int, value: int) -> None:
        if register == 0x6B and value & 0x80:
            return self.power_up()
        if register == 0x6A and value & 0x04:
            self._fifo.clear()
            value &= ~0x04
        if register == 0x6B or not self.registers[0x6B] & 0x40:  # asleep, it takes no other setting
            self.registers[register] = value

    def read(self, register: int, size: int) -> bytes:
        if register == 0x74:
            return self._take(size)
        self.registers[0x72:0x74] = struct.pack(">H", len(self._fifo))
        return bytes(self.registers[register : register + size])


CHIP_EMULATORS = {kind.name: kind for kind in (Lsm6dsoxEmulator, Lsm6ds3trEmulator, Mpu6050Emulator)}
