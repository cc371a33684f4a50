"""Inputs of the two-branch gait model (Li et al., 2024)."""

from collections.abc import Sequence

import numpy as np

from edge.body import AXES, Floats
from edge.reports.assessment.signals import cut_windows, resample
from edge.samples import Trace

TASK = "gait-risk"
RATE_HZ = 50.0
PRESSURE = "pressure"
"""In a branch's list of sources, the four zones of each foot. Any other source is a site."""

_FEET = ("left", "right")
_ZONES = 4


def missing_sources(trace: Trace, sources: Sequence[str]) -> list[str]:
    present = {*trace.sites, *([PRESSURE] if all(foot in trace.pressure for foot in _FEET) else [])}
    return [source for source in sources if source not in present]


def channel_count(sources: Sequence[str]) -> int:
    return sum(len(_FEET) * _ZONES if source == PRESSURE else len(AXES) for source in sources)


def fusion_windows(trace: Trace, sources: Sequence[str], length: int, stride: int) -> Floats:
    """Cuts windows that hold the channels of all `sources` side by side."""
    columns = [
        _relative_pressure(trace) if source == PRESSURE else resample(trace, trace.imu[source], RATE_HZ)
        for source in sources
    ]
    return cut_windows(np.hstack(columns), length, stride)[1]


def _relative_pressure(trace: Trace) -> Floats:
    """Pressure as a share of the mean total load, so that neither units nor body weight matter."""
    rows = np.hstack([resample(trace, trace.pressure[foot], RATE_HZ) for foot in _FEET])
    totals = rows.sum(axis=1)
    loaded = totals[totals > 0]
    return rows / loaded.mean() if len(loaded) else np.full_like(rows, np.nan)
