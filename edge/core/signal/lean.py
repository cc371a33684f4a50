"""How the wearer leans and moves, in terms that do not depend on how the sensor sits."""

from collections.abc import Sequence
from math import atan2, hypot

from edge.core.signal.resampler import TICK_S

# Long against a fall, which takes a second; short enough to follow a belt that has ridden up.
_UPRIGHT_TICKS = 4.0 / TICK_S


class Lean:
    """Takes the recent mean of the up direction for upright, and measures everything against that."""

    def __init__(self, ax: float, ay: float, az: float) -> None:
        norm = hypot(ax, ay, az) or 1.0
        self.upright = self._mean = (ax / norm, ay / norm, az / norm)
        """A unit vector in the sensor's axes."""
        self._ticks = 0.0

    def update(self, motion: Sequence[float]) -> tuple[float, ...]:
        """From one tick of `MOTION_CHANNELS` to one of `LEAN_CHANNELS`."""
        ax, ay, az, gx, gy, gz, ux, uy, uz, vx, vy, vz = motion[:12]
        if (ticks := self._ticks) < _UPRIGHT_TICKS:
            ticks = self._ticks = ticks + 1.0
        x, y, z = self._mean
        x, y, z = self._mean = (x + (ux - x) / ticks, y + (uy - y) / ticks, z + (uz - z) / ticks)
        norm = hypot(x, y, z) or 1.0
        x, y, z = self.upright = (x / norm, y / norm, z / norm)

        cosine = x * ux + y * uy + z * uz
        # Two level vectors: where the body's top is, and where it is going.
        lx, ly, lz = x - cosine * ux, y - cosine * uy, z - cosine * uz
        tx, ty, tz = gy * uz - gz * uy, gz * ux - gx * uz, gx * uy - gy * ux
        vertical = ax * ux + ay * uy + az * uz
        return (
            atan2(hypot(lx, ly, lz), cosine),
            hypot(tx, ty, tz),
            abs(gx * ux + gy * uy + gz * uz),
            lx * tx + ly * ty + lz * tz,
            hypot(ax - vertical * ux, ay - vertical * uy, az - vertical * uz),
            ax * x + ay * y + az * z,
            vx * lx + vy * ly + vz * lz,
            vx * tx + vy * ty + vz * tz,
        )
