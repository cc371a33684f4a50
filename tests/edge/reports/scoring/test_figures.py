import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("scipy")

from edge.reports.scoring.figures import Fired, Scored, Trial, hourly_rate, summarise


def trial(kind):
    impact, peak = (5.0, 5.1) if kind == "fall" else (None, None)
    return Trial("set", "person", "name", kind, "activity", 1800.0, impact, peak)


@given(st.lists(st.floats(0, 1), max_size=30), st.floats(0, 1))
def test_record_scores_give_the_first_fire_at_any_threshold(scores, threshold):
    scored = Scored.of(trial("fall"), np.arange(len(scores), dtype=float), np.array(scores))
    first = next((t for t, score in enumerate(scores) if score >= threshold), None)
    assert scored.first_fire(threshold).t == first


def test_summary_counts_each_outcome():
    falls = [Fired(trial("fall"), t) for t in (4.8, 4.3, 5.05, 3.0, None)]
    summary = summarise([*falls, Fired(trial("near_fall"), 1.0), Fired(trial("daily"), None)])
    counts = {
        key: value["count"] for key, value in summary.items() if isinstance(value, dict) and "of" in value
    }
    assert counts == {
        "in_time": 2,
        "within_150_500_ms": 1,
        "before_peak": 4,
        "daily_firing": 0,
        "near_fall_firing": 1,
    }
    assert [summary[key] for key in ("late", "too_early", "missed", "median_lead_ms")] == [1, 1, 1, 450]


def test_no_fire_in_an_hour_bounds_the_rate_at_three():
    assert hourly_rate(0, 1.0) == {"hours": 1.0, "rate": 0.0, "high": 3.0}
