"""A simulated wearer who takes orders."""

from collections.abc import Callable, Sequence

import numpy as np

from edge.body import GRAVITY, SITES, Floats
from edge.calibration.gait import unit
from edge.simulation import skeleton
from edge.simulation.curves import ease
from edge.simulation.life.day import live
from edge.simulation.wearer import simulate
from edge.traces import Trace
from hil.playback.wearer import Wearer

LASTING = ("stand", "walk")
"""These go on until the next order. After the others the wearer stands, or lies."""
ACTIONS = (*LASTING, "sit", "stumble", "fall")
_RATE_HZ = 200
_RISING_S = 4.0


class Actor:
    """Each movement is finished before the next begins: a jump between poses would look like a fall."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        scripts = {"stand": 1.0, "walk": 10.0, "sit": 4.0, "fall": 2.0}
        self._clips = {name: simulate([(name, s)], SITES, rate=_RATE_HZ).trace for name, s in scripts.items()}
        self._clips["stumble"] = _levelled(live(["stumbling"], seed=1))
        self._lying, self._rising = (_from_the_floor(self._clips["fall"], s) for s in (0.0, _RISING_S))
        self._wearer = Wearer(self._clips["stand"])
        self._announce = announce
        self._awaited: list[tuple[Trace, str]] = []

    def order(self, action: str) -> None:
        wearer, clip = self._wearer, self._clips[action]
        if wearer.idle is self._lying:
            self._play(self._rising, "get up")
        self._play(clip, action)
        wearer.idle = clip if action in LASTING else self._lying if action == "fall" else self._clips["stand"]

    def values(self, site: str, t: float) -> Sequence[float]:
        values = self._wearer.values(site, t)
        if self._awaited and self._wearer.began(self._awaited[0][0]) is not None:
            self._announce(f"the wearer starts to {self._awaited.pop(0)[1]}")
        return values

    def _play(self, clip: Trace, action: str) -> None:
        own = Trace(clip.t, clip.imu)  # told apart from an earlier turn of the same clip
        self._wearer.then(own)
        self._awaited.append((own, action))


def _levelled(clip: Trace) -> Trace:
    """Its straps sit askew, and those of the other movements do not."""
    imu = {}
    for site, values in clip.imu.items():
        up = unit(values[:20, :3].mean(axis=0))
        left = unit(np.cross(up, (1.0, 0.0, 0.0)))
        imu[site] = values @ np.kron(np.eye(2), [np.cross(left, up), left, up]).T
    return Trace(clip.t, imu)


def _from_the_floor(fall: Trace, rising_s: float) -> Trace:
    """Each sensor turns from where the fall left it to upright; given no time for that, it stays."""
    t = np.arange(round((rising_s or 1.0) * _RATE_HZ)) / _RATE_HZ
    done = ease(t / rising_s) if rising_s else np.zeros(len(t))
    random = np.random.default_rng(0)
    imu = {site: _turning_up(values[-20:, :3].mean(axis=0), done) for site, values in fall.imu.items()}
    return Trace(
        t, {site: ideal + skeleton.NOISE * random.normal(size=ideal.shape) for site, ideal in imu.items()}
    )


def _turning_up(up: Floats, done: Floats) -> Floats:
    level, upright = np.array([up[0], up[1], 0.0]) / np.hypot(up[0], up[1]), np.array([0.0, 0.0, 1.0])
    tilt = np.arctan2(np.hypot(up[0], up[1]), up[2]) * (1 - done)
    force = GRAVITY * (np.outer(np.sin(tilt), level) + np.outer(np.cos(tilt), upright))
    return np.hstack([force, np.outer(np.gradient(tilt) * _RATE_HZ, np.cross(level, upright))])
