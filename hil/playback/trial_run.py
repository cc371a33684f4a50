"""One trial from start to end: stand until the device arms, then play the recording under a fault."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from edge.body import GRAVITY, Floats
from edge.errors import SoftfallError
from edge.traces import Trace
from hil.playback.device import Device, Fire, StateChange
from hil.playback.faults import Fault, Outage
from hil.playback.player import Player
from hil.playback.result import Observation
from hil.playback.setup import Setup
from hil.playback.trials import Trial

ARMING_TIMEOUT_S = 60.0
_LEAST_STAND_S = 2.0  # the clock fit needs about this long to learn a sensor's rate
_STAND_S = 0.5
_STAND_ROWS = 51
_NOISE = np.array([0.03, 0.03, 0.03, 0.004, 0.004, 0.004])
_AFTER_FIRE_S = 0.3
_RECOVERY_S = 15.0


def run_trial(device: Device, setup: Setup, trial: Trial, fault: Fault) -> Observation:
    seed = f"{setup.seed} {trial.name}"
    player = Player(device, fault.applied_to(setup.link), seed)
    stand_until(lambda: device.armed or bool(device.fires), device, player, trial.trace)
    origin = player.t
    device.worst_lateness_s = 0.0
    landing = origin + (trial.impact_t or 0.0)
    if span := fault.span(trial, seed):
        for t, active in zip(span, (True, False), strict=True):
            player.at(origin + t, partial(_set_outage, device, player, fault, active))
    player.play(
        trial.trace,
        until=lambda: bool(device.fires) and player.t > max(device.fires[0].t, landing) + _AFTER_FIRE_S,
    )
    if span and fault.outage is not Outage.LOAD and trial.impact_t is None:
        _await_recovery(device, player, trial.trace, origin + span[1])
    return Observation(
        fire=next((Fire(fire.t - origin, fire.written_t - origin) for fire in device.fires), None),
        states=[StateChange(t - origin, state, reason) for t, state, reason in device.states],
        outage=span,
        rig_lateness_s=device.worst_lateness_s,
        decisions=[each._replace(t=each.t - origin) for each in device.decisions],
    )


def stand_until(ready: Callable[[], bool], device: Device, player: Player, trace: Trace) -> None:
    """Stands as the trace's wearer first stands, then eases into the trace's first sample."""
    rest = {site: _resting(*trace.site(site)) for site in trace.sites}
    standing = _holding(rest)
    t = standing.t
    while player.t < _LEAST_STAND_S or not ready():
        if player.t > ARMING_TIMEOUT_S:
            last = f"; it is {device.states[-1].state}: {device.states[-1].reason}" if device.states else ""
            raise SoftfallError(f"the device did not arm within {ARMING_TIMEOUT_S:g} s{last}")
        player.play(standing)
    ease = (t / _STAND_S)[:, None]
    player.play(
        Trace(t, {site: standing.imu[site] + ease * (trace.site(site)[1][0] - rest[site]) for site in rest})
    )


def _await_recovery(device: Device, player: Player, trace: Trace, outage_ends: float) -> None:
    """If the recording ends before the device has armed again, its wearer holds the last pose."""
    holding = _holding({site: _last_pose(*trace.site(site)) for site in trace.sites})
    while not device.fires and (
        player.t < outage_ends or (not device.armed and player.t < outage_ends + _RECOVERY_S)
    ):
        player.play(holding)


def _holding(pose: Mapping[str, Floats]) -> Trace:
    t = np.linspace(0, _STAND_S, _STAND_ROWS)
    # Exactly repeated samples would be taken for a frozen sensor. RandomState's sequence never changes.
    noise = np.random.RandomState(0).standard_normal((len(t), len(_NOISE))) * _NOISE
    return Trace(t, {site: values + noise for site, values in pose.items()})


def _last_pose(t: Floats, values: Floats) -> Floats:
    return _pose(values[t >= t[-1] - _STAND_S])


def _pose(values: Floats) -> Floats:
    up = values[:, :3].mean(axis=0)
    return np.concatenate([up * GRAVITY / (np.linalg.norm(up) or 1), np.zeros(3)])


def _resting(t: Floats, values: Floats) -> Floats:
    """The first half second's mean, gyro bias and all, if the sensor is then still; or else its posture."""
    first = values[t <= t[0] + _STAND_S]
    mean: Floats = first.mean(axis=0)
    still = np.all(first.std(axis=0) < [0.5, 0.5, 0.5, 0.1, 0.1, 0.1])
    return mean if still and np.linalg.norm(mean[:3]) > 0.8 * GRAVITY else _pose(first)


def _set_outage(device: Device, player: Player, fault: Fault, active: bool) -> None:
    assert fault.outage is not None
    if fault.outage is Outage.SILENCE:
        player.muted = {next(iter(device.emulators))} if active else set()
    else:
        device.set_outage(fault.outage, active)
