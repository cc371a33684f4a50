"""Real fall-free recordings with simulated sensor faults laid over them."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.simulation.sensor_faults import SENSOR_FAULTS, any_moment
from training.datasets import Recording
from training.simulated import FAULTS

_BEFORE_S, _AFTER_S = 3.5, 3.0
# A model needs to know those that can look like a fall before a check has had time to notice them.
_DRAWN = (
    *("dropped", "dropped", "dropped", "swapped", "swapped", "gyro-range", "gyro-range"),
    *("slipped", "stuck-axis", "dead-axis", "reversed-axis", "accel-range"),
)


def faulted(recordings: Sequence[Recording], count: int, seed: int) -> list[Recording]:
    """`count` short excerpts of each daily recording, with a fault that tends to begin in movement."""
    made = []
    for recording in (each for each in recordings if each.kind == "daily"):
        rng = np.random.default_rng([seed, zlib.crc32(recording.name.encode())])
        for number in range(count):
            if (start := any_moment(recording.trace, rng)) is None:
                break
            fault = str(rng.choice(_DRAWN))
            trace = SENSOR_FAULTS[fault](
                recording.trace.between(start - _BEFORE_S, start + _AFTER_S), start, rng
            )
            name, labels = f"{recording.name}/{number} {fault}", {"made_from": recording.dataset}
            made.append(replace(recording, dataset=FAULTS, name=name, trace=trace, labels=labels))
    return made
