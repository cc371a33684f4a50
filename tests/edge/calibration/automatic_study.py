"""Automatic calibration on real recordings. The tests run a sample; this prints the figures:

python -m tests.edge.calibration.automatic_study DATA [RUNS]

With RUNS, as `make triggers` leaves it, each person meets the fold's model that did not learn from them.
"""

import sys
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


def main(data, runs=None):
    sfu, walks = (load(name, Path(data)) for name in ("sfu", "moving-reality"))
    for sites in MODELS:
        for name, counts in zip(("as published", "found"), sfu_outcomes(sfu, sites, runs), strict=True):
            print(", ".join(sites), name, sorted(counts.items()), flush=True)
    _, swapped = sfu_outcomes(sfu, ANKLES, runs, change=on_the_wrong_legs)
    print("found, on the wrong legs", sorted(swapped.items()), flush=True)
    rng, results = np.random.default_rng(0), []
    for place, (_, own) in enumerate(sorted(by_person(walks).items())):
        results += [stroke_walk(each, detector_for(ANKLES, place % 6, runs), rng) for each in own]
    strides = [count for count, _, _ in results if count is not None]
    print(
        f"stroke walks: {len(strides)} of {len(results)} armed",
        f"after a median {np.median(strides):g} strides",
        f"(most {max(strides)}, over ten in {sum(count > 10 for count in strides)});",
        f"then armed {np.mean([share for _, share, _ in results]):.1%} of the time;",
        f"{sum(fired for _, _, fired in results)} fired",
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
