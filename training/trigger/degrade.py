"""A trace as a worse sensor, link or mounting would have given it: for augmentation and robustness checks."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from scipy.signal import butter, lfilter, lfilter_zi
from scipy.spatial.transform import Rotation

from edge.body import GRAVITY, SITES, Floats
from edge.traces import Trace
from training.datasets.axes import aligned

Stream = tuple[Floats, Floats]
Fault = Callable[[Stream, np.random.Generator], Stream]

_PACKET_S = 0.04


def degraded(trace: Trace, fault: Fault, rng: np.random.Generator, sites: Collection[str] = SITES) -> Trace:
    """Each of `sites` draws its own fault."""
    streams = {site: trace.site(site) for site in trace.sites}
    return Trace.from_streams(
        {site: fault(each, rng) if site in sites else each for site, each in streams.items()}
    )


def misaligned(stream: Stream, rng: np.random.Generator, degrees: float) -> Stream:
    t, values = stream
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * degrees, degrees=True).as_matrix()
    return t, (values.reshape(-1, 2, 3) @ turn).reshape(-1, 6)


def facing_any_way(stream: Stream, rng: np.random.Generator, lean_deg: float) -> Stream:
    t, values = stream
    facing, way = rng.uniform(-180, 180, 2)
    turn = Rotation.from_euler("zyz", (way, lean_deg, facing), degrees=True).as_matrix()
    return t, (values.reshape(-1, 2, 3) @ turn).reshape(-1, 6)


def levelled(stream: Stream, rng: np.random.Generator) -> Stream:
    """As a calibration would have it, if the recording begins upright: publishers' axes lean."""
    t, values = stream
    up = values[t < t[0] + 0.5, :3].mean(axis=0)
    return (
        (t, aligned(values, up, np.array([0.0, 1.0, 0.0]))) if up[2] > 0.87 * np.linalg.norm(up) else stream
    )


def sampled_at(stream: Stream, rng: np.random.Generator, rate_hz: float) -> Stream:
    t, values = stream
    times = np.arange(t[0] + rng.uniform(0, 1 / rate_hz), t[-1], 1 / rate_hz)
    return times, np.column_stack([np.interp(times, t, column) for column in values.T])


def lossy(stream: Stream, rng: np.random.Generator, share: float, burst_s: float = _PACKET_S) -> Stream:
    t, values = stream
    packet = ((t - t[0]) / burst_s).astype(int)
    lost = rng.random(packet[-1] + 1) < share
    kept = ~lost[packet] | (packet == 0)
    return t[kept], values[kept]


def spliced(stream: Stream, rng: np.random.Generator, share: float, burst_s: float = _PACKET_S) -> Stream:
    """Loss on a sensor with no clock leaves no hole: later samples run early until the host catches up."""
    t, values = lossy(stream, rng, share, burst_s)
    period = np.median(np.diff(t))
    shifted = t.copy()
    for after in np.flatnonzero(np.diff(t) > 1.5 * period) + 1:
        catch_up = rng.uniform(0.25, 0.6) + np.array([0, rng.uniform(0.02, 0.3)])
        missing = t[after] - t[after - 1] - period
        shifted[after:] -= np.interp(t[after:] - t[after], catch_up, (missing, 0))
    return shifted, values


def low_passed(stream: Stream, rng: np.random.Generator, cutoff_hz: float) -> Stream:
    """Causal, so that it has the delay of a filter inside a sensor."""
    t, values = stream
    rate_hz = 1 / np.median(np.diff(t))
    if rate_hz <= 2 * cutoff_hz:
        return stream
    b, a = butter(2, cutoff_hz, fs=rate_hz)
    return t, lfilter(b, a, values, axis=0, zi=np.outer(lfilter_zi(b, a), values[0]))[0]


def held(stream: Stream, rng: np.random.Generator, rate_hz: float) -> Stream:
    """Filtered, then repeated until the next update, as WitMotion's factory setting is reported to do."""
    t, values = low_passed(stream, rng, rate_hz)
    period = np.floor(t * rate_hz + rng.random())
    return t, values[np.searchsorted(period, period)]


def any_poor_sensor(stream: Stream, rng: np.random.Generator) -> Stream:
    """A random mix of faults. It starts late too, so that a model cannot learn the time since the start."""
    import tsaug

    t, values = stream
    late = np.searchsorted(t, t[0] + rng.uniform(0, 0.25) * (t[-1] - t[0]))
    stream = t[late:], values[late:]
    if rng.random() < 0.3:
        stream = held(stream, rng, 20)
    elif rng.random() < 0.5:
        stream = low_passed(stream, rng, rng.uniform(15, 45))
    stream = sampled_at(stream, rng, rng.choice([25, 50, 50, 100]))
    link = spliced if rng.random() < 0.6 else lossy
    t, values = link(stream, rng, rng.uniform(0, 0.08), rng.choice([_PACKET_S, _PACKET_S, 0.12, 0.24]))
    seeds = rng.integers(2**31, size=2).tolist()
    wear = tsaug.AddNoise(scale=(0.0, 0.3), normalize=False, seed=seeds[0]) + tsaug.Drift(
        max_drift=(0.0, 1.0), n_drift_points=2, normalize=False, seed=seeds[1]
    )
    error = wear.augment(np.zeros((1, *values.shape)))[0] + rng.normal(size=6)
    values = values * rng.normal(1, 0.02, 6) + error * np.repeat([0.15, 0.02], 3)
    limits = np.repeat([rng.choice([4, 8, 16]) * GRAVITY, np.radians(2000)], 3)
    return t, np.clip(values, -limits, limits)


ROBUSTNESS_FAULTS: dict[str, Fault] = {
    "20° mounting error": partial(misaligned, degrees=20),
    "50 Hz sensors": partial(sampled_at, rate_hz=50),
    "200 Hz sensors": partial(sampled_at, rate_hz=200),
    "5% packet loss": partial(lossy, share=0.05),
    "5% packet loss, sensor without a clock": partial(spliced, share=0.05),
    "20 Hz low-pass": partial(low_passed, cutoff_hz=20),
    "20 Hz low-pass, samples repeated": partial(held, rate_hz=20),
}
BELT_FAULTS: dict[str, Fault] = {
    "belt facing any way": partial(facing_any_way, lean_deg=0),
    "belt facing any way and leaning 25°": partial(facing_any_way, lean_deg=25),
}
