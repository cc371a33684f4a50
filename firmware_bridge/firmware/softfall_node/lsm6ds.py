"""Registers of ST's LSM6DS IMUs, at ±16 g and ±2000 °/s. The host's I²C drivers share them.

They agree with the Linux kernel's st_lsm6dsx driver.
"""

WHO_AM_I, CTRL1_XL, CTRL2_G, CTRL3_C = 0x0F, 0x10, 0x11, 0x12
FIFO_MODE, FIFO_STATUS = 0x0A, 0x3A
RATE_CODES = {104: 4, 208: 5}
RANGE_16_G, RANGE_2000_DPS = 0x04, 0x0C
MILLI_G, DEGREES = 0.488, 0.070  # a count
RESET = 0x01
WHOLE_SAMPLES = 0x44  # never half an old and half a new value; addresses advance by themselves
CONTINUOUS = 0x06
OVERRUN = 0x40
SETTLING_TIME = 0.1  # the gyro's first samples are wrong

# The LSM6DS3TR-C queues bare words: the gyro's three, then the accelerometer's.
DS3_IDENTITY, DS3_FIFO_SOURCES, DS3_FIFO_OUT = 0x6A, 0x08, 0x3E
DS3_EVERY_SAMPLE = 0x09
DS3_SAMPLE_SIZE = 12


class FifoOrderError(OSError):
    """The FIFO's content can no longer be split into samples. Emptying it mends that."""


def measuring(rate: int) -> "list[tuple[int, int]]":
    """Registers and their values."""
    code = RATE_CODES[rate] << 4
    return [(CTRL3_C, WHOLE_SAMPLES), (CTRL1_XL, code | RANGE_16_G), (CTRL2_G, code | RANGE_2000_DPS)]


def ds3_queueing(rate: int) -> "list[tuple[int, int]]":
    return [(DS3_FIFO_SOURCES, DS3_EVERY_SAMPLE), (FIFO_MODE, RATE_CODES[rate] << 3 | CONTINUOUS)]


def ds3_waiting(status: "bytes | bytearray") -> int:
    """Whole samples in the FIFO, from its four status bytes. Raises `FifoOrderError`."""
    if status[1] & OVERRUN:
        raise FifoOrderError("its FIFO overflowed")
    words = status[0] | (status[1] & 0x07) << 8
    if words and (status[2] or status[3] & 0x03):
        raise FifoOrderError("its FIFO is out of step")
    return words // 6
