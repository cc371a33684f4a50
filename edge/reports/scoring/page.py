"""The scores of one or more triggers on the same trials, as a page and its figures."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from edge.outcome import IDEAL_MAX_LEAD_S, MAX_LEAD_S, MIN_LEAD_S
from edge.reports.drawing.charts import COLOURS, Figure, Note, Series, Span, line_chart
from edge.reports.drawing.page import Html, details, note, page, paragraph, section, table, tag
from edge.reports.scoring.totals import Totals
from edge.reports.scoring.trials import Result

Results = Mapping[str, Sequence[Result]]

_SHARES = {
    "Falls in time": ("in_time", "falls"),
    "Inside 150-500 ms": ("within_150_500_ms", "falls"),
    "Near-falls firing": ("near_falls_fired", "near_falls"),
    "Daily activities firing": ("daily_fired", "daily"),
}
_FALSE_FIRES = {"near-falls": ("near_falls_fired", "near_falls"), "daily": ("daily_fired", "daily")}
_LEADS_MS = (-200, 1200)
_LABEL_SIZE = (1.0, 6.0)  # in percentage points, across and up
_HEIGHT = 260
_PERCENT = (-2, 102)


def report_name(model: int, trial: int) -> str:
    """By number, since a trial's name need not be a safe file name."""
    return f"reports/model-{model + 1}-trial-{trial + 1}.html"


def headline(models: Sequence[Totals]) -> list[list[str]]:
    """A row for each figure, and a column for each model."""
    rows = {"": [each["model"] for each in models]}
    rows |= {name: [_share(each, *keys) for each in models] for name, keys in _SHARES.items()}
    rows["Late, too early, missed"] = [
        "{late}, {too_early}, {missed}".format_map(each) * bool(each["falls"]) for each in models
    ]
    rows["Median lead"] = [f"{each['median_lead_ms']} ms" * bool(each["in_time"]) for each in models]
    rows["Daily fires an armed hour"] = [
        "{rate:g} ({fires} in {hours:g} h; at most {high:g})".format_map(rate) if rate else ""
        for rate in (each["daily_fires_per_armed_hour"] for each in models)
    ]
    rows["Time armed"] = [f"{each['armed_s']:.0f} of {each['scored_s']:.0f} s" for each in models]
    rows["Trials kept apart as not armed"] = [str(each["not_armed"] or "") for each in models]
    rows["Triggers"] = [", ".join(each["bundles"]) for each in models]
    return [[name, *cells] for name, cells in rows.items() if any(cells)]


def figures(models: Sequence[Totals], results: Results) -> dict[str, Figure]:
    """By file name. Without falls there is nothing to draw."""
    if not models[0]["falls"]:
        return {}
    curves = {
        f"falls-against-{name}.svg": _curve(models, name, *keys)
        for name, keys in _FALSE_FIRES.items()
        if all(each[keys[1]] for each in models)
    }
    return {"lead-times.svg": _leads(results), **curves}


def render(
    title: str,
    models: Sequence[Totals],
    results: Results,
    drawn: Mapping[str, Figure],
    skipped: Sequence[str],
) -> str:
    header, *rows = headline(models)
    points = [
        (each["model"], point, *(_share(own, *keys) for keys in _SHARES.values()))
        for each in models
        for point, own in each["operating_points"].items()
    ]
    return page(
        title,
        *(note(warning, tone="warn") for each in models for warning in each["warnings"]),
        note(f"Skipped, and in no figure: {len(skipped)} of the trials.", tone="warn") if skipped else None,
        table(header, rows),
        paragraph(
            f"The operating point is {models[0]['operating_point']}. Only a trial's first fire counts. "
            f"It is in time from {MAX_LEAD_S:g} s to {MIN_LEAD_S * 1000:.0f} ms before the impact. "
            "Brackets hold the share and its 95% interval, which treats trials as independent; people differ "
            "by more. The replay has no radio delay."
        ),
        *(
            tag("div", figure, tag("a", "Save as SVG", href=name, download=name))
            for name, figure in drawn.items()
        ),
        section("Operating points", table(("Model", "Point", *_SHARES), points)),
        section("By person", _groups(models, "by_person", "Person")),
        section("By activity", _groups(models, "by_activity", "Activity")),
        section("Failures", *(_failures(place, *own) for place, own in enumerate(results.items()))),
        section("Skipped", tag("ul", *(tag("li", why) for why in skipped))) if skipped else None,
    )


def _share(totals: Totals, count: str, of: str) -> str:
    if not totals[of]:
        return ""
    low, high = totals["intervals"][count]
    return f"{totals[count]} of {totals[of]} ({totals[count] / totals[of]:.0%}; {low * 100:.0f}-{high:.0%})"


def _groups(models: Sequence[Totals], key: str, heading: str) -> Html:
    rows = [
        (name, each["model"], *(_share(each[key][name], *keys) for keys in _SHARES.values()))
        for name in models[0][key]
        for each in models
    ]
    return table((heading, "Model", *_SHARES), rows)


def _failures(place: int, model: str, results: Sequence[Result]) -> Html:
    rows = [
        (
            tag("a", trial.name, href=report_name(place, number)),
            trial.person,
            trial.activity or trial.kind,
            each.outcome.replace("_", " "),
            "" if lead is None else f"{lead * 1000:.0f}",
        )
        for number, each in enumerate(results)
        if each.failed
        for trial, lead in [(each.streamed.trial, each.streamed.fired.lead)]
    ]
    listed = table(("Trial", "Person", "Activity", "Outcome", "Lead (ms)"), rows) if rows else None
    return details(f"{model}: {len(rows)}", listed, is_open=True)


def _leads(results: Results) -> Figure:
    at, series = np.arange(*_LEADS_MS, 5), []
    for model, own in results.items():
        falls = [each.streamed.fired.lead for each in own if each.streamed.trial.kind == "fall"]
        leads = np.array([-np.inf if lead is None else lead * 1000 for lead in falls])
        series.append(Series(model, at, 100 * (leads[:, None] >= at).mean(axis=0)))
    return line_chart(
        "Falls that had fired by then (%)",
        series,
        x_label="time before the impact (ms)",
        spans=[Span(MIN_LEAD_S * 1000, IDEAL_MAX_LEAD_S * 1000, "150-500 ms")],
        y_range=_PERCENT,
        height=_HEIGHT,
    )


def _would_overlap(note: Note, x: float, y: float) -> bool:
    return abs(note.x - x) < _LABEL_SIZE[0] and abs(note.y - y) < _LABEL_SIZE[1]


def _curve(models: Sequence[Totals], name: str, fired: str, of: str) -> Figure:
    series: list[Series] = []
    notes: list[Note] = []
    for each, colour in zip(models, cycle(COLOURS)):
        across, up = 100 / each[of], 100 / each["falls"]
        curve, points = each["curve"], each["operating_points"]
        x, y = np.multiply(curve[fired], across), np.multiply(curve["in_time"], up)
        places: dict[tuple[float, float], list[str]] = {}
        for point, own in points.items():
            places.setdefault((own[fired] * across, own["in_time"] * up), []).append(point)
        dots = Series("", [x for x, _ in places], [y for _, y in places], colour, dots=True)
        series += [Series(each["model"], x, y, colour), dots]
        for place, names in places.items():
            if notes and notes[-1].colour == colour and _would_overlap(notes[-1], *place):
                notes[-1] = notes[-1]._replace(text=", ".join([notes[-1].text, *names]))
            else:
                notes.append(Note(*place, ", ".join(names), colour))
    widest = min(100, max(10, 2 * max(each.x for each in notes)))
    shown = [line._replace(x=np.where(np.asarray(line.x) > widest, np.nan, line.x)) for line in series]
    return line_chart(
        "Falls in time (%), as the threshold changes",
        shown,
        x_label=f"{'daily activities' if name == 'daily' else name} firing (%)",
        x_range=(-widest / 50, widest),
        y_range=_PERCENT,
        height=_HEIGHT,
        notes=notes,
    )
