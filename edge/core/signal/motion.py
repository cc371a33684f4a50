"""Follows which way is up, and how fast the sensor moves, in the sensor's own axes."""

from math import atan2, exp, hypot, log

from edge.body import GRAVITY
from edge.core.signal.resampler import TICK_S

_LEVELLING_TICKS = 0.6 / TICK_S
_WEIGHING_TICKS = 2.0 / TICK_S
_GRAVITY_PRIOR_TICKS = 1.0
_CALM_ACCELERATION = 1.0  # m/s²
_CALM_RATE = 1.0  # rad/s
# Integration drifts without bound; letting velocity fade keeps only the last second's change.
_VELOCITY_KEPT = exp(-TICK_S / 1.0)


class Motion:
    """A complementary filter that trusts the accelerometer only while the sensor is calm."""

    def __init__(self, ax: float, ay: float, az: float) -> None:
        norm = hypot(ax, ay, az)
        self._up = (ax / norm, ay / norm, az / norm) if norm else (0.0, 0.0, 1.0)
        self._velocity = (0.0, 0.0, 0.0)
        self._gravity = GRAVITY
        self._calm_ticks = 0.1

    def update(self, ax: float, ay: float, az: float, gx: float, gy: float, gz: float) -> tuple[float, ...]:
        """Returns one tick of `edge.core.signal.channels.MOTION_CHANNELS`."""
        acceleration, rate = hypot(ax, ay, az), hypot(gx, gy, gz)
        p, q, r = gx * TICK_S, gy * TICK_S, gz * TICK_S
        (ux, uy, uz), (vx, vy, vz), gravity = self._up, self._velocity, self._gravity
        # `seen_after_turn` for both, written out: the two calls cost as much as the sums.
        gain = 1.0 / (1.0 + (p * p + q * q + r * r) * 0.25)
        cx, cy, cz = uy * r - uz * q, uz * p - ux * r, ux * q - uy * p
        ux += gain * (cx + (cy * r - cz * q) * 0.5)
        uy += gain * (cy + (cz * p - cx * r) * 0.5)
        uz += gain * (cz + (cx * q - cy * p) * 0.5)
        cx, cy, cz = vy * r - vz * q, vz * p - vx * r, vx * q - vy * p
        vx += gain * (cx + (cy * r - cz * q) * 0.5)
        vy += gain * (cy + (cz * p - cx * r) * 0.5)
        vz += gain * (cz + (cx * q - cy * p) * 0.5)

        jolt, whirl = (acceleration - gravity) / _CALM_ACCELERATION, rate / _CALM_RATE
        calm = 1.0 / (1.0 + jolt * jolt + whirl * whirl)
        # Plain weighted means at first, so that starting in mid-stride is soon forgotten.
        ticks = self._calm_ticks = self._calm_ticks + calm
        pull = calm / (ticks if ticks < _LEVELLING_TICKS else _LEVELLING_TICKS)
        ux += (ax / GRAVITY - ux) * pull
        uy += (ay / GRAVITY - uy) * pull
        uz += (az / GRAVITY - uz) * pull
        norm = hypot(ux, uy, uz) or 1.0
        ux, uy, uz = self._up = (ux / norm, uy / norm, uz / norm)
        # Cheap accelerometers read g up to a tenth wrong, which would pass for a steady climb or descent.
        ticks += _GRAVITY_PRIOR_TICKS
        pull = calm / (ticks if ticks < _WEIGHING_TICKS else _WEIGHING_TICKS)
        gravity = self._gravity = gravity + (acceleration - gravity) * pull

        vx = vx * _VELOCITY_KEPT + (ax - gravity * ux) * TICK_S
        vy = vy * _VELOCITY_KEPT + (ay - gravity * uy) * TICK_S
        vz = vz * _VELOCITY_KEPT + (az - gravity * uz) * TICK_S
        self._velocity = (vx, vy, vz)
        lift = ax * ux + ay * uy + az * uz - gravity
        climb = vx * ux + vy * uy + vz * uz
        speed = hypot(vx - climb * ux, vy - climb * uy, vz - climb * uz)
        tilt, log_rate = atan2(hypot(ux, uy), uz), log(rate + 0.1)
        # fmt: off
        return (
            ax, ay, az, gx, gy, gz, ux, uy, uz, vx, vy, vz,
            acceleration, rate, lift, climb, speed, tilt, log_rate, calm,
        )
        # fmt: on


def seen_after_turn(x: float, y: float, z: float, p: float, q: float, r: float) -> tuple[float, float, float]:
    """A vector fixed in the room, in axes that turned by (p, q, r). The Cayley form keeps its length."""
    cx, cy, cz = y * r - z * q, z * p - x * r, x * q - y * p
    gain = 1.0 / (1.0 + (p * p + q * q + r * r) * 0.25)
    return (
        x + gain * (cx + (cy * r - cz * q) * 0.5),
        y + gain * (cy + (cz * p - cx * r) * 0.5),
        z + gain * (cz + (cx * q - cy * p) * 0.5),
    )
