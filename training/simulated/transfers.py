"""Real movements, made to follow straight on a simulated change of posture, such as getting out of bed.

A trigger measures lean against the last few seconds. Labs record falls only after long standing, so without
these it would miss the falls that frail people have just after getting up.
"""

from dataclasses import replace

import numpy as np

from edge.core.window import unit
from edge.simulation.skeleton import rotations
from edge.simulation.transitions import transition
from training.datasets import Recording

_SECONDS_BEFORE = (1.2, 7.0)  # from the end of the change to the impact, or to the fastest movement
_AFTER_S = 4.0
_CHANGE_S = (1.0, 4.0)
_CHANGE_RAD = (0.5, 1.9)
_WHOLE_BODY_SHARE = 0.6  # of the changes; in the others each sensor turns its own way, as when put on
_POSTURE_S = 0.5
_RATE_HZ = 50.0


def after_a_transfer(
    recording: Recording, rng: np.random.Generator, seconds_before: float | None = None
) -> Recording:
    """Its times stay as they were, so the change of posture may begin before zero."""
    t, values = recording.trace.site(recording.trace.sites[0])
    rates = np.linalg.norm(values[:, 3:], axis=1)
    moment = recording.impact_t or float(t[rates.argmax()])
    if seconds_before is None:
        # The join is smoothest where the wearer is calm.
        odds = ((moment - t > _SECONDS_BEFORE[0]) & (moment - t < _SECONDS_BEFORE[1])) / (rates + 0.3)
        start = float(rng.choice(t, p=odds / odds.sum())) if odds.any() else float(t[0])
    else:
        start = max(moment - seconds_before, float(t[0]))
    kept = {
        site: recording.trace.between(start, moment + _AFTER_S).site(site) for site in recording.trace.sites
    }
    if any(len(times) < 2 for times, _ in kept.values()):
        return recording
    ups = {
        site: unit(rows[times < times[0] + _POSTURE_S, :3].mean(axis=0))
        for site, (times, rows) in kept.items()
    }
    axis, whole_body = rng.normal(size=3), rng.random() < _WHOLE_BODY_SHARE
    earlier = {}
    for site, up in ups.items():
        level = unit(np.cross(up, axis if whole_body else rng.normal(size=3)))
        earlier[site] = rotations(level.astype(float) * rng.uniform(*_CHANGE_RAD)) @ up
    rest, change = (
        transition(earlier, earlier, 4.0, _RATE_HZ),
        transition(earlier, ups, rng.uniform(*_CHANGE_S), _RATE_HZ),
    )
    lead_in = start - np.arange(len(rest.t) + len(change.t), 0, -1) / _RATE_HZ
    streams = {
        site: (np.concatenate([lead_in, times]), np.vstack([rest.imu[site], change.imu[site], rows]))
        for site, (times, rows) in kept.items()
    }
    return replace(recording, trace=recording.trace.with_streams(streams))
