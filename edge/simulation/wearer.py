"""Traces of a seeded, simulated wearer who follows a script.

The shipped triggers learn its fall among the real ones, so catching it shows only that the path works.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.body import ANKLES, SITES
from edge.samples import Trace
from edge.simulation import movements, skeleton

Script = Sequence[tuple[str, float]]
"""Movements in order, each with its seconds. "sit" includes rising; "fall" can only come last."""

DEMO: Script = (("stand", 3), ("walk", 7), ("stand", 1), ("sit", 1.5), ("stand", 2), ("fall", 2))
STAND_THEN_FALL: Script = (("stand", 3), ("fall", 1))
STAND_THEN_WALK: Script = (("stand", 5), ("walk", 15))

_MOVEMENTS = {
    "stand": movements.stand,
    "walk": movements.walk,
    "sit": movements.sit,
    "fall": movements.fall,
}


@dataclass(frozen=True)
class Simulation:
    trace: Trace
    impact_t: float | None
    """When the hip touches the floor; None if the script has no fall."""
    phases: tuple[tuple[float, str], ...]
    """The start time and name of each movement."""


def simulate(
    script: Script = DEMO, sites: Sequence[str] = ANKLES, *, rate: float = 100.0, seed: int = 0
) -> Simulation:
    """Body-frame samples from time 0. A site's signal does not depend on which others are worn."""
    names = [name for name, _ in script]
    if not names or not set(names) <= set(_MOVEMENTS) or "fall" in names[:-1]:
        raise ValueError(f"a script is made of {', '.join(_MOVEMENTS)}, with any fall last")
    rng = np.random.default_rng(seed)
    parts = [_MOVEMENTS[name](seconds, rng) for name, seconds in script]
    starts = np.cumsum([0, *(len(part.pelvis) for part in parts)]) * skeleton.STEP
    motion = skeleton.join(parts)
    t = np.arange(round(starts[-1] * rate), dtype=np.float64) / rate
    imu = {}
    for site in sites:
        ideal = np.column_stack([np.interp(t, motion.t, x) for x in skeleton.sense(motion, site).T])
        noise = np.random.default_rng([seed, SITES.index(site)]).normal(size=ideal.shape)
        imu[site] = ideal + skeleton.NOISE * noise
    impact_t = float(starts[-2]) + movements.FALL_SECONDS if names[-1] == "fall" else None
    return Simulation(Trace(t, imu), impact_t, tuple(zip(starts.tolist(), names, strict=False)))
