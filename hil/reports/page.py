"""The self-contained HTML report of a replay."""

from collections.abc import Mapping, Sequence

from edge.detector import Detector
from edge.reports.drawing.charts import Marker, bar_chart
from edge.reports.drawing.page import Html, details, facts, note, page, paragraph, section, table
from edge.reports.drawing.trial_charts import trial_charts
from hil.playback.result import Result
from hil.playback.trials import Trial
from hil.reports.checks import Check
from hil.reports.summary import Data
from hil.reports.tables import cautions, fault_table, setup_sentence, trial_table

MAX_CHARTED_RUNS = 500
_OPEN_UP_TO = 4
_BEFORE_S, _AFTER_S = 2.5, 0.3
_BUDGET_PARTS = {
    "detection": "Detection lead",
    "radio": "less sensor and radio",
    "software": "less software",
    "inflation": "less inflation",
    "margin": "Left before impact",
}


def replay_page(
    summary: Data,
    checks: Sequence[Check],
    trials: Sequence[Trial],
    results: Mapping[str, Sequence[Result]],
    detector: Detector,
) -> str:
    """`detector` scores the traces of real-time runs, whose own scores cannot be seen from outside."""
    parts = [paragraph(setup_sentence(summary)), *(note(text, tone="warn") for text in cautions(summary))]
    broken = [check for check in checks if check.passed is False]
    parts += [note(f"Over budget. {check.name}: {check.detail}", tone="bad") for check in broken]
    if not broken and any(check.passed for check in checks):
        parts.append(note("Every stated budget is met.", tone="good"))
    if len(results) > 1:
        header, *rows = fault_table(summary)
        parts.append(table(header, rows))
    charted = MAX_CHARTED_RUNS // len(results)
    if len(trials) > charted:
        parts.append(note(f"Only the first {charted} trials are drawn; the tables hold them all."))
    for name, fault in summary["faults"].items():
        header, *rows = trial_table(fault["trials"])
        few = len(trials) * len(results) <= _OPEN_UP_TO
        runs = list(zip(trials, results[name], fault["trials"], strict=True))[:charted]
        parts.append(
            section(
                "No fault" if name == "none" else f"{name}: {fault['fault']}",
                *_headline(fault),
                details("Every trial's budget", table(header, rows), is_open=few),
                *(
                    details(_caption(row), *_charts(trial, result, row, detector), is_open=few)
                    for trial, result, row in runs
                ),
            )
        )
    return page("Time left for the airbag", *parts)


def _headline(fault: Data) -> list[Html]:
    budget = fault["median_budget_ms"]
    tiles = {}
    if budget["margin"] is not None:
        tiles["Left once the bag is full, median"] = f"{budget['margin']:.0f} ms"
    if fault["falls"]:
        low, high = fault["in_time_interval"]
        tiles[f"Falls in time (95%: {low:.0%} to {high:.0%})"] = f"{fault['in_time']} of {fault['falls']}"
    for kind, title in (("daily", "Daily activities that fired"), ("near_fall", "Near-falls that fired")):
        if fault[kind]["trials"]:
            tiles[title] = f"{fault[kind]['fires']} of {fault[kind]['trials']}"
    several = budget["margin"] is not None and fault["falls"] > 1
    return [
        facts(tiles),
        *([_budget_chart("Median of each part, over the falls that fired", budget)] if several else []),
    ]


def _caption(row: Data) -> str:
    margin = f", {row['budget_ms']['margin']:.0f} ms left" if row["budget_ms"] else ""
    return f"{row['name']}: {row['outcome'].replace('_', ' ')}{margin}"


def _charts(trial: Trial, result: Result, row: Data, detector: Detector) -> list[Html]:
    moments = [(result.fire_t, "pin", "red"), (result.impact_t, "impact", "grey")]
    if budget := row["budget_ms"]:
        moments.insert(1, (row["fire_t"] + budget["inflation"] / 1000, "bag full", "green"))
    markers = [Marker(t, label, colour) for t, label, colour in moments if t is not None]
    times = [marker.x for marker in markers]
    decisions = result.seen.decisions or list(detector.replay(trial.trace))
    extent = (min(times) - _BEFORE_S, max(times) + _AFTER_S) if times else None
    charts = trial_charts(trial.trace, decisions, markers, extent)
    if budget:
        charts.append(_budget_chart("Budget", budget))
    if result.seen.outage:
        charts.append(paragraph("The fault lasted from {:.2f} to {:.2f} s.".format(*result.seen.outage)))
    if changes := [
        [f"{t:.2f}", state, reason] for t, state, reason in result.seen.states if t >= 0 and state != "fired"
    ]:
        charts.append(table(["Time (s)", "State", "Reason"], changes))
    return charts


def _budget_chart(title: str, budget: Data) -> Html:
    return bar_chart(title, {label: budget[part] for part, label in _BUDGET_PARTS.items()}, unit="ms")
