"""Writes simulated exports to practise on: `python docs/examples/make_exports.py exports`.

They are laid out as a lab's might be: a file for each sensor, in g and degrees, worn any way round.
"""

import sys
from pathlib import Path

import numpy as np

from edge.body import GRAVITY, SITES
from edge.simulation.wearer import simulate

HEADER = "Time (s),Acc X (g),Acc Y (g),Acc Z (g),Gyro X (deg/s),Gyro Y (deg/s),Gyro Z (deg/s)"
ACTIVITIES = {
    "trip": (("stand", 2), ("walk", 5), ("fall", 4)),
    "walk": (("stand", 2), ("walk", 8), ("stand", 2)),
    "sit": (("stand", 2), ("walk", 4), ("stand", 1), ("sit", 6)),
}
KINDS = {"trip": "fall", "walk": "daily", "sit": "daily"}

for number, person in enumerate(("p1", "p2", "p3")):
    for activity, script in ACTIVITIES.items():
        trace = simulate(script, SITES, seed=number).trace
        folder = Path(sys.argv[1], person, KINDS[activity])
        folder.mkdir(parents=True, exist_ok=True)
        for site in SITES:
            turned = np.roll(trace.imu[site].reshape(-1, 2, 3), number, axis=2)
            rows = np.column_stack([trace.t, turned[:, 0] / GRAVITY, np.degrees(turned[:, 1])])
            np.savetxt(folder / f"{activity}-{site}.csv", rows, "%.4f", ",", header=HEADER, comments="")
