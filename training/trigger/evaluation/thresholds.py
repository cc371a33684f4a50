"""Chooses the operating points from scores on people, and simulated kinds, that the model has not seen."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from edge.body import Floats
from edge.core.trigger import OPERATING_POINTS
from edge.errors import SoftfallError
from edge.reports.scoring.figures import Scored
from training.simulated import LIFE, SIMULATED
from training.trigger.settings import Settings

_LOGITS = np.linspace(-3, 10, 651)
# A budget allows only a few trials to fire, so a hard count would hang on one of them.
_SMOOTHING = 0.1
_FEWEST_STUMBLES = 10  # of one person, for their own share to mean anything
_IMPAIRED_FIRES = (0.2, 0.5, 3.0)  # trials of each set; under one means none


def choose_thresholds(scored: Sequence[Scored], main: str, settings: Settings) -> dict[str, float]:
    """For each point, the lowest score at which every kind of false fire keeps within its budget."""
    quiet = [each for each in scored if each.trial.kind != "fall"]
    real = [each for each in quiet if each.trial.dataset in (main, *settings.equals)] or [
        each for each in quiet if each.trial.dataset not in SIMULATED
    ]
    if not real:
        raise SoftfallError("a threshold needs trials without a fall, and these people have none")
    everyday = [each for each in quiet if each.trial.dataset in settings.impaired] + real
    life = _firing([each for each in quiet if each.trial.dataset == LIFE])
    limits = [
        (_share_for_new_people(everyday, "daily", settings.margin), settings.daily_budgets),
        (_share_for_new_people(real, "near_fall", settings.margin), settings.near_fall_budgets),
        (_share_of_hardest_stumbler(real), settings.hardest_budgets),
        (life.sum(axis=0) / max(len(life), 1), settings.life_budgets),
    ]
    for name in settings.impaired:
        trials = [each for each in quiet if each.trial.dataset == name]
        # With several seeds, each trial is here once for each.
        repeats = len(trials) / max(len({each.trial for each in trials}), 1)
        limits.append((_firing(trials).sum(axis=0) / max(repeats, 1), _IMPAIRED_FIRES))
    thresholds = {}
    for place, point in enumerate(OPERATING_POINTS):
        within = _LOGITS[np.all([firing <= budgets[place] for firing, budgets in limits], axis=0)]
        thresholds[point] = round(float(expit(within[0] if len(within) else _LOGITS[-1])), 6)
    return thresholds


def _share_for_new_people(scored: Sequence[Scored], kind: str, margin: float) -> Floats:
    """The share that fires, plus so many standard errors. People differ, so they are the unit, not trials."""
    if not (by_person := _by_person(scored, kind)):
        return np.zeros(len(_LOGITS))
    fired = np.array([_firing(trials).sum(axis=0) for trials in by_person])
    counts = np.array([len(trials) for trials in by_person])
    share = fired.sum(axis=0) / counts.sum()
    spread = ((fired - np.outer(counts, share)) ** 2).sum(axis=0) * len(counts) / max(len(counts) - 1, 1)
    return np.asarray(share + margin * np.sqrt(spread) / counts.sum())


def _share_of_hardest_stumbler(scored: Sequence[Scored]) -> Floats:
    shares = [
        _firing(trials).mean(axis=0)
        for trials in _by_person(scored, "near_fall")
        if len({each.trial for each in trials}) >= _FEWEST_STUMBLES
    ]
    return np.asarray(np.max([np.zeros(len(_LOGITS)), *shares], axis=0))


def _by_person(scored: Sequence[Scored], kind: str) -> list[list[Scored]]:
    people = defaultdict(list)
    for each in scored:
        if each.trial.kind == kind:
            people[each.trial.dataset, each.trial.person].append(each)
    return list(people.values())


def _firing(scored: Sequence[Scored]) -> Floats:
    """Trial by logit: from 1 where it fires to 0 where it does not."""
    tops = np.array([each.score.max(initial=0.0) for each in scored])
    return np.asarray(expit((logit(tops)[:, None] - _LOGITS) / _SMOOTHING))
