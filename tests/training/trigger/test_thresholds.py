from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("scipy")

from scipy.special import expit, logit

from edge.errors import SoftfallError
from edge.reports.scoring.figures import Scored, Trial
from training.simulated import LIFE
from training.trigger.evaluation.thresholds import choose_thresholds
from training.trigger.settings import Settings

LOOSE = Settings(daily_budgets=(0.1,) * 3, near_fall_budgets=(0.2,) * 3, life_budgets=(0.1,) * 3)


def trials(kind, logits, dataset="main", person=lambda number: "a"):
    return [
        Scored(
            Trial(dataset, person(n), str(n), kind, "activity", 10.0, None, None), np.zeros(1), expit([top])
        )
        for n, top in enumerate(logits)
    ]


def balanced(scored, settings=LOOSE):
    return logit(choose_thresholds(scored, "main", settings)["balanced"])


DAILY = trials("daily", np.linspace(-5, 5, 1000))


def test_thresholds_keep_to_the_tighter_budget():
    scored = DAILY + trials("near_fall", np.linspace(-2, 8, 1000))
    settings = Settings(daily_budgets=(0.1, 0.1, 0.5), near_fall_budgets=(0.2, 0.9, 0.9))
    chosen = choose_thresholds(scored, "main", settings)
    assert logit(list(chosen.values())) == pytest.approx([6, 4, 0], abs=0.05)


def test_the_more_people_differ_the_larger_the_margin():
    tops = np.linspace(-2, 8, 600)
    alike = trials("near_fall", tops, person=lambda number: str(number % 6))
    unlike = trials("near_fall", tops, person=lambda number: str(number // 100))
    assert balanced(alike) == pytest.approx(6, abs=0.05)
    assert balanced(unlike, replace(LOOSE, margin=0.0)) == pytest.approx(6, abs=0.05)
    assert balanced(unlike) == pytest.approx(7, abs=0.1)


def test_the_person_who_stumbles_hardest_has_a_budget_of_their_own():
    gentle = trials("near_fall", np.full(900, -3.0), person=lambda number: str(number % 9))
    hard = trials("near_fall", np.linspace(0, 5, 100), person=lambda number: "hard")
    strict = replace(LOOSE, hardest_budgets=(0.2,) * 3)
    assert balanced(gentle + hard) < 1
    assert balanced(gentle + hard, strict) == pytest.approx(4, abs=0.05)


def test_simulated_life_has_a_budget_of_its_own_and_dilutes_no_real_one():
    assert balanced(DAILY + trials("daily", np.full(5000, -9.0), LIFE)) == balanced(DAILY)
    assert balanced(DAILY + trials("daily", np.linspace(-3, 7, 100), LIFE)) == pytest.approx(6, abs=0.1)


def test_no_trial_of_impaired_gait_may_fire_however_many_seeds_scored_it():
    limping = trials("daily", [-3, -2, 7], "limping")
    assert balanced(DAILY + limping) == balanced(DAILY)
    strict = replace(LOOSE, impaired=("limping",))
    assert balanced(DAILY + limping, strict) == pytest.approx(7, abs=0.05)
    assert balanced(DAILY + 3 * limping, strict) == balanced(DAILY + limping, strict)


def test_simulated_trials_alone_set_no_threshold():
    with pytest.raises(SoftfallError, match="needs trials without a fall"):
        balanced(trials("daily", [0.0], LIFE))
