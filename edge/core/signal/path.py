"""One site's way from samples to channels. Sites share only the tick grid, so one can lag or drop alone."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from edge.body import Floats
from edge.core.limits import SILENT_S
from edge.core.signal.channels import CHANNELS
from edge.core.signal.gate import DEFAULT_GATE, Gate
from edge.core.signal.gyro_bias import GyroBias
from edge.core.signal.lean import Lean
from edge.core.signal.motion import Motion
from edge.core.signal.resampler import Resampler, Six

MAX_WINDOW = 256  # ticks; five seconds, far more than a fall takes
_KEPT_TICKS = MAX_WINDOW + 64
_BUFFER_TICKS = 4 * _KEPT_TICKS
_MIN_STEP_S = 1e-5
_NEVER = -(2**62)
_ROW = struct.Struct(f"{len(CHANNELS)}f")  # several times quicker than assigning a tuple to a row


class SignalPath:
    """Its rows hold `CHANNELS`. After a silence it starts afresh, keeping only the gyro's bias."""

    def __init__(self, gate: str = DEFAULT_GATE, gyro_bias: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        self.gate = Gate(gate)
        self.t = -math.inf
        """The time of the newest sample."""
        self.tick = _NEVER
        self.first_tick = _NEVER
        """Where the present unbroken run began."""
        self.step = math.inf
        """Between the last two samples."""
        self._bias = GyroBias(gyro_bias)
        self._rows = np.zeros((_BUFFER_TICKS, len(CHANNELS)), np.float32)
        self._end = _KEPT_TICKS
        self._bytes = self._rows.data.cast("B")

    def push(self, t: float, values: Sequence[float]) -> bool:
        """Returns whether `tick` moved on. A sample that is not finite, or not newer, is dropped."""
        step = t - self.t
        ax, ay, az, gx, gy, gz = values
        if step < _MIN_STEP_S or not math.isfinite(t + ax + ay + az + gx + gy + gz):
            return False
        self.t, self.step = t, step
        if step > SILENT_S:
            self._restart(t, values)
            return True
        self.gate.update(t, ax, ay, az, self._lean.upright)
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
        self.gate.update(t, ax, ay, az, self._lean.upright)
        self.first_tick = self.tick = self._resampler.tick
        self._end = _KEPT_TICKS - 1
        self._append((ax, ay, az, gx, gy, gz))
        self._rows[: self._end] = self._rows[self._end - 1]

    def _start_tracking(self, ax: float, ay: float, az: float) -> None:
        self._motion, self._lean = Motion(ax, ay, az), Lean(ax, ay, az)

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
        lean = self._lean.update(motion)
        _ROW.pack_into(self._bytes, self._end * _ROW.size, *motion, self.gate.peak, *lean)
        self._end += 1
