"""After an event, tells a fall from a near-fall. It looks past the impact, so it can never fire the bag.

Training cuts its windows with the functions here.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.body import MIRROR_SIGNS, Floats
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from edge.inference.model import Model
from edge.inference.shipped import find_bundle
from edge.trace import Trace

TASK = "confirmation"
DEFAULT_MODEL = "fall-confirmer"
BEFORE_S = 1.0
AFTER_S = 2.5
"""`Confirmer.judge` reads from `BEFORE_S` before the event to `AFTER_S` after it."""

# A sensor that fell silent before the impact would make any fall look like a stumble.
_HEARD_FOR_S = 1.0
_MAX_GAP_S = 0.3
_LYING_RAD = np.radians(60)
_LYING_FOR_S = 0.5


@dataclass(frozen=True)
class Verdict:
    event: Literal["fall_confirmed", "near_fall"]
    score: float
    lying: bool
    """A wearer who ends up lying has fallen, whatever the score: to the model, a soft fall is lying down."""
    sites: tuple[str, ...]
    model: str


class Confirmer:
    """Use it from one thread at a time, and not the one that serves the pin."""

    def __init__(self, bundle: Bundle | None = None) -> None:
        self.bundle = bundle = bundle or find_bundle(DEFAULT_MODEL)
        if bundle.task != TASK:
            raise SoftfallError(f"model {bundle.name} is for {bundle.task}; it cannot confirm a fall")
        self._model = Model(bundle)

    def judge(self, trace: Trace, event_t: float) -> Verdict | None:
        """Judges the event in a body-frame trace.

        None means that too few sensors were heard through it: treat that as a possible fall.
        """
        around = trace.between(event_t - BEFORE_S, event_t + AFTER_S)
        sites = tuple(s for s in around.sites if s in self.bundle.sites and _heard(around, s, event_t))
        score = self.score(around.select(sites)) if sites else None
        if score is None:
            return None
        lying = all(_lying(around, site) for site in sites)
        fell = lying or score >= self.bundle.thresholds["balanced"]
        return Verdict("fall_confirmed" if fell else "near_fall", score, lying, sites, self.bundle.name)

    def score(self, trace: Trace) -> float | None:
        """How likely it is that the trace holds a fall; None if the model needs a site that it lacks."""
        bundle = self.bundle
        if bundle.settings["windows"] == "peak":
            # Each sensor has a say of its own, so any one of them is enough.
            signals = [site_signal(trace, s, bundle.rate_hz, bundle.settings["median"]) for s in trace.sites]
            return float(np.mean([self._run(window_at(x, peak_of(x), bundle.window)) for x in signals]))
        if trace.sites != bundle.sites:
            return None
        signal = resampled(trace, bundle.rate_hz)
        if len(signal) < bundle.window:
            return self._run(window_at(signal, len(signal) // 2, bundle.window))
        return max(map(self._run, sliding_windows(signal, bundle.window)))

    def _run(self, window: Floats) -> float:
        return float(self._model.run(window)[0].item())


def resampled(trace: Trace, rate_hz: float) -> Floats:
    """The sites' axes side by side, at a steady rate from the trace's first time."""
    grid = trace.t[0] + np.arange(int(trace.duration * rate_hz) + 1) / rate_hz
    streams = [trace.site(site) for site in trace.sites]
    return np.stack(
        [np.interp(grid, t, axis) for t, values in streams for axis in values.T], 1, dtype=np.float32
    )


def site_signal(trace: Trace, site: str, rate_hz: float, median: int) -> Floats:
    """One site, resampled and median-filtered. A left ankle is mirrored, to read as a right one."""
    signal = resampled(trace.select([site]), rate_hz)
    padded = np.pad(signal, ((median // 2, (median - 1) // 2), (0, 0)), mode="edge")
    filtered: Floats = np.median(sliding_window_view(padded, median, axis=0), axis=-1)
    return filtered * MIRROR_SIGNS if site == "left_ankle" else filtered


def peak_of(signal: Floats) -> int:
    """The row with the largest acceleration magnitude."""
    return int(np.linalg.norm(signal[:, :3], axis=1).argmax())


def window_at(signal: Floats, centre: int, length: int) -> Floats:
    """`length` rows about `centre`; the first or last row stands in for any that are missing."""
    return signal.take(np.arange(length) + centre - length // 2, axis=0, mode="clip")


def sliding_windows(signal: Floats, length: int) -> Floats:
    """Whole windows, each overlapping the last by half."""
    starts = np.arange(0, len(signal) - length + 1, length // 2)
    return signal.take(starts[:, None] + np.arange(length), axis=0)


def _lying(trace: Trace, site: str) -> bool:
    t, values = trace.site(site)
    x, y, z = np.median(values[t >= t[-1] - _LYING_FOR_S, :3], axis=0)
    return bool(np.arctan2(np.hypot(x, y), z) > _LYING_RAD)


def _heard(trace: Trace, site: str, event_t: float) -> bool:
    t, values = trace.site(site)
    during = t[(t > event_t) & (t < event_t + _HEARD_FOR_S)]
    gaps = np.diff([event_t, *during, event_t + _HEARD_FOR_S])
    return bool(gaps.max() <= _MAX_GAP_S and np.isfinite(values).all())
