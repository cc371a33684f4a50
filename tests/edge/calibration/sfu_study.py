"""Calibration by hand, and the slip monitor, on SFU. The tests run a sample, and `make results` all of it."""

from collections import defaultdict

import numpy as np

from edge.body import ANKLES, SITES
from edge.calibration import Calibration, Mounting, MountingMonitor
from edge.calibration.estimate import calibrate
from edge.calibration.phases import CalibrationError
from edge.outcome import judge
from tests.edge.calibration.straps import random_straps, strapped, turn
from tests.released import decisions
from training.datasets import load

SITE_SETS = (ANKLES, SITES, ("right_ankle",), ("belt",))
SLIPS = {
    "upside down": turn("x", 180),
    "turned 90°": turn("z", 90),
    "turned 180°": turn("z", 180),
    "tilted 70°": turn("y", -70),
}
# In these two trials the left strap had really turned: every stride swings 54 to 60° off, not 5°.
REALLY_SLIPPED = ("sub4/Near_Falls/AXJ_CS_trial5", "sub4/Near_Falls/AXJ_CS_trial6")


def by_person(recordings):
    people = defaultdict(list)
    for recording in recordings:
        people[recording.person].append(recording)
    return people


def calibrated_from_a_walk(trials, straps):
    """Each sensor from the person's first walking trial that it accepts, as someone would try again."""
    sensors = {}
    for walk in (trial for trial in trials if trial.activity == "NW"):
        for site in set(SITES) - set(sensors):
            try:
                sensors |= calibrate(strapped(walk.trace, straps).select([site])).sensors
            except CalibrationError:
                continue
    assert set(sensors) == set(SITES)
    return Calibration(sensors)


def worn_and_calibrated(trials, rng):
    """Returns what a person's trace becomes with the sensors strapped on at random and then calibrated."""
    straps = random_straps(rng)
    calibration = calibrated_from_a_walk(trials, straps)
    return lambda trace: calibration.apply_to_trace(strapped(trace, straps))


def framed_detector(sites):
    name = next(
        name for name, own in decisions.SITES.items() if len(own) == len(sites) and own[-1:] == sites[-1:]
    )
    return decisions.detector_of("dd6cdae", name)


def outcome(detector, trace, impact_t):
    return judge(next((decision.t for decision in detector.replay(trace) if decision.fire), None), impact_t)


def outcome_pairs(recordings, sites, every=1):
    """Each trial's outcome in the publisher's axes, and after random strapping and calibration."""
    detector, rng, pairs = framed_detector(sites), np.random.default_rng(0), []
    for trials in by_person(recordings).values():
        wear = worn_and_calibrated(trials, rng)
        for trial in trials[::every]:
            pairs.append(
                [outcome(detector, trace, trial.impact_t) for trace in (trial.trace, wear(trial.trace))]
            )
    return pairs


def verdicts(site, traces, lasting=False):
    """Yields time and verdict for traces that are played end to end into one monitor.

    The device acts on a suspicion long before it is `lasting`.
    """
    monitor, start = MountingMonitor(site), 0.0
    for trace in traces:
        t, values = trace.site(site)
        for when, sample in zip((start + t[::3]).tolist(), values[::3].tolist(), strict=True):
            verdict = monitor.push(when, sample)
            yield when, verdict if lasting else monitor.suspected
        start += t[-1] + 0.01


def first_alarm(site, traces):
    return next((t for t, verdict in verdicts(site, traces) if verdict is not Mounting.OK), None)


def well_worn(trials):
    return [trial.trace for trial in trials if trial.name not in REALLY_SLIPPED]


def walking_only(trials):
    """The moving part of each walking trial, twice over: SFU's walks last only about five seconds."""
    walks = []
    for trace in (trial.trace for trial in trials if trial.activity == "NW"):
        moving = trace.t[np.abs(trace.imu["left_ankle"][:, 4]) > 2]
        part = trace.between(moving[0], moving[-1])
        walks.append(type(part)(part.t - part.t[0], part.imu))
    return walks * 2


def mounting(places):
    recordings = load("sfu", places.data)
    alarms, noticed = 0, defaultdict(list)
    for trials in by_person(recordings).values():
        wear = worn_and_calibrated(trials, np.random.default_rng(0))
        for site in SITES:
            for traces in (well_worn(trials), map(wear, well_worn(trials))):
                alarmed = [verdict is not Mounting.OK for _, verdict in verdicts(site, traces)]
                alarms += int(np.count_nonzero(np.diff(alarmed, prepend=0) > 0))
            for name, slip in SLIPS.items():
                walks = [strapped(wear(walk), {site: (slip, 0.0)}) for walk in walking_only(trials)]
                noticed[name, "belt" if site == "belt" else "ankle"].append(first_alarm(site, walks))
    slips, by_hand = {}, {}
    for (name, place), times in noticed.items():
        found = [t for t in times if t is not None]
        median = round(float(np.median(found)), 1) if found else None
        slips[f"{place} {name}"] = {"noticed": len(found), "of": len(times), "median_s": median}
    for sites in SITE_SETS:
        pairs = outcome_pairs(recordings, sites)
        good = [[result in ("in_time", "quiet") for result in pair] for pair in pairs if pair[0] != pair[1]]
        changes = {"better": good.count([False, True]), "worse": good.count([True, False])}
        by_hand[", ".join(sites)] = {"same": len(pairs) - len(good), "of": len(pairs), **changes}
    hours = round(sum(recording.trace.duration for recording in recordings) / 3600, 2)
    return {"false_alarms": alarms, "hours": hours, "slips": slips, "by_hand": by_hand}
