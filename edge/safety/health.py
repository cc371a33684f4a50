"""Decides which of one sensor's samples the detector may see, and whether they may fire the bag.

The limits lie outside what real falls produce; docs/safety.md gives the evidence.
"""

from collections.abc import Sequence
from enum import StrEnum
from math import hypot, inf

from edge.body import GRAVITY
from edge.safety.posture import Posture
from edge.safety.spikes import Sample, SpikeFilter
from edge.signal.lane import MAX_GAP_S

MAX_AGE_S = 0.35
"""A healthy WitMotion link has been seen to hold samples for 0.24 s on top of its batching."""
TRIAL_S = 0.46
"""How long a sensor must behave to be trusted: just short of the detector's own warm-up."""
_QUARANTINE_S = MAX_GAP_S + 0.1  # makes the detector forget the bad data, not bridge it

_LEAST_ACCELERATION, _MOST_ACCELERATION = 0.05, 35 * GRAVITY
_MOST_RATE = 70.0  # rad/s: 2000°/s on all three axes, and a margin
_WEIGHTLESS, _WEIGHTLESS_S = 3.0, 0.6  # that long a drop would be 1.8 m
# A falling body takes many samples to lose its weight. A loose sensor, or a broken one, loses it in one.
_LIGHT, _VANISHING, _QUICK_STEP_S = 5.0, 3.0, 0.0135
_VANISHED_S, _TUMBLING_S = 0.1, 0.8
_CRUSHING, _CRUSHING_S = 70.0, 0.25  # a blow is over in a tenth of that; an axis stuck at its rail is not
_WILD_JUMP = 4.0
_DOUBTFUL_STRIKES, _FAILING_STRIKES = 4, 15  # a wild sample adds three, any other takes one off

# The detector draws a line across a gap, and a stride with a longer line in it can score as a fall.
LONGEST_GAP_S = 0.28
_STILL_JUMP = 0.1
# Time in steps longer than this is a debt, which time in shorter ones pays off. 18 Hz is 0.056 s.
_LONG_STEP_S = 0.075
_DEBT_ON_TRIAL_S, _FAILING_DEBT_S, _MOST_DEBT_S = 0.3, 0.9, 1.2

LONG_WAIT_S = 0.09
"""Between deliveries. A Movesense's batches, the longest in ordinary use, are 77 ms apart."""

_REPEATS_DOUBTFUL_S = 0.06  # a 20 Hz filter repeats each sample for 0.05 s
_REPEATS_FROZEN_S = 0.15
_REPEATS_AT_REST_S = 30.0


class Health(StrEnum):
    OK = "ok"
    STARTING = "starting"
    SILENT = "silent"
    INTERRUPTED = "interrupted"
    STALE = "stale"
    FROZEN = "frozen"
    IMPLAUSIBLE = "implausible"
    NOT_UPRIGHT = "not upright"
    UPSIDE_DOWN = "upside down"
    SLIPPED = "slipped"
    TOO_SLOW = "too slow"
    AXIS_STUCK = "axis stuck"
    GYRO_DEAD = "gyro dead"
    INCONSISTENT = "inconsistent"
    NOT_WORN = "not worn"
    CALIBRATING = "calibrating"

    def said_of(self, site: str) -> str:
        return f"{site} {_SAYINGS.get(self, f'is {self}')}"


_OK = Health.OK  # looking a member up is slow before Python 3.12
_OWN_FINDINGS = (Health.STALE, Health.FROZEN, Health.IMPLAUSIBLE, Health.TOO_SLOW)
_SAYINGS = {
    Health.TOO_SLOW: "sends too few samples",
    Health.AXIS_STUCK: "has an axis that is stuck",
    Health.GYRO_DEAD: "has a gyro that does not follow its movement",
    Health.INCONSISTENT: "has a gyro and an accelerometer that do not add up to gravity",
    Health.CALIBRATING: "needs a few strides of walking to find its mounting",
}


class SensorWatch:
    """A sensor earns trust by a short trial of live, plausible, upright data, and loses it at any failure.

    `trusted` skips the first trial, for a recording that may begin in any posture.
    """

    def __init__(self, trusted: bool = False) -> None:
        self.health = Health.OK if trusted else Health.SILENT
        self.posture = Posture()
        self.repeating = False
        """The samples have not changed for longer than a filter explains."""
        self._spikes = SpikeFilter()
        self.t = -inf
        """The time of the newest plausible sample."""
        self.garbled_t = -inf
        """When the samples were last found implausible or frozen."""
        self.waited_s = 0.0
        """All the time that has passed in waits of over `LONG_WAIT_S`."""
        self._debt = 0.0
        self._heard = -inf
        self._quarantine_ends = -inf
        self._trial_ends = inf
        self._changed_t = self._weighed_t = self._vanished_t = inf
        self._loose_until = -inf
        self._last: Sequence[float] = ()
        self._repeats = self._strikes = 0

    def may_fire(self, now: float) -> bool:
        return (
            self.health is Health.OK
            and not self.repeating
            and self.t > self._loose_until
            and self._strikes < _DOUBTFUL_STRIKES
            and now - self.t <= MAX_AGE_S
        )

    def tick(self, now: float, fault: Health | None = None) -> None:
        """`fault` is what other checks hold against the sensor at present."""
        if self._heard == -inf:
            self._heard = now
        if now - self._heard > MAX_GAP_S:
            self.health, self._trial_ends = Health.SILENT, inf
        elif fault and self.health is not Health.SILENT:
            # A finding of its own is the nearer cause while it is fresh.
            own = self.health in _OWN_FINDINGS and now < self._quarantine_ends
            if not own:
                self.fail(fault, now)

    def fail(self, health: Health, when: float) -> None:
        self.health, self._trial_ends = health, inf
        if health in (Health.IMPLAUSIBLE, Health.FROZEN):
            self.garbled_t = when
        self._quarantine_ends = max(self._quarantine_ends, when + _QUARANTINE_S)

    def push(self, t: float, values: Sequence[float], now: float) -> tuple[Sample, ...]:
        """Takes a body-frame sample measured at `t`; returns those that the detector may now see."""
        if (wait := now - self._heard) > LONG_WAIT_S:
            if wait > MAX_GAP_S:
                self.tick(now)
            else:
                self.waited_s += wait
        self._heard = now
        if not 0.0 <= now - t <= MAX_AGE_S:
            self.fail(Health.STALE, now)
            return ()
        ax, ay, az, gx, gy, gz = values
        size, step = hypot(ax, ay, az), t - self.t
        # Written so that NaN fails too.
        if not (
            _LEAST_ACCELERATION < size < _MOST_ACCELERATION and hypot(gx, gy, gz) < _MOST_RATE and step > 0.0
        ):
            self._strike(now)
            return ()
        if step > MAX_GAP_S:
            step = self._begin_run(t)
        self.t = t
        self.posture.push(step, ax, ay, az)

        samples = self._spikes.push(t, values)
        if self._spikes.jump > _WILD_JUMP:
            self._strike(now)
        elif self._strikes:
            self._strikes -= 1
        if step > LONGEST_GAP_S and self._spikes.jump > _STILL_JUMP:
            self.fail(Health.INTERRUPTED, now - step)
        if step > _LONG_STEP_S or self._debt:
            self._count_debt(step, now)
        if _LIGHT < size < _CRUSHING:
            self._weighed_t = t
        else:
            self._weigh(t, size, now)
        if values == self._last:
            self._repeat(t, now, at_rest=abs(size - GRAVITY) < 1 and hypot(gx, gy, gz) < 0.2)
        else:
            self._last, self._changed_t, self._repeats, self.repeating = values, t, 0, False
        return samples if self.health is _OK or self._on_trial(t, now) else ()

    def _weigh(self, t: float, size: float, now: float) -> None:
        if _WEIGHTLESS < size < _CRUSHING:
            self._weighed_t = t
        elif t - self._weighed_t > (_CRUSHING_S if size > _WEIGHTLESS else _WEIGHTLESS_S):
            self.fail(Health.IMPLAUSIBLE, now)
        if size > _LIGHT:
            return
        if (before := hypot(*self._last[:3])) > _LIGHT:
            at_once = t - self._changed_t < _QUICK_STEP_S and _VANISHING * size < before < _CRUSHING
            self._vanished_t = t if at_once else inf
        elif t - self._vanished_t > _VANISHED_S:
            self._loose_until = t + _TUMBLING_S

    def _begin_run(self, t: float) -> float:
        if self.t > -inf and self.health in (Health.OK, Health.STARTING):
            self.health, self._trial_ends = Health.SILENT, inf
        self.posture, self._spikes, self._weighed_t = Posture(), SpikeFilter(), t
        return 0.01

    def _strike(self, now: float) -> None:
        self._strikes = min(self._strikes + 3, _FAILING_STRIKES)
        if self._strikes == _FAILING_STRIKES:
            self.fail(Health.IMPLAUSIBLE, now)

    def _count_debt(self, step: float, now: float) -> None:
        self._debt = min(max(self._debt + (step if step > _LONG_STEP_S else -step), 0.0), _MOST_DEBT_S)
        if self._debt > _FAILING_DEBT_S:
            self.fail(Health.TOO_SLOW, now)

    def _repeat(self, t: float, now: float, at_rest: bool) -> None:
        self._repeats += 1
        lasted = t - self._changed_t
        self.repeating = lasted > _REPEATS_DOUBTFUL_S and self._repeats > 1
        if self.repeating and lasted > (_REPEATS_AT_REST_S if at_rest else _REPEATS_FROZEN_S):
            self.fail(Health.FROZEN, now)

    def _on_trial(self, t: float, now: float) -> bool:
        if now < self._quarantine_ends:
            return False
        if self.health is not Health.STARTING:
            if not self.posture.upright:
                self.health = Health.NOT_UPRIGHT
                return False
            self.health, self._trial_ends = Health.STARTING, t + TRIAL_S
        elif t >= self._trial_ends and self._debt < _DEBT_ON_TRIAL_S:
            if not self.posture.upright:
                self.fail(Health.NOT_UPRIGHT, now)
                return False
            self.health = Health.OK
        return True
