"""Recordings after the device's signal path, at every site that they have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge.body import Floats
from edge.core.limits import WARM_UP_TICKS
from edge.core.signal.resampler import TICK_S
from edge.reports.scoring.figures import Trial
from edge.simulation.radio import Arrivals
from edge.traces import Trace
from edge.traces.ticks import ticks_of
from training.datasets import Recording
from training.simulated.transfers import after_a_transfer
from training.trigger.data.degrade import any_poor_sensor, degraded, worn_otherwise
from training.trigger.data.radio import over_radio
from training.trigger.data.views import generator_for

_AFTER_IMPACT_S = 0.5  # as far ahead as the hints look
_KEPT_S = 2.5  # before the impact or the end
_LATEST_START_S = 5.0
_TRANSFER_COPIES = 3
_RADIO_SHARE = 0.25  # of the copies


@dataclass(frozen=True, eq=False)
class Clip:
    trial: Trial
    sites: tuple[str, ...]
    t: Floats
    channels: Floats
    """Tick by site by `CHANNELS`."""
    warm: NDArray[np.bool_]
    gate_open: NDArray[np.bool_]
    """Tick by site."""
    as_recorded: bool = True
    """False for a copy that was made for training."""
    share: float = 1.0
    """Of its recording's weight."""

    @classmethod
    def of(cls, recording: Recording, as_recorded: bool = True, share: float = 1.0) -> "Clip":
        trace = _taught_part(recording)
        ticks = ticks_of(trace)
        warm = ticks.t >= max(trace.site(site)[0][0] for site in trace.sites) + WARM_UP_TICKS * TICK_S
        channels = ticks.channels.astype(np.float16)
        return cls(
            Trial.of(recording), trace.sites, ticks.t, channels, warm, ticks.gate_open, as_recorded, share
        )


def clips_of(
    recordings: Sequence[Recording], copies: int, share: float, arrivals: Arrivals, seed: int
) -> list[Clip]:
    """Each recording as it is, and as other sensors and links would have given it, which gets `share`.

    Daily activities are many, and get one copy at most.
    """
    clips = []
    for recording in recordings:
        count = min(copies, 1) if recording.kind == "daily" else copies
        clips.append(Clip.of(recording, share=1 - share if count else 1.0))
        rng = generator_for(recording, seed)
        for _ in range(count):
            radio = arrivals if rng.random() < _RADIO_SHARE else ()
            clips.append(Clip.of(poorer(recording, radio, rng), False, share / count))
    return clips


def transfer_clips(recordings: Sequence[Recording], weight: float, seed: int) -> list[Clip]:
    clips = []
    for recording in recordings:
        count, rng = 1 if recording.kind == "daily" else _TRANSFER_COPIES, generator_for(recording, seed + 1)
        clips += [Clip.of(after_a_transfer(recording, rng), False, weight / count) for _ in range(count)]
    return clips


def poorer(recording: Recording, arrivals: Arrivals, rng: np.random.Generator) -> Recording:
    """Over a real radio if there are `arrivals`, or else from any poor sensor."""
    trace = _taught_part(recording)
    # It starts late too, so that a model cannot learn the time since the start.
    spare = min((recording.impact_t or trace.t[-1]) - trace.t[0] - _KEPT_S, _LATEST_START_S)
    trace = degraded(trace.between(trace.t[0] + rng.random() * max(spare, 0.0), np.inf), worn_otherwise, rng)
    if not arrivals:
        return replace(recording, trace=degraded(trace, any_poor_sensor, rng))
    streams = {site: (each.t, each.values) for site, each in over_radio(trace, arrivals, rng).items()}
    return replace(recording, trace=trace.with_streams(streams))


def _taught_part(recording: Recording) -> Trace:
    return recording.trace.between(-np.inf, (recording.impact_t or np.inf) + _AFTER_IMPACT_S)
