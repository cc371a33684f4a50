"""Whether the sensors are on a body."""

from collections.abc import Collection
from math import inf

from edge.signal.recent import Spread

_STILL_ACCELERATION, _STILL_RATE = 0.12, 0.02  # m/s² and rad/s of spread: little more than noise
_IDLE_ACCELERATION, _IDLE_RATE = 0.25, 0.05
_CALM_RATE = 0.5
# A resting leg can be as still as a table, so stillness while upright says little for a long time.
_LYING_STILL_S, _UPRIGHT_STILL_S = 20.0, 900.0


class Wearing:
    """One sensor's part in that."""

    def __init__(self) -> None:
        self.off_since: float | None = None
        self.seems_off = self.seems_on = self.idle = False
        self._still_since = inf
        self._moved = False

    def see(self, t: float, spread: Spread, upright: bool, striding: bool) -> None:
        """`striding` is whether this sensor's own samples show walking."""
        still = spread.acceleration < _STILL_ACCELERATION and spread.rate < _STILL_RATE
        self._still_since = min(self._still_since, t) if still else inf
        self.idle = spread.acceleration < _IDLE_ACCELERATION and spread.rate < _IDLE_RATE
        self._moved = self._moved or not self.idle
        self.seems_off = t - self._still_since >= (_UPRIGHT_STILL_S if upright else _LYING_STILL_S)
        self.seems_on = striding or (self._moved and upright and spread.rate < _CALM_RATE)

    def take_off(self, t: float) -> None:
        self.off_since, self._moved = t if self.off_since is None else self.off_since, False


def judge_wearing(heard: Collection[Wearing], walking: bool, now: float) -> None:
    """A sensor is off if it lies idle while the wearer walks. All are, once all have long been still."""
    all_off = all(each.seems_off for each in heard)
    # One that is held upright in a hand is not yet worn.
    may_return = walking or any(each.off_since is None for each in heard) or all(e.seems_on for e in heard)
    for each in heard:
        if all_off or (walking and each.idle):
            each.take_off(now)
        elif each.seems_on and may_return:
            each.off_since = None
