"""Recordings after the device's signal path, at every site that they have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.detector import WARM_UP_TICKS
from edge.signal.offline import ticks_of
from edge.signal.resampler import TICK_S
from edge.simulation.radio import Arrivals
from edge.traces import Trace
from training.datasets import Recording
from training.scoring import Trial
from training.trigger.degrade import any_poor_sensor, degraded, levelled
from training.trigger.link import over_radio
from training.trigger.views import generator_for

_AFTER_IMPACT_S = 1.0


@dataclass(frozen=True, eq=False)
class Clip:
    trial: Trial
    sites: tuple[str, ...]
    t: Floats
    channels: Floats
    """Tick by site by `ALL_CHANNELS`."""
    warm: NDArray[np.bool_]
    gate_open: NDArray[np.bool_]
    """Tick by site."""
    as_recorded: bool = True
    """False for a copy that was made for training."""

    @classmethod
    def of(cls, recording: Recording, as_recorded: bool = True) -> "Clip":
        trace = _taught_part(recording)
        ticks = ticks_of(trace, lean=True)
        warm = ticks.t >= max(trace.site(site)[0][0] for site in trace.sites) + WARM_UP_TICKS * TICK_S
        channels = ticks.channels.astype(np.float16)
        return cls(Trial.of(recording), trace.sites, ticks.t, channels, warm, ticks.gate_open, as_recorded)


def clips_of(recordings: Sequence[Recording], copies: int, arrivals: Arrivals, seed: int) -> list[Clip]:
    """Each recording as it is, and `copies` times as other sensors and links would have given it."""
    clips = []
    for recording in recordings:
        clips.append(Clip.of(recording))
        rng = generator_for(recording, seed)
        for number in range(copies):
            clips.append(Clip.of(poorer(recording, arrivals if number % 3 else (), rng), False))
    return clips


def poorer(recording: Recording, arrivals: Arrivals, rng: np.random.Generator) -> Recording:
    """Over a real radio if there are `arrivals`, or else from any poor sensor; calibrated or not."""
    trace = _taught_part(recording)
    if rng.random() < 0.5:
        trace = degraded(trace, levelled, rng)
    if not arrivals:
        return replace(recording, trace=degraded(trace, any_poor_sensor, rng))
    streams = {site: (each.t, each.values) for site, each in over_radio(trace, arrivals, rng).items()}
    return replace(recording, trace=Trace.from_streams(streams))


def _taught_part(recording: Recording) -> Trace:
    return recording.trace.between(-np.inf, (recording.impact_t or np.inf) + _AFTER_IMPACT_S)
