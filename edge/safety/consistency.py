"""Whether a sensor's gyro and accelerometer tell the same story.

Nobody gathers speed for seconds on end. So if the gyro is used to carry each reading of the accelerometer
into one frame, they must average to gravity. A wrong range, sign or offset in either half breaks that.
"""

from collections.abc import Sequence
from math import dist, hypot

import numpy as np

from edge.body import ANKLES, GRAVITY, Floats
from edge.calibration.gait import unit
from edge.calibration.suspicion import Suspicion
from edge.calibration.transform import MAX_GYRO_BIAS
from edge.safety.health import Health
from edge.safety.turning import Turning
from edge.signal.recent import LOOK_EVERY_S, Recent, Spread, Window

_GRAVITY = (0.75, 1.35)  # in g, as cheap sensors read it
_LEAST_CARRIED = 0.86  # of it; real walks give 0.99
_CLIPPING, _LEAST_IF_CLIPPED = 65.0, 0.6  # a stamp on the floor can pass a range of ±8 g
_RESTING_ACCELERATION, _RESTING_RATE = 0.3, 0.08  # m/s² and rad/s of spread
_MOST_BIAS = 1.5  # rad/s: what the signal path can learn
_NO_BIAS, _NEAR_NO_BIAS = (0.0, 0.0, 0.0), 0.4
_DRIFTING = 0.55  # rad/s; real walks give under 0.3
_CROSS_TALK = 0.25  # of a turn on the spot, which a cheap sensor shows as tilting
_LONGEST_STEP_S = 0.15  # the gyro cannot be followed across a longer one
_STIR, _STIRRED_SHARE = 0.1, 0.3  # m/s² between rows, and the share of them that show it
_BRISK_ACCELERATION = 1.5
_BRISK_RATE = 0.5
# Level acceleration for each rad/s of turning. A shank has 2 in walking, and up to 12 in hopping.
_ANKLE_SWAY, _BELT_SWAY = 14.0, 60.0
_STRIDING_SWAY = 7.0
_RIDING_BOUNCE = 0.3  # of the sway; a bus or a wheelchair moves a sensor without turning or lifting it
_RAILS = (35.0, 35.0, 35.0, 4.0, 4.0, 4.0)  # under the narrowest ranges in use, ±4 g and ±250 °/s
_BEARING = 5.0  # m/s²
_BLOW, _WHIRL = 70.0, 20.0  # m/s² and rad/s


def is_railed(before: Sequence[float], values: Sequence[float]) -> bool:
    """The newest sample may be the start of a stuck axis. If it is a blow instead, it is soon over."""
    if hypot(*values[:3]) > _BLOW or hypot(*values[3:]) > _WHIRL:
        return True
    held = [old == new and abs(new) > rail for old, new, rail in zip(before, values, _RAILS, strict=False)]
    return any(held) and before != values


def has_died(recent: Recent) -> bool:
    """An axis that bore the sensor's weight has dropped to nothing at all, which looks like a fall."""
    return any(abs(recent.before_zeros(axis)) > _BEARING for axis in range(3))


class Consistency:
    """Judges windows in the sensor's own axes, where a dead axis is plain to see."""

    def __init__(self, on_ankle: bool) -> None:
        self.suspicion = Suspicion()
        self._on_ankle = on_ankle
        self.turning: Turning | None = None
        """Of the newest window, if it showed movement and the gyro's bias is known."""
        self._seen_bias: Sequence[float] | None = None
        self._charge = Health.INCONSISTENT

    @property
    def fault(self) -> Health | None:
        return self._charge if self.suspicion.acts else None

    def judge(self, window: Window, striding: bool, bias: Sequence[float] | None) -> None:
        """`striding` is whether some sensor shows walking. `bias` is the gyro's, if that is known."""
        self.turning = None
        if window.later.acceleration < _RESTING_ACCELERATION and window.later.rate < _RESTING_RATE:
            finding = self._at_rest(window.later, bias)
        else:
            finding = self._in_movement(window, striding, bias)
        if finding is None:
            self.suspicion.neither(window.end)
        elif finding is Health.OK:
            self.suspicion.good()
        else:
            self._charge = self.fault or finding
            self.suspicion.bad(window.end)

    def _at_rest(self, spread: Spread, bias: Sequence[float] | None) -> Health | None:
        mean = spread.mean.tolist()
        if (dist(mean[3:], bias) > _MOST_BIAS) if bias else (hypot(*mean[3:]) > MAX_GYRO_BIAS):
            return Health.INCONSISTENT
        self._seen_bias = mean[3:]
        return None if _GRAVITY[0] < hypot(*mean[:3]) / GRAVITY < _GRAVITY[1] else Health.INCONSISTENT

    def _in_movement(self, window: Window, striding: bool, bias: Sequence[float] | None) -> Health | None:
        later, force = window.later, window.later.centred[:, :3]
        # One jolt, such as a knock or a fall, proves nothing either way.
        if np.count_nonzero(np.abs(force[1:] - force[:-1]) > _STIR) < _STIRRED_SHARE * force.size:
            return None
        brisk = later.acceleration > _BRISK_ACCELERATION or later.rate > _BRISK_RATE or striding
        if brisk and (fault := self._dead_part(window, striding)):
            return fault
        if (window.t[1:] - window.t[:-1]).max() > _LONGEST_STEP_S:
            return None
        if not self._agree(window, self._seen_bias or bias):
            return Health.INCONSISTENT
        return Health.OK if brisk and (striding or later.rate > _BRISK_RATE) else None

    def _agree(self, window: Window, bias: Sequence[float] | None) -> bool:
        mean = window.mean[3:].tolist()
        if bias is None and min(hypot(*mean), hypot(*window.earlier.mean[3:])) < _NEAR_NO_BIAS:
            bias = self._seen_bias = _NO_BIAS
        if bias is None:
            # The mean rate may be a bias, or it may be a real turn.
            guesses = [_NO_BIAS, mean] if hypot(*mean) < MAX_GYRO_BIAS else [_NO_BIAS]
            return any(_adds_up(window, Turning(window, each).gravity()) for each in guesses)
        self.turning = turning = Turning(window, bias)
        most = _DRIFTING + _CROSS_TALK * abs(turning.about_up)
        drifts = turning.unseen_tilting > most and turning.drift() > most
        return not drifts and _adds_up(window, turning.gravity())

    def _dead_part(self, window: Window, striding: bool) -> Health | None:
        later, samples = window.later, window.samples[len(window.samples) // 2 :, 1:]
        if not (changes := (samples != samples[0]).any(axis=0)).all():
            return Health.AXIS_STUCK if changes[3:].any() else Health.GYRO_DEAD
        bounces = later.centred[:, :3] @ unit(later.mean[:3])
        bounce = (float(bounces @ bounces) / len(bounces)) ** 0.5
        sway = max(later.acceleration**2 - bounce**2, 0.0) ** 0.5
        if not striding and bounce < _RIDING_BOUNCE * sway:
            return None
        most = (_STRIDING_SWAY if striding else _ANKLE_SWAY) if self._on_ankle else _BELT_SWAY
        return Health.GYRO_DEAD if sway > max(most * later.rate, _BRISK_ACCELERATION / 2) else None


def fault_in(site: str, t: Floats, values: Floats) -> Health | None:
    """What a few seconds of one sensor's samples show. Only movement can show a gyro's faults."""
    consistency, recent = Consistency(site in ANKLES), Recent()
    for rows in np.array_split(np.arange(len(t)), int(np.ptp(t) / LOOK_EVERY_S) + 1):
        for row in rows:
            recent.push(t[row], values[row].tolist())
        if window := recent.window():
            consistency.judge(window, False, None)
    return consistency.fault


def _adds_up(window: Window, carried: float) -> bool:
    low, high = _GRAVITY
    if not _LEAST_CARRIED * GRAVITY < carried < high * GRAVITY:
        clipped = np.abs(window.samples[:, 1:4]).max() > _CLIPPING
        # A cheap sensor can read well under g on one side, and then the gyro is not to blame.
        felt = np.clip(np.linalg.norm(window.values[:, :3], axis=1).mean(), low * GRAVITY, GRAVITY)
        return bool((_LEAST_IF_CLIPPED if clipped else _LEAST_CARRIED) * felt < carried < high * GRAVITY)
    return True
