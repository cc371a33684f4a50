"""The simulated wearer's soft collapse, straight after walking, sitting or standing.

Simulated life holds no fall, so without these a model learns that whatever looks simulated is harmless.
"""

import numpy as np

from edge.body import SITES
from edge.simulation.wearer import simulate
from training.datasets import Recording
from training.simulated import FALLS

_BEFORE = ("walk", "walk", "sit", "stand")


def recordings(count: int, seed: int) -> list[Recording]:
    rng, made = np.random.default_rng(seed), []
    for number in range(count):
        before, pause = _BEFORE[number % len(_BEFORE)], rng.choice([0.1, rng.uniform(0.1, 2.5)])
        script = (("stand", rng.uniform(1, 3)), (before, rng.uniform(2, 6)), ("stand", pause), ("fall", 1.0))
        fall = simulate(script, SITES, seed=int(rng.integers(2**31)))
        made.append(Recording(FALLS, "wearer", str(number), "fall", before, fall.trace, fall.impact_t))
    return made
