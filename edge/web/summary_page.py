"""The figures of `edge.summary.days` as one page."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from edge.web.page import Html, details, facts, join, note, page, paragraph, section, table, tag
from edge.web.trial_charts import site_name

Figures = Mapping[str, Any]

_MOST_ROWS = 200
_WELL_COVERED = 0.95
_VERDICTS = {
    "fall_confirmed": "a fall",
    "near_fall": "not a fall",
    "possible_fall": "not judged",
    None: "not judged",
}
_METHOD = (
    "Protected means armed or degraded; in a dry run no pin is driven. Time counts as worn until the device "
    "is stopped, or the sensors have been still for 15 minutes with no fall before. The device stays armed "
    "through stillness, so a deep sleep is protected though it is not counted. "
    "Sensors that are switched off while worn count as "
    "unprotected. A fire counts as false unless the confirmation model found a fall. That model errs too: "
    "ask the wearer, and draw each trace with edge-ctl report. The bound is Poisson's, at 95%, and holds for "
    "days like these."
)


def findings(total: Figures) -> list[tuple[str, str]]:
    """What bears on going from a dry run to a real bag: sentences, each with its tone."""
    protected, false = total["hours_protected"], total["false_fires"]
    if not protected:
        return [("It never armed, so these days say nothing of false fires.", "warn")]
    apart = duration(3600 / total["false_fires_per_hour_upper_bound"])
    found = [
        (f"{_count(false, 'false fire')} in {duration(protected * 3600)}. Do not fit a real bag yet.", "bad")
        if false
        else (
            f"No false fire in {duration(protected * 3600)}. That still allows one in every {apart}.",
            "plain",
        )
    ]
    if confirmed := total["fires"] - false:
        found.append((f"{_count(confirmed, 'fire')} judged to be for a fall; check with the wearer.", "warn"))
    if missed := total["falls_without_a_fire"]:
        found.append((f"{_count(missed, 'possible fall')} did not fire; see the near misses.", "bad"))
    if (share := protected / total["hours_worn"]) < _WELL_COVERED:
        found.append((f"It was unprotected for {1 - share:.0%} of the time worn.", "warn"))
    return found


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def render(summary: Figures, folder: Path) -> str:
    """`folder` is where the page will be, for its links."""
    days, others = summary["days"][::-1], summary["other_traces"]
    rows = [
        (
            tag("a", day["date"][5:].replace("-", "\N{NON-BREAKING HYPHEN}"), href=f"#day-{day['date']}"),
            *(f"{day[key]:.1f}" for key in ("hours_worn", "hours_protected")),
            day["fires"],
            day["near_misses"],
        )
        for day in days
    ]
    skipped = summary["skipped_lines"]
    return page(
        "Summary of wear",
        *(note(sentence, tone=tone) for sentence, tone in findings(summary["total"])),
        note(f"{_count(skipped, 'damaged line')} of the log left out.", tone="warn") if skipped else None,
        _facts(summary["total"]),
        table(("Day", "Worn, h", "Protected, h", "Fires", "Near misses"), rows),
        *(_day(day, folder) for day in days),
        details(
            "Traces whose events are not in the log",
            *(paragraph(_link(each, folder, Path(each).name)) for each in others),
        )
        if others
        else None,
        section("How this is counted", paragraph(_METHOD)),
    )


def _facts(figures: Figures) -> Html:
    worn, protected = figures["hours_worn"], figures["hours_protected"]
    rate = "{false_fires_per_hour:.2g}, at most {false_fires_per_hour_upper_bound:.2g}"
    return facts(
        {
            "Worn": duration(worn * 3600),
            "Protected": duration(protected * 3600) + (f" ({protected / worn:.1%})" if worn else ""),
            "Fires": f"{figures['fires']} ({figures['false_fires']} false)",
            "False fires an hour": rate.format_map(figures) if protected else "not known",
        }
    )


def _day(day: Figures, folder: Path) -> Html:
    # Fires come first, so that no number of near misses can push one off the page.
    incidents = sorted(
        day["incidents"], key=lambda each: (each["kind"] != "fire", each["verdict"] != "fall_confirmed")
    )
    rows = [
        (
            each["time"][11:19],
            join(
                [
                    tag("b", "Fire") if each["kind"] == "fire" else "Near miss",
                    f": {each['reason']}" if each["reason"] else None,
                ]
            ),
            _VERDICTS[each["verdict"]],
            _link(each["trace"], folder, "trace") if each["trace"] else "none",
        )
        for each in incidents
    ]
    sensors = [
        (
            site_name(site),
            _shown("{rate_hz:.0f} Hz", own, "rate_hz"),
            _shown("{loss:.1%}", own, "loss"),
            own["dropouts"],
            _shown("{battery_first:.0f} → {battery_lowest:.0f}%", own, "battery_first"),
        )
        for site, own in day["sensors"].items()
    ]
    return tag(
        "section",
        tag("h2", day["date"], id=f"day-{day['date']}"),
        _facts(day),
        _listed(
            f"Fires and near misses: {len(rows)}",
            ("Time", "What", "Verdict", "Saved"),
            rows,
            day["fires"] > 0,
        ),
        _stretches("Unprotected", day["unprotected"], is_open=True),
        _stretches("Degraded", day["degraded"]),
        _stretches("Not running", day["not_running"]),
        table(("Sensor", "Rate", "Lost", "Drops", "Battery"), sensors) if sensors else None,
    )


def _stretches(title: str, runs: Sequence[Figures], is_open: bool = False) -> Html | None:
    longest = sorted(runs, key=lambda each: -each["seconds"])
    rows = [(each["start"][11:19], duration(each["seconds"]), _causes(each)) for each in longest]
    heading = f"{title}: {duration(sum(each['seconds'] for each in runs))}, {_count(len(runs), 'time')}"
    return _listed(heading, ("From", "For", "Cause"), rows, is_open and len(rows) < 15)


def _causes(run: Figures) -> str:
    return str(run["cause"]) + (f" (also: {'; '.join(run['also'][:2])})" if run["also"] else "")


def _listed(
    title: str, header: Sequence[str], rows: Sequence[Sequence[object]], is_open: bool
) -> Html | None:
    more = paragraph(f"And {len(rows) - _MOST_ROWS} more, which --json lists.") if rows[_MOST_ROWS:] else None
    return details(title, table(header, rows[:_MOST_ROWS]), more, is_open=is_open) if rows else None


def _link(path: str, folder: Path, text: str) -> Html:
    return tag("a", text, href=quote(os.fsencode(os.path.relpath(path, folder))))


def _shown(form: str, figures: Figures, needed: str) -> str:
    return "–" if figures[needed] is None else form.format_map(figures)


def _count(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
