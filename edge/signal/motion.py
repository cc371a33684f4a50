"""Follows which way is up, and how fast the sensor moves, in the sensor's own axes."""

import math

from edge.body import GRAVITY
from edge.signal.resampler import TICK_S

_LEVELLING_S = 0.6
_WEIGHING_S = 2.0
_GRAVITY_PRIOR_TICKS = 1
_CALM_ACCELERATION = 1.0  # m/s²
_CALM_RATE = 1.0  # rad/s
# Integration drifts without bound; letting velocity fade keeps only the last second's change.
_VELOCITY_KEPT = math.exp(-TICK_S / 1.0)


class Motion:
    """A complementary filter that trusts the accelerometer only while the sensor is calm."""

    def __init__(self, ax: float, ay: float, az: float) -> None:
        norm = math.hypot(ax, ay, az)
        self._up = (ax / norm, ay / norm, az / norm) if norm > 1 else (0.0, 0.0, 1.0)
        self._velocity = (0.0, 0.0, 0.0)
        self._gravity = GRAVITY
        self._calm_ticks = 0.1

    def update(self, ax: float, ay: float, az: float, gx: float, gy: float, gz: float) -> tuple[float, ...]:
        """Returns one tick of `edge.signal.channels.MOTION_CHANNELS`."""
        acceleration, rate = math.hypot(ax, ay, az), math.hypot(gx, gy, gz)
        turn = (gx * TICK_S, gy * TICK_S, gz * TICK_S)
        ux, uy, uz = seen_after_turn(*self._up, *turn)
        vx, vy, vz = seen_after_turn(*self._velocity, *turn)

        calm = 1 / (1 + ((acceleration - self._gravity) / _CALM_ACCELERATION) ** 2 + (rate / _CALM_RATE) ** 2)
        # Plain weighted means at first, so that starting in mid-stride is soon forgotten.
        self._calm_ticks += calm
        pull = calm / min(self._calm_ticks, _LEVELLING_S / TICK_S)
        ux += (ax / GRAVITY - ux) * pull
        uy += (ay / GRAVITY - uy) * pull
        uz += (az / GRAVITY - uz) * pull
        norm = math.hypot(ux, uy, uz) or 1.0
        ux, uy, uz = self._up = (ux / norm, uy / norm, uz / norm)
        # Cheap accelerometers read g up to a tenth wrong, which would pass for a steady climb or descent.
        pull = calm / min(self._calm_ticks + _GRAVITY_PRIOR_TICKS, _WEIGHING_S / TICK_S)
        gravity = self._gravity = self._gravity + (acceleration - self._gravity) * pull

        vx = vx * _VELOCITY_KEPT + (ax - gravity * ux) * TICK_S
        vy = vy * _VELOCITY_KEPT + (ay - gravity * uy) * TICK_S
        vz = vz * _VELOCITY_KEPT + (az - gravity * uz) * TICK_S
        self._velocity = (vx, vy, vz)
        lift = ax * ux + ay * uy + az * uz - gravity
        climb = vx * ux + vy * uy + vz * uz
        speed = math.hypot(vx - climb * ux, vy - climb * uy, vz - climb * uz)
        tilt = math.atan2(math.hypot(ux, uy), uz)
        vectors = (ax, ay, az, gx, gy, gz, ux, uy, uz, vx, vy, vz)
        return (*vectors, acceleration, rate, lift, climb, speed, tilt, math.log(rate + 0.1), calm)


def seen_after_turn(x: float, y: float, z: float, p: float, q: float, r: float) -> tuple[float, float, float]:
    """A vector fixed in the room, in axes that turned by (p, q, r). The Cayley form keeps its length."""
    cx, cy, cz = y * r - z * q, z * p - x * r, x * q - y * p
    gain = 1 / (1 + (p * p + q * q + r * r) / 4)
    return (
        x + gain * (cx + (cy * r - cz * q) / 2),
        y + gain * (cy + (cz * p - cx * r) / 2),
        z + gain * (cz + (cx * q - cy * p) / 2),
    )
