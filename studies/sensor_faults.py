"""Simulated sensor faults over SFU, and the false fires that they cause."""

from edge.reports.scoring.recording import find_labels
from edge.simulation.sensor_faults import SENSOR_FAULTS
from hil.playback.injection import inject
from hil.playback.setup import Setup
from hil.playback.trials import load_trial
from hil.reports.injections import summarise_injections
from studies.catalogue import Figures, Places
from studies.days import MODELS

INJECTIONS = 10_008


def faults(places: Places) -> Figures:
    """Each person meets the fold's model that did not learn from them."""
    people, figures = sorted(path for path in places.traces.iterdir() if path.is_dir()), {}
    for sites, model in reversed(MODELS.items()):
        injections = []
        for fold, person in enumerate(people):
            setup = Setup(sites=sites, models=(str(places.fold(model, f"fold-{fold}")),), seed=fold)
            own = [each for each in find_labels([places.traces]) if each[0].startswith(f"{person.name}/")]
            trials = [load_trial(name, label, sites) for name, label in own]
            injections += inject(setup, trials, list(SENSOR_FAULTS), INJECTIONS // len(people), places.jobs)
        figures[model] = summarise_injections(injections)
    return figures
