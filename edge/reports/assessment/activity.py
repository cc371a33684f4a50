"""Cuts a trace down to the activity that a model learnt from. What is left out becomes a gap."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from edge.body import ANKLES
from edge.reports.assessment.gait import walking_spans
from edge.reports.assessment.signals import even_times, resample, runs, smooth
from edge.samples import Trace

_RATE_HZ = 10.0
_RESTING_RAD_S = 0.08  # a leg that is frozen in mid-turn still trembles by more
_SHORTEST_REST_S = 5.0  # a shorter halt belongs to the activity


def without_rests(trace: Trace) -> Trace:
    t = even_times(trace, _RATE_HZ)
    still = np.ones(len(t), bool)
    for site in trace.sites:
        rotation = resample(trace, trace.imu[site], _RATE_HZ)[:, 3:]
        # Against its own mean, so that a gyro's bias is no movement.
        change = np.linalg.norm(rotation - smooth(rotation, _RATE_HZ), axis=1)
        still &= ~(smooth(change, _RATE_HZ / 2) > _RESTING_RAD_S)
    rests = [(t[a], t[b - 1]) for a, b in runs(still) if b - a >= _SHORTEST_REST_S * _RATE_HZ]
    return _keeping(trace, ~_during(trace, rests))


def only_walking(trace: Trace) -> Trace:
    if set(ANKLES).isdisjoint(trace.sites):
        return without_rests(trace)
    return _keeping(trace, _during(trace, walking_spans(trace)))


def without_straight_walking(trace: Trace) -> Trace:
    return _keeping(trace, ~_during(trace, walking_spans(trace, straight=True)))


def _during(trace: Trace, spans: Iterable[tuple[float, float]]) -> NDArray[np.bool_]:
    inside = np.zeros(len(trace.t), bool)
    for start, end in spans:
        inside[np.searchsorted(trace.t, start) : np.searchsorted(trace.t, end, side="right")] = True
    return inside


def _keeping(trace: Trace, kept: NDArray[np.bool_]) -> Trace:
    imu, pressure = (
        {name: np.where(kept[:, None], values, np.nan) for name, values in group.items()}
        for group in (trace.imu, trace.pressure)
    )
    return replace(trace, imu=imu, pressure=pressure)
