"""InvenSense's MPU-6050, at ±16 g and ±2000 °/s. The registers agree with the Linux kernel's inv_mpu6050."""

from __future__ import annotations

import struct

from firmware_bridge.chips.fifo import read_records, wired
from firmware_bridge.driver import DEGREE, STANDARD_GRAVITY, Chip, Decoder, Reading, ReadRegisters, Step
from firmware_bridge.firmware.softfall_node.lsm6ds import FifoOrderError

ACCEL_SCALE = STANDARD_GRAVITY / 2048
GYRO_SCALE = DEGREE / 16.4

RATE_DIVIDER, FILTER, GYRO_RANGE, ACCEL_RANGE, FIFO_SOURCES = 0x19, 0x1A, 0x1B, 0x1C, 0x23
USER_CONTROL, POWER, FIFO_COUNT, FIFO_OUT, WHO_AM_I = 0x6A, 0x6B, 0x72, 0x74, 0x75
IDENTITY = 0x68
LOOK_ALIKES = ((0x70, "MPU-6500"), (0x72, "MPU-6050 clone"), (0x98, "ICM-20689"))  # all sold as the MPU-6050
RESET, GYRO_CLOCK, WIDEST, BOTH_SENSORS, EMPTY_FIFO, RUN_FIFO = 0x80, 0x01, 0x18, 0x78, 0x04, 0x40
FILTER_CODES = {100: 3, 200: 2}  # 44 and 94 Hz; with either, the rate is divided from 1 kHz
START_TIME = 0.1

_SAMPLE = struct.Struct(">6h")
# Its 1024 bytes are no whole number of samples, so one that overflows is out of step for good.
_NEARLY_FULL = 1024 - 3 * _SAMPLE.size


class MpuDecoder(Decoder):
    def decode(self, data: bytes) -> list[Reading]:
        a, g = ACCEL_SCALE, GYRO_SCALE
        return [
            Reading((ax * a, ay * a, az * a, gx * g, gy * g, gz * g))
            for ax, ay, az, gx, gy, gz in _SAMPLE.iter_unpack(data[: len(data) - len(data) % _SAMPLE.size])
        ]


def _steps(rate: int) -> list[Step]:
    return [
        Step(POWER, RESET, START_TIME, kept=False),
        Step(POWER, GYRO_CLOCK),
        Step(FILTER, FILTER_CODES[rate]),
        Step(RATE_DIVIDER, 1000 // rate - 1),
        Step(GYRO_RANGE, WIDEST),
        Step(ACCEL_RANGE, WIDEST, START_TIME),
        *_flush(rate),
    ]


def _flush(rate: int) -> list[Step]:
    return [
        Step(USER_CONTROL, EMPTY_FIFO, kept=False),
        Step(FIFO_SOURCES, BOTH_SENSORS),
        Step(USER_CONTROL, RUN_FIFO),
    ]


def _drain(read: ReadRegisters) -> bytes:
    waiting = int.from_bytes(read(FIFO_COUNT, 2), "big")
    if waiting % _SAMPLE.size:  # the chip may have been in the middle of writing a sample
        waiting = int.from_bytes(read(FIFO_COUNT, 2), "big")
    if waiting >= _NEARLY_FULL:
        raise FifoOrderError("its FIFO overflowed")
    if waiting % _SAMPLE.size:
        raise FifoOrderError("its FIFO is out of step")
    return read_records(read, FIFO_OUT, waiting // _SAMPLE.size, _SAMPLE.size)


MPU6050 = wired(
    "mpu6050",
    "MPU-6050",
    MpuDecoder,
    tuple(FILTER_CODES),
    Chip((0x68, 0x69), WHO_AM_I, IDENTITY, _steps, _drain, _flush, LOOK_ALIKES),
)
