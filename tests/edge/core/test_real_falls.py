"""The health checks must not cost real falls.

A spread of each data set is replayed; `make results STUDIES=checks` replays all of it.
"""

import numpy as np
import pytest

from edge.body import ANKLES, SITES
from edge.core.limits import LONGEST_GAP_S
from edge.detector import Detector
from edge.outcome import Outcome, judge
from edge.runtime.protector import Protector
from edge.traces import Trace
from training.datasets import sfu, sisfall, umafall

SETS = {
    "sfu": (sfu, "*/Falls/*.csv"),
    "sisfall": (sisfall, "S*/F*.txt"),
    "umafall": (umafall, "*_0[1-9]_Fall_*.csv"),
}


def as_recorded(trace):
    return trace


def at_18_hz(trace):
    return Trace(trace.t[::7], {site: values[::7] for site, values in trace.imu.items()})


def repeated_by_a_20_hz_filter(trace):
    held = np.arange(len(trace.t)) // 6 * 6
    return Trace(trace.t, {site: values[held] for site, values in trace.imu.items()})


def with_gyro_bias(trace):
    return Trace(
        trace.t, {site: values + np.array([0, 0, 0, 0.25, 1.2, 0]) for site, values in trace.imu.items()}
    )


def is_broken(t, values):
    """What the checks refuse on purpose: a long gap, or a UMAFall ankle that starts at a quarter of scale."""
    return np.diff(t).max() > LONGEST_GAP_S or np.median(np.linalg.norm(values[:10, :3], axis=1)) < 3


@pytest.fixture(scope="module")
def falls(recordings):
    loaded = {}

    def of(name):
        if name not in loaded:
            reader, pattern = SETS[name]
            paths = sorted(recordings(name).glob(pattern))
            loaded[name] = [reader.read(path) for path in paths[:: len(paths) // 8]]
        return loaded[name]

    return of


CASES = [
    ("sfu", ANKLES, as_recorded),
    ("sfu", SITES, as_recorded),
    ("sfu", ANKLES[:1], as_recorded),
    ("sfu", ANKLES, at_18_hz),
    ("sfu", ANKLES, repeated_by_a_20_hz_filter),
    ("sfu", ANKLES, with_gyro_bias),
    ("sisfall", ("belt",), as_recorded),
    ("umafall", ("belt",), as_recorded),
    ("umafall", ANKLES[1:], as_recorded),
]


def cost(falls, sites, sensor):
    """`lost` says of each fall that only the checks kept from being in time whether it is broken."""
    detector = Detector(sites)
    trials = [trial for trial in falls if set(sites) <= set(trial.trace.sites)]
    in_time, same, lost = 0, 0, {}
    for trial in trials:
        trace = sensor(trial.trace).between(0, trial.impact_t)
        bare = next((decision.t for decision in detector.replay(trace) if decision.fire), None)
        events = Protector(detector, start_armed=True).replay(trace)
        guarded = next((event["t"] + trace.t[0] for event in events if event["event"] == "fire"), None)
        same += bool(guarded == pytest.approx(bare, abs=1e-6))
        if judge(bare, trial.impact_t) is Outcome.IN_TIME:
            in_time += 1
            if judge(guarded, trial.impact_t) is not Outcome.IN_TIME:
                lost[trial.name] = any(is_broken(*trace.site(site)) for site in sites)
    return {"falls": len(trials), "same": same, "in_time": in_time, "lost": lost}


@pytest.mark.parametrize(
    ("name", "sites", "sensor"),
    CASES,
    ids=lambda value: "+".join(value) if isinstance(value, tuple) else None,
)
def test_health_checks_cost_no_fall_in_an_unbroken_recording(falls, name, sites, sensor):
    figures = cost(falls(name), sites, sensor)
    assert figures["in_time"] > 0
    assert [name for name, broken in figures["lost"].items() if not broken] == []
