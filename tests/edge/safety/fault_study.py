"""Simulated sensor faults over SFU, each person meeting the fold's model that did not learn from them.

python -m tests.edge.safety.fault_study TRACES RUNS [INJECTIONS]

TRACES is from `edge-train convert sfu`, and RUNS as `make triggers` leaves it.
"""

import sys
from pathlib import Path

from edge.simulation.sensor_faults import SENSOR_FAULTS
from hil.playback.injection import inject
from hil.playback.setup import Setup
from hil.playback.trials import find_labels, load_trial
from hil.reports.injections import injection_table, summarise_injections
from hil.reports.tables import as_markdown
from tests.edge.calibration.automatic_study import MODELS


def main(traces, runs, count=10_008):
    people = sorted(path for path in Path(traces).iterdir() if path.is_dir())
    for sites, model in reversed(MODELS.items()):
        injections = []
        for fold, person in enumerate(people):
            setup = Setup(sites=sites, models=(f"{runs}/{model}/folds/fold-{fold}.tflite",), seed=fold)
            own = [each for each in find_labels([Path(traces)]) if each[0].startswith(f"{person.name}/")]
            trials = [load_trial(name, label, sites) for name, label in own]
            injections += inject(setup, trials, list(SENSOR_FAULTS), int(count) // len(people), jobs=1)
        summary = summarise_injections(injections)
        print(
            model, as_markdown(injection_table(summary)), *summary["all"]["new_fires"], sep="\n", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
