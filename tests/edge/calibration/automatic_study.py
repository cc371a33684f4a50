"""Automatic calibration on real recordings. The tests run a sample, and `make results` all of it.

With `runs`, each person meets the fold's model that did not learn from them.
"""

from collections import Counter
from pathlib import Path

import numpy as np

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.inference.bundle import load_bundle
from edge.outcome import judge
from edge.runtime.protector import Protector
from tests.edge.calibration.sfu_study import by_person
from tests.edge.calibration.straps import on_the_wrong_legs, random_straps, strapped
from tests.edge.scenes import joined
from training.datasets import load

MODELS = {ANKLES: "trigger-ankles", SITES: "trigger-ankles-belt"}
LEAD_IN_S = 20.0


def detector_for(sites, fold, runs):
    if runs is None:
        return Detector(sites)
    bundle = load_bundle(Path(runs, MODELS[sites], "folds", f"fold-{fold}.tflite"))
    return Detector(sites, [bundle], fallback=False)


def lead_in(trials):
    """The person's own standing, and then one of their walks."""
    stand, walk = (next(each.trace for each in trials if each.activity == name) for name in ("SQ", "NW"))
    return joined(stand.between(0, LEAD_IN_S - walk.duration), walk)


def first_fire(protector, trace):
    return next((event["t"] for event in protector.replay(trace) if event["event"] == "fire"), None)


def sfu_outcomes(recordings, sites, runs=None, every=1, change=lambda trace: trace):
    """Counts outcomes by kind of trial: in the publisher's axes, and strapped on anyhow after the lead-in."""
    given, found, rng = Counter(), Counter(), np.random.default_rng(0)
    for fold, (_, trials) in enumerate(sorted(by_person(recordings).items())):
        detector, before = detector_for(sites, fold, runs), lead_in(trials)
        for trial in trials[::every]:
            trace = trial.trace.between(0, trial.impact_t or np.inf)
            fire_t = first_fire(Protector(detector, start_armed=True), trace)
            given[trial.kind, judge(fire_t, trial.impact_t).value] += 1
            whole = strapped(change(joined(before, trace)), random_straps(rng))
            fire_t = first_fire(Protector(detector, auto_calibrate=True), whole)
            impact_t = trial.impact_t and trial.impact_t + whole.duration - trace.duration
            found[trial.kind, judge(fire_t, impact_t).value] += 1
    return given, found


def stroke_walk(recording, detector, rng):
    """Strides until it is armed (None if never), the share of the rest spent armed, and whether it fired."""
    trace = recording.trace
    events = list(Protector(detector, auto_calibrate=True).replay(strapped(trace, random_straps(rng))))
    states = [(event["t"], event["state"]) for event in events if event["event"] == "state"]
    fired = any(state == "fired" for _, state in states)
    if (armed_t := next((t for t, state in states if state == "armed"), None)) is None:
        return None, 0.0, fired
    spells = zip(states, [*(t for t, _ in states[1:]), trace.duration], strict=True)
    armed_s = sum(end - t for (t, state), end in spells if state == "armed")
    return _strides(trace.between(0, armed_t)), armed_s / (trace.duration - armed_t), fired


def _strides(trace):
    rates = trace.site(ANKLES[0])[1][:, 4]
    swinging = rates[(rates < -1.0) | (rates > 0.3)] < 0
    return int(np.count_nonzero(swinging[1:] & ~swinging[:-1]))


def calibration(places):
    sfu, walks = (load(name, places.data) for name in ("sfu", "moving-reality"))
    counts = {}
    for sites, label in ((SITES, "Ankles and belt"), (ANKLES, "Two ankles")):
        counts[f"{label}, as published"], counts[f"{label}, found"] = sfu_outcomes(sfu, sites, places.runs)
    counts["Two ankles, found, on the wrong legs"] = sfu_outcomes(
        sfu, ANKLES, places.runs, 1, on_the_wrong_legs
    )[1]
    rng, results = np.random.default_rng(0), []
    for place, (_, own) in enumerate(sorted(by_person(walks).items())):
        results += [stroke_walk(each, detector_for(ANKLES, place % 6, places.runs), rng) for each in own]
    strides = [count for count, _, _ in results if count is not None]
    return {
        "sfu": {name: _by_kind(own) for name, own in counts.items()},
        "stroke": {
            "walks": len(results),
            "armed": len(strides),
            "median_strides": float(np.median(strides)),
            "most_strides": max(strides),
            "over_ten": sum(count > 10 for count in strides),
            "armed_share": round(float(np.mean([share for _, share, _ in results])), 4),
            "fired": sum(fired for _, _, fired in results),
        },
    }


def _by_kind(counts):
    return {kind: {outcome: n for (own, outcome), n in counts.items() if own == kind} for kind, _ in counts}
