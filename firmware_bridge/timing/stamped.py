"""Sample times for a sensor that stamps its samples."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from statistics import median

from firmware_bridge.timing.surplus import Surplus

BLOCK = 1.0  # seconds over which the least delayed delivery is looked for
MAX_DRIFT = 0.02  # an RC oscillator is off by a percent or two
MAX_STEADY_DRIFT = 0.001
LEAP = 0.25  # a stamp this far from its delivery is no longer jitter
DRAINING = 0.03  # a lag that shrinks by this much from block to block is a queue
BLOCKS_BEHIND = 3  # no link holds a steady delay for longer: the sensor's clock must have paused
PATIENCE = 8  # senseless stamps in a row, before the clock is fitted afresh
STEPS_KEPT = 31
MISSED = 1.7  # a step of this many periods has lost a sample


class StampedClock:
    """Maps a sensor's wrapping, drifting clock onto the host's.

    The offset follows the least delayed deliveries. It falls at once and rises no faster than a
    clock can drift, so data that was held up anywhere on the way keeps its old time. Unless the
    sensor's clock is known to be `steady`, a delay that stays the same for seconds is put down to it.
    """

    def __init__(self, wrap: float | None, rate: float | None = None, steady: bool = False) -> None:
        self.period = 1 / rate if rate else math.inf
        self.lost = 0
        self.restarts = 0  # times the sensor's clock jumped, stood still or ran backwards
        self._wrap = wrap
        self._steady = steady
        self._steps: deque[float] = deque(maxlen=STEPS_KEPT)
        self._surplus = Surplus()
        self._stamp: float | None = None  # the newest good one
        self._time = 0.0  # and its place on the host's clock
        self._slope = 0.0
        self._opened = -math.inf
        self._least_lag = self._last_least_lag = math.inf
        self._doubts = self._blocks_behind = 0

    def place(self, stamps: Sequence[float | None], now: float) -> list[float | None]:
        """Host times for samples that arrived together at `now`; None where that cannot be known."""
        if now - self._opened >= BLOCK:
            self._close_block(now)
        if self._stamp is None or self._doubts >= PATIENCE:
            self._restart([stamp for stamp in stamps if stamp is not None], now)
        times = []
        for stamp in stamps:  # a comprehension would be a call of its own
            times.append(self._advance(stamp, now))
        lag = now - self._time
        if lag < 0:
            self._surplus.add(-lag, now)
            times = [None if time is None else time + lag for time in times]
            self._time, self._slope, lag = now, 0.0, 0.0
        self._least_lag = min(self._least_lag, lag)
        return [None] * len(times) if self._surplus.flooded(now) else times

    def _restart(self, stamps: list[float], now: float) -> None:
        if stamps:
            self.restarts += self._stamp is not None
            lead_in = min(self.period, 0.01)
            self._stamp = stamps[0] - lead_in
            self._time = now - lead_in - max(0.0, self._since(stamps[-1], stamps[0]))
            self._slope, self._doubts = 0.0, 0

    def _since(self, stamp: float, earlier: float) -> float:
        wrap, step = self._wrap, stamp - earlier
        return step if wrap is None or abs(step) < wrap / 2 else (step + wrap / 2) % wrap - wrap / 2

    def _advance(self, stamp: float | None, now: float) -> float | None:
        if stamp is None or self._stamp is None:
            return None
        step = self._since(stamp, self._stamp)
        if step <= 0 or self._time + step > now + LEAP:
            self._doubts += 1
            return None
        self._doubts, self._stamp = 0, stamp
        self._time += step + self._slope * min(step, BLOCK)
        self._steps.append(step)
        if step > MISSED * self.period:
            self.lost += round(step / self.period) - 1
        return self._time

    def _close_block(self, now: float) -> None:
        lag, before = self._least_lag, self._last_least_lag
        self._opened, self._least_lag, self._last_least_lag = now, math.inf, lag
        if not self._steps:
            return
        usual = median(self._steps)
        regular = [step for step in self._steps if step < MISSED * usual]
        self.period = sum(regular) / len(regular)
        # Close half of the lag in the coming block, unless it is too long to be drift.
        limit = MAX_STEADY_DRIFT if self._steady else MAX_DRIFT
        self._slope = min(lag / BLOCK / 2, limit) if lag < LEAP else 0.0
        self._blocks_behind = self._blocks_behind + 1 if lag > max(LEAP, before - DRAINING) else 0
        if not self._steady and self._blocks_behind >= BLOCKS_BEHIND:
            self._time += lag
            self._blocks_behind = 0
