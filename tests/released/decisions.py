"""What the first release's triggers decide. `decisions.json` is this module's output under commit 88def85."""

import json
import sys
from pathlib import Path

from edge.detector import Detector
from edge.inference.bundle import load_bundle
from edge.simulation.wearer import DEMO, simulate
from training.datasets import sfu

FOLDER = Path(__file__).parent
SITES = {
    "trigger-ankles": ("left_ankle", "right_ankle"),
    "trigger-ankles-belt": ("left_ankle", "right_ankle", "belt"),
    "trigger-one-ankle": ("right_ankle",),
    "trigger-belt": ("belt",),
}


def simulated():
    return {"demo": simulate(DEMO, SITES["trigger-ankles-belt"]).trace}


def real(folder):
    paths = [path for kind in ("Falls", "Near_Falls") for path in sorted((folder / "sub2" / kind).iterdir())]
    return {f"{path.parent.name}/{path.stem}": sfu.read(path).trace for path in paths[::5]}


def decided(name, trace):
    """The number of decisions, the first fire and the highest score. The shipped triggers stand behind it."""
    detector = Detector(SITES[name], [load_bundle(FOLDER / f"{name}.tflite")])
    found = list(detector.replay(trace))
    first = next((round(each.t, 4) for each in found if each.fire), None)
    return [len(found), first, round(max(each.score for each in found), 4)]


if __name__ == "__main__":
    traces = simulated() | real(Path(sys.argv[1]))
    rows = (
        f' "{name} {key}": {json.dumps(decided(name, each))}'
        for name in SITES
        for key, each in traces.items()
    )
    print("{\n" + ",\n".join(rows) + "\n}")
