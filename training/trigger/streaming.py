"""Sends recordings through the device's own checks, detector, int8 model and interlock, sample by sample."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, TypeVar

import numpy as np

from edge.core.interlock import CAN_FIRE
from edge.detector import Decision, Detector
from edge.inference.bundle import Bundle
from edge.protection.protector import Protector
from edge.simulation.radio import Arrivals
from training.datasets import Recording
from training.jobs import Job
from training.scoring import Fired, Scored, Trial, hourly_rate, summarise
from training.trigger.link import over_radio
from training.trigger.views import generator_for

RESET_AFTER_S = 5.0
_AFTER_IMPACT_S = 2.0

Arrival = tuple[float, str, float, Sequence[float]]
"""When a sample is delivered, its site, when it was measured, and its values."""


Key = TypeVar("Key")


@dataclass(frozen=True, eq=False)
class Streamed:
    scored: Scored
    """Gives the first fire at any threshold. All else is at the default operating point."""
    fired: Fired
    fired_alone: Fired
    """As if the hip always agreed."""
    fires: int
    """With a reset `RESET_AFTER_S` after each."""
    armed_s: float

    @property
    def trial(self) -> Trial:
        return self.scored.trial


def stream_each(
    job: Job,
    title: str,
    bundles: Mapping[Key, Bundle],
    tests: Mapping[Key, Sequence[Recording]],
    arrivals: Arrivals = (),
) -> dict[Key, list[Streamed]]:
    return job.run(title, stream, {key: (bundles[key], tests[key], arrivals, job.seed) for key in bundles})


def stream(
    bundle: Bundle, recordings: Iterable[Recording], arrivals: Arrivals = (), seed: int = 0
) -> list[Streamed]:
    """With `arrivals`, samples come over that radio, and a fire's time is that of the delivery behind it.

    There is no fallback model, since the shipped ones have learnt from everybody.
    """
    detectors: dict[tuple[str, ...], Detector] = {}
    streamed = []
    for recording in recordings:
        sites = recording.trace.sites
        if sites not in detectors:
            detectors[sites] = Detector(sites, [bundle], fallback=False)
        streamed.append(_watch(detectors[sites], Trial.of(recording), _arriving(recording, arrivals, seed)))
    return streamed


def figures_of(streamed: Sequence[Streamed]) -> dict[str, Any]:
    """First fires by trial; and for daily recordings every fire by the hour, with the share spent armed."""
    figures = summarise([each.fired for each in streamed])
    daily = [each for each in streamed if each.trial.kind == "daily"]
    if seconds := sum(each.trial.duration for each in daily):
        fires, armed = sum(each.fires for each in daily), sum(each.armed_s for each in daily) / seconds
        rate = hourly_rate(fires, seconds / 3600)
        figures["daily_fires_per_hour"] = {"fires": fires, **rate, "armed": round(min(armed, 1.0), 4)}
    return figures


def _arriving(recording: Recording, arrivals: Arrivals, seed: int) -> Iterator[Arrival]:
    trace = recording.trace.between(-inf, (recording.impact_t or inf) + _AFTER_IMPACT_S)
    if not arrivals:
        return ((t, site, t, values) for site, t, values in trace.samples())
    deliveries = over_radio(trace, arrivals, generator_for(recording, seed))
    return iter(
        sorted(
            (now, site, t, values)
            for site, each in deliveries.items()
            for now, t, values in zip(
                each.arrival.tolist(), each.t.tolist(), each.values.tolist(), strict=True
            )
        )
    )


def _watch(detector: Detector, trial: Trial, samples: Iterable[Arrival]) -> Streamed:
    scores: list[tuple[float, float, bool]] = []
    fires: list[float] = []
    now, reset_at, armed_s = inf, inf, 0.0

    def note(decision: Decision) -> None:
        if decision.gate_open:
            scores.append((now, decision.score, detector.hip_agrees(detector.models[0])))

    protector = Protector(detector, start_armed=True, on_decision=note)
    for arrival, site, t, values in samples:
        if now == inf:
            protector.tick(arrival)
        elif protector.state in CAN_FIRE:
            armed_s += arrival - now
        now = arrival
        protector.push(site, t, values, now)
        if now >= reset_at:
            protector.reset(now)
            reset_at = inf
        elif protector.latched and reset_at == inf:
            fires.append(now)
            reset_at = now + RESET_AFTER_S
    t_of, score, agreed = np.reshape(scores, (-1, 3)).T
    fired = Fired(trial, fires[0] if fires else None)
    vetoed = t_of[(score >= detector.models[0].threshold) & (agreed == 0)][:1].tolist()
    alone = Fired(trial, min(fires + vetoed, default=None))
    return Streamed(Scored.of(trial, t_of, score * agreed), fired, alone, len(fires), armed_s)
