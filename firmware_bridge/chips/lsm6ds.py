"""ST's LSM6DS3TR-C and LSM6DSOX, which differ in their FIFOs."""

from __future__ import annotations

import struct

from firmware_bridge.chips.fifo import read_records, wired
from firmware_bridge.driver import (
    DEGREE,
    STANDARD_GRAVITY,
    Chip,
    Decoder,
    Reading,
    ReadRegisters,
    Settings,
    Step,
)
from firmware_bridge.firmware.softfall_node import lsm6ds as st

ACCEL_SCALE = st.MILLI_G / 1000 * STANDARD_GRAVITY
GYRO_SCALE = st.DEGREES * DEGREE
ADDRESSES = (0x6A, 0x6B)
RESET_TIME = 0.05

# The LSM6DSOX queues one sensor's three words at a time, after a tag.
DSOX_IDENTITY, DSOX_FIFO_RATES, DSOX_FIFO_OUT = 0x6C, 0x09, 0x78
DSO32_RANGE_16_G = 0x0C  # on an LSM6DSO32, the code for ±16 g gives ±32 g
GYRO_TAG, ACCEL_TAG = 1, 2
_TAGGED = struct.Struct("<B3h")
_PLAIN = struct.Struct("<6h")


class PlainDecoder(Decoder):
    def decode(self, data: bytes) -> list[Reading]:
        a, g = ACCEL_SCALE, GYRO_SCALE
        return [
            Reading((ax * a, ay * a, az * a, gx * g, gy * g, gz * g))
            for gx, gy, gz, ax, ay, az in _PLAIN.iter_unpack(data[: len(data) - len(data) % _PLAIN.size])
        ]


class TaggedDecoder(Decoder):
    """Pairs the two halves of a sample, which come in either order, by the time slot in their tags."""

    def __init__(self, settings: Settings | None = None) -> None:
        super().__init__(settings)
        self._half: tuple[int, ...] | None = None

    def decode(self, data: bytes) -> list[Reading]:
        readings = []
        a, g = ACCEL_SCALE, GYRO_SCALE
        for record in _TAGGED.iter_unpack(data[: len(data) - len(data) % _TAGGED.size]):
            half, tag = self._half, record[0]
            if tag >> 3 not in (GYRO_TAG, ACCEL_TAG):
                self.rejected += 1
            elif half is None or half[0] >> 3 == tag >> 3 or (half[0] ^ tag) & 0x06:
                self.rejected += half is not None
                self._half = record
            else:
                (_, ax, ay, az), (_, gx, gy, gz) = (record, half) if tag >> 3 == ACCEL_TAG else (half, record)
                readings.append(Reading((ax * a, ay * a, az * a, gx * g, gy * g, gz * g)))
                self._half = None
        return readings


def _steps(rate: int, queueing: list[tuple[int, int]]) -> list[Step]:
    *first, last = st.measuring(rate)
    return [
        Step(st.FIFO_MODE, 0),  # empties what an earlier process left
        Step(st.CTRL3_C, st.RESET, RESET_TIME, kept=False),
        *(Step(*setting) for setting in first),
        Step(*last, st.SETTLING_TIME),
        *(Step(*setting) for setting in queueing),
    ]


def _drain_plain(read: ReadRegisters) -> bytes:
    return read_records(read, st.DS3_FIFO_OUT, st.ds3_waiting(read(st.FIFO_STATUS, 4)), _PLAIN.size)


def _tagged_steps(rate: int) -> list[Step]:
    return _steps(rate, [(DSOX_FIFO_RATES, st.RATE_CODES[rate] * 0x11), (st.FIFO_MODE, st.CONTINUOUS)])


def _drain_tagged(read: ReadRegisters) -> bytes:
    low, high = read(st.FIFO_STATUS, 2)
    if high & st.OVERRUN:
        raise st.FifoOrderError("its FIFO overflowed")
    return read_records(read, DSOX_FIFO_OUT, low | (high & 0x03) << 8, _TAGGED.size)


LSM6DS3TR_C = wired(
    "lsm6ds3tr_c",
    "LSM6DS3TR-C",
    PlainDecoder,
    tuple(st.RATE_CODES),
    Chip(
        ADDRESSES,
        st.WHO_AM_I,
        st.DS3_IDENTITY,
        lambda rate: _steps(rate, st.ds3_queueing(rate)),
        _drain_plain,
        lambda rate: [Step(st.FIFO_MODE, 0), Step(*st.ds3_queueing(rate)[-1])],
    ),
)
LSM6DSOX = wired(
    "lsm6dsox",
    "LSM6DSOX",
    TaggedDecoder,
    tuple(st.RATE_CODES),
    Chip(
        ADDRESSES,
        st.WHO_AM_I,
        DSOX_IDENTITY,
        _tagged_steps,
        _drain_tagged,
        lambda rate: [Step(st.FIFO_MODE, 0), Step(st.FIFO_MODE, st.CONTINUOUS)],
        half_scale_twin=(
            "LSM6DSO32",
            lambda rate: Step(st.CTRL1_XL, st.RATE_CODES[rate] << 4 | DSO32_RANGE_16_G),
        ),
    ),
)
