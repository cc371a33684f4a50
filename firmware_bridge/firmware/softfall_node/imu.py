"""The board's LSM6DS3TR-C, read from its FIFO so that a pause of the program loses no sample."""

import struct
import time

import board
import busio
import digitalio

from . import lsm6ds

ADDRESS = 0x6A
POWER_UP_TIME = 0.05


class Imu:
    """Raises OSError if the chip is missing or does not do as it is told."""

    def __init__(self) -> None:
        self._power = digitalio.DigitalInOut(board.IMU_PWR)
        self._power.switch_to_output(value=False)
        self._bus: busio.I2C | None = None
        self._byte = bytearray(1)
        self._status = bytearray(4)
        self._sample = bytearray(lsm6ds.DS3_SAMPLE_SIZE)
        self._period = self._waiting = self._counted = 0
        self._micros: int | None = None

    def start(self, rate: int) -> None:
        if rate not in lsm6ds.RATE_CODES:
            raise ValueError("unsupported rate")
        self.stop()
        self._power.value = True
        time.sleep(POWER_UP_TIME)
        try:
            self._bus = busio.I2C(board.IMU_SCL, board.IMU_SDA, frequency=400_000)
        except RuntimeError:  # no pull-up resistors: a board without the IMU
            raise OSError("no IMU") from None
        self._bus.try_lock()
        if self._fetch(lsm6ds.WHO_AM_I, self._byte)[0] != lsm6ds.DS3_IDENTITY:
            raise OSError("not an LSM6DS3TR-C")
        self._set(lsm6ds.measuring(rate))
        time.sleep(lsm6ds.SETTLING_TIME)
        self._set(lsm6ds.ds3_queueing(rate))
        self._queueing = lsm6ds.ds3_queueing(rate)[-1]
        self._period, self._waiting, self._micros = 1_000_000 // rate, 0, None

    def stop(self) -> None:
        if self._bus is not None:
            self._bus.deinit()
            self._bus = None
        self._power.value = False

    def read(self) -> "tuple[int, tuple[int, ...]] | None":
        """The oldest waiting sample: its time in µs, then acceleration and angular rate in counts."""
        if not self._waiting:
            try:
                self._waiting = lsm6ds.ds3_waiting(self._fetch(lsm6ds.FIFO_STATUS, self._status))
            except lsm6ds.FifoOrderError:
                self._set([(lsm6ds.FIFO_MODE, 0), self._queueing])
                self._micros = None  # so that the next sample's time shows the gap
            if not self._waiting:
                return None
            self._counted = time.monotonic_ns() // 1000
        words = struct.unpack("<6h", self._fetch(lsm6ds.DS3_FIFO_OUT, self._sample))
        self._waiting -= 1
        # That is the latest that it can have been measured. The IMU's own clock is a few percent off at most.
        micros = self._counted - self._waiting * self._period
        if self._micros is not None:
            step, slack = micros - self._micros, self._period // 16
            micros = self._micros + min(max(step, self._period - slack), self._period + slack)
        self._micros = micros
        return micros, words[3:] + words[:3]

    def _set(self, settings: "list[tuple[int, int]]") -> None:
        assert self._bus is not None
        for register, value in settings:
            self._bus.writeto(ADDRESS, bytes((register, value)))
            if self._fetch(register, self._byte)[0] != value:
                raise OSError("the IMU refused a setting")

    def _fetch(self, register: int, into: bytearray) -> bytearray:
        assert self._bus is not None
        self._bus.writeto_then_readfrom(ADDRESS, bytes((register,)), into)
        return into
