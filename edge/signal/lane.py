"""One site's way from samples to channels. Lanes share only the tick grid, so one can lag or drop alone."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from edge.body import Floats
from edge.signal.channels import ALL_CHANNELS, CHANNELS
from edge.signal.gate import DEFAULT_GATE, Gate
from edge.signal.gyro_bias import GyroBias
from edge.signal.lean import Lean
from edge.signal.motion import Motion
from edge.signal.resampler import Resampler, Six

MAX_WINDOW = 256
MAX_GAP_S = 0.5
"""A longer silence is not bridged: the lane starts afresh, keeping only the gyro's bias."""
_KEPT_TICKS = MAX_WINDOW + 64
_BUFFER_TICKS = 4 * _KEPT_TICKS
_MIN_STEP_S = 1e-5
_NEVER = -(2**62)


class Lane:
    """Its rows hold `CHANNELS`, or with `lean` `ALL_CHANNELS`."""

    def __init__(self, gate: str = DEFAULT_GATE, lean: bool = False) -> None:
        self.gate = Gate(gate)
        self.t = -math.inf
        """The time of the newest sample."""
        self.tick = _NEVER
        self.first_tick = _NEVER
        """Where the present unbroken run began."""
        self.step = math.inf
        """Between the last two samples."""
        self._bias = GyroBias()
        self._lean = Lean() if lean else None
        self._rows = np.zeros((_BUFFER_TICKS, len(ALL_CHANNELS if lean else CHANNELS)), np.float32)
        self._end = _KEPT_TICKS
        # Several times quicker than assigning a tuple to a row.
        self._row = struct.Struct(f"{self._rows.shape[1]}f")
        self._bytes = self._rows.data.cast("B")

    def push(self, t: float, values: Sequence[float]) -> bool:
        """Returns whether `tick` moved on. A sample that is not finite, or not newer, is dropped."""
        step = t - self.t
        ax, ay, az, gx, gy, gz = values
        if step < _MIN_STEP_S or not math.isfinite(t + ax + ay + az + gx + gy + gz):
            return False
        self.t, self.step = t, step
        self.gate.update(t, ax, ay, az)
        if step > MAX_GAP_S:
            self._restart(t, values)
            return True
        ticks = self._resampler.push(t, values)
        if not ticks:
            return False
        for tick in ticks:
            self._append(tick)
        self.tick = self._resampler.tick
        return True

    def window(self, last_tick: int, length: int) -> Floats:
        """A view of the channels up to a recent tick. The run's first row stands in for earlier ones."""
        end = self._end - (self.tick - last_tick)
        return self._rows[end - length : end]

    def _restart(self, t: float, values: Sequence[float]) -> None:
        ax, ay, az, gx, gy, gz = values
        self._resampler = Resampler(t, values)
        self._start_tracking(ax, ay, az)
        self.first_tick = self.tick = self._resampler.tick
        self._end = _KEPT_TICKS - 1
        self._append((ax, ay, az, gx, gy, gz))
        self._rows[: self._end] = self._rows[self._end - 1]

    def _start_tracking(self, ax: float, ay: float, az: float) -> None:
        self._motion = Motion(ax, ay, az)
        self._lean = self._lean and Lean()

    def _append(self, tick: Six) -> None:
        ax, ay, az, gx, gy, gz = tick
        if self._bias.update(tick):
            # Whatever was integrated so far had the bias in it.
            self._start_tracking(ax, ay, az)
        bx, by, bz = self._bias.value
        if self._end == _BUFFER_TICKS:
            self._rows[:_KEPT_TICKS] = self._rows[-_KEPT_TICKS:]
            self._end = _KEPT_TICKS
        motion = self._motion.update(ax, ay, az, gx - bx, gy - by, gz - bz)
        lean = () if self._lean is None else self._lean.update(motion)
        self._row.pack_into(self._bytes, self._end * self._row.size, *motion, self.gate.peak, *lean)
        self._end += 1
