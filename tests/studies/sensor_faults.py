"""Simulated sensor faults over SFU, and what the checks against them cost in real falls."""

from edge.scoring.recording import find_labels
from edge.simulation.sensor_faults import SENSOR_FAULTS
from hil.playback.injection import inject
from hil.playback.setup import Setup
from hil.playback.trials import load_trial
from hil.reports.injections import summarise_injections
from tests.edge.core import test_real_falls as real_falls
from tests.edge.core.test_real_movement import alarms_in
from tests.studies.days import MODELS
from training.datasets import load

INJECTIONS = 10_008
IN_STEP = ("sfu", "moving-reality", "pdfe", "umafall", "sisfall", "fallalld")


def faults(places):
    """Each person meets the fold's model that did not learn from them."""
    people, figures = sorted(path for path in places.traces.iterdir() if path.is_dir()), {}
    for sites, model in reversed(MODELS.items()):
        injections = []
        for fold, person in enumerate(people):
            setup = Setup(sites=sites, models=(f"{places.runs}/{model}/folds/fold-{fold}.tflite",), seed=fold)
            own = [each for each in find_labels([places.traces]) if each[0].startswith(f"{person.name}/")]
            trials = [load_trial(name, label, sites) for name, label in own]
            injections += inject(setup, trials, list(SENSOR_FAULTS), INJECTIONS // len(people), places.jobs)
        figures[model] = summarise_injections(injections)
    return figures


def checks(places):
    falls = {
        name: [trial for trial in reader.load(places.data / name) if trial.kind == "fall"]
        for name, (reader, _) in real_falls.SETS.items()
    }
    return {
        f"{name}; {', '.join(sites)}; {sensor.__name__}".replace("_", " "): real_falls.cost(
            falls[name], sites, sensor
        )
        for name, sites, sensor in real_falls.CASES
    }


def alarms(places):
    return {name: alarms_in(load(name, places.data)) for name in IN_STEP}
