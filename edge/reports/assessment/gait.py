"""What any walk supports: its rhythm, each leg's swing, and its turns. All by rule, with no model."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.body import ANKLES, Floats
from edge.reports.assessment.signals import even_times, resample, runs, smooth
from edge.reports.assessment.turning import Turn, find_turns
from edge.samples import Trace

FEWEST_STRIDES = 6
_RATE_HZ = 100.0
_STRIDE_S = (0.6, 8.0)  # the slowest real walkers after a stroke take 5 s
_LONGEST_IN_A_WALK = 2.5  # times the median stride; one swing may have been missed
_USUAL_STRIDE = (0.7, 1.4)  # of the median; beyond it a swing was missed, or the wearer paused
_LEAST_SWING_RAD_S, _SWING_SHARE = 0.5, 0.4  # the share is of the leg's fastest swings
_LEAST_SWING_RAD = 0.15
_PUSH_OFF_S = 0.25
_RHYTHM_SEARCHES_S = ((8.0, 3.0), (24.0, 8.0))  # a window, and the longest stride to look for in it
_LEAST_BOUNCE, _LEAST_RHYTHM = 0.3, 0.4


class Stride(NamedTuple):
    start: float
    """A heel strike."""
    seconds: float
    swing_s: float


@dataclass(frozen=True)
class Gait:
    stride_s: float
    """The mean, in steady walking: not the strides that set off, turn or stop."""
    strides: dict[str, list[Stride]]
    """By leg. Empty where only a belt was worn."""
    turns: list[Turn]

    @property
    def cadence(self) -> float:
        """Steps a minute."""
        return 120 / self.stride_s

    @property
    def variability(self) -> float | None:
        """The coefficient of variation of stride time, averaged over the legs."""
        times = [np.array([stride.seconds for stride in own]) for own in self.strides.values()]
        return float(np.mean([each.std(ddof=1) / each.mean() for each in times])) if times else None

    @property
    def swing_shares(self) -> dict[str, float]:
        return {
            leg: float(np.median([stride.swing_s / stride.seconds for stride in own]))
            for leg, own in self.strides.items()
        }

    @property
    def asymmetry(self) -> float | None:
        """The left swing less the right, as a share of their mean. It needs no common clock."""
        if len(shares := self.swing_shares) < 2:
            return None
        left, right = (shares[leg] for leg in ANKLES)
        return 2 * (left - right) / (left + right)


def find_gait(trace: Trace) -> Gait | None:
    """None unless there is enough steady walking."""
    turns = {site: find_turns(trace, site) for site in trace.sites}
    strides = {leg: _steady(_strides(trace, leg), turns[leg]) for leg in ANKLES if leg in turns}
    strides = {leg: own for leg, own in strides.items() if len(own) >= FEWEST_STRIDES}
    stride_s: float | None
    if strides:
        stride_s = float(np.mean([stride.seconds for own in strides.values() for stride in own]))
    elif trace.sites != ("belt",) or not (stride_s := _belt_rhythm(trace)):
        return None
    return Gait(stride_s, strides, turns["belt" if "belt" in turns else next(iter(strides))])


def walking_spans(trace: Trace, straight: bool = False) -> list[tuple[float, float]]:
    """When either leg is striding. With `straight`, only in steady walking."""
    spans = []
    for leg in (site for site in ANKLES if site in trace.sites):
        strides = _strides(trace, leg)
        if straight:
            strides = _steady(strides, find_turns(trace, leg))
        usual = float(np.median([stride.seconds for stride in strides] or [0.0]))
        longest = min(_LONGEST_IN_A_WALK * usual, 2 * _STRIDE_S[1])
        spans += [(each.start, each.start + each.seconds) for each in strides if each.seconds < longest]
    return spans


def _strides(trace: Trace, leg: str) -> list[Stride]:
    """A leg swings forward against its turn about y. The heel lands where that ends.

    The toe leaves between the fastest push-off and the start of the swing, and is put half way.
    """
    t, rate = even_times(trace, _RATE_HZ), smooth(resample(trace, trace.imu[leg], _RATE_HZ)[:, 4], 1.5)
    swings = [
        (a, b) for a, b in runs(rate < 0) if a > 0 and b < len(t) and np.isfinite(rate[[a - 1, b]]).all()
    ]
    swings = [(a, b) for a, b in swings if -rate[a:b].sum() / _RATE_HZ > _LEAST_SWING_RAD]
    speeds = np.array([-rate[a:b].min() for a, b in swings])
    if len(swings) < 2:
        return []
    least = max(_LEAST_SWING_RAD_S, _SWING_SHARE * float(np.percentile(speeds, 90)))
    events = []
    for (a, b), speed in zip(swings, speeds, strict=True):
        if speed > least:
            first = max(a - round(_PUSH_OFF_S * _RATE_HZ), 0)
            push_off = t[first + int(np.nanargmax(rate[first:a]))]
            events.append(((push_off + _crossing(t, rate, a)) / 2, _crossing(t, rate, b)))
    return [Stride(before, heel - before, heel - toe) for (_, before), (toe, heel) in pairwise(events)]


def _crossing(t: Floats, rate: Floats, after: int) -> float:
    return float(t[after] - rate[after] / (rate[after] - rate[after - 1]) / _RATE_HZ)


def _steady(strides: list[Stride], turns: list[Turn]) -> list[Stride]:
    possible = [stride.seconds for stride in strides if _STRIDE_S[0] < stride.seconds < _STRIDE_S[1]]
    if not possible:
        return []
    low, high = (share * float(np.median(possible)) for share in _USUAL_STRIDE)
    usual = [False, *(low < stride.seconds < high for stride in strides), False]
    return [
        stride
        for at, stride in enumerate(strides)
        if all(usual[at : at + 3])
        and not any(turn.start < stride.start + stride.seconds and stride.start < turn.end for turn in turns)
    ]


def _belt_rhythm(trace: Trace) -> float | None:
    """Sideways sway repeats with each stride and reverses with each step, which tells the two apart."""
    force = smooth(resample(trace, trace.imu["belt"], _RATE_HZ)[:, :3], 4)
    found = (_rhythm_in(force, *(round(s * _RATE_HZ) for s in search)) for search in _RHYTHM_SEARCHES_S)
    return next(filter(None, found), None)


def _rhythm_in(force: Floats, size: int, longest: int) -> float | None:
    shortest, found = round(_STRIDE_S[0] * _RATE_HZ), []
    for start in range(0, len(force) - size + 1, size // 2):
        window = force[start : start + size] - force[start : start + size].mean(axis=0)
        if not window[:, 2].std() > _LEAST_BOUNCE:
            continue
        likeness = np.mean([_likeness(axis) for axis in window.T], axis=0)
        lag = shortest + int(likeness[shortest:longest].argmax())
        if likeness[lag] > _LEAST_RHYTHM and shortest < lag < longest - 1:
            found.append(lag / _RATE_HZ)
    return float(np.median(found)) if found else None


def _likeness(signal: Floats) -> Floats:
    return np.correlate(signal, signal, "full")[len(signal) - 1 :] / max(float(signal @ signal), 1e-9)
