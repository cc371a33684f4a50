"""The README's tables, from the scores that the shipped triggers carry."""

import re
from collections.abc import Iterable
from pathlib import Path

from edge.inference.shipped import shipped_triggers
from edge.outcome import poisson_upper_bound
from studies import measured
from studies.catalogue import Figures, Places
from training.markdown import markdown_table

SENSORS = {
    "trigger-ankles-belt": "Ankles and belt",
    "trigger-ankles": "Two ankles",
    "trigger-belt": "Belt",
    "trigger-one-ankle": "One ankle",
}
_DATA = {
    "sfu": "SFU",
    "sisfall": "SisFall",
    "fallalld": "FallAllD",
    "erciyes": "Erciyes",
    "sdsu": "San Diego",
}
_SECOND_LAB = {
    "trigger-ankles-belt": "erciyes",
    "trigger-ankles": "sdsu",
    "trigger-belt": "fallalld",
    "trigger-one-ankle": "erciyes",
}
_NO_FRAME = "with no frame yet"
_WAKING_HOURS = 16
_STALE = "**Stale: the code or settings behind these figures have changed since they were measured.**\n\n"


def triggers(places: Places) -> Figures:
    """The figures are in the bundles, so only the fingerprint needs keeping."""
    return {}


def readme(root: Path) -> str:
    text = (root / "README.md").read_text().replace(_STALE, "")
    for table in (_headline(), _false_fires()):
        heading = re.escape(table[: table.index("|", 1) + 1])
        marked = _STALE * measured.is_stale(root, "triggers") + table
        text = re.sub(rf"^{heading}.*?\n\n", marked + "\n\n", text, count=1, flags=re.S | re.M)
    return text


def _headline() -> str:
    def percent(figures: Figures, key: str = "in_time") -> str:
        return f"{figures[key]['count'] / figures[key]['of']:.0%}" if key in figures else ""

    def count(figures: Figures, key: str) -> str:
        return "{count} of {of}".format_map(figures[key]) if key in figures else ""

    rows: list[tuple[str, ...]] = []
    for bundle in shipped_triggers():
        scores, second = bundle.scores, _SECOND_LAB[bundle.name]
        sets = {
            scores["data"]: scores["operating_points"]["balanced"],
            second: scores["other_groups"][second],
        }
        for name, own in sets.items():
            people = " ({:.0%} to {:.0%})".format(*scores["over_people"]["in_time"]) * (name != second)
            radio = percent(list(scores["radio"].values())[1]) * (name != second)
            unseen = scores["labs_left_out"][name]
            rows.append(
                (
                    f"[{SENSORS[bundle.name]}](docs/cards/{bundle.name}.md)",
                    f"{_DATA[name]}, {own['in_time']['of']}",
                    percent(own) + people,
                    percent(own, "within_150_500_ms"),
                    radio,
                    count(own, "near_fall_firing"),
                    percent(unseen),
                    count(unseen, "near_fall_firing"),
                )
            )
        if without := scores.get("without_frame"):
            for name in sets:
                own, label = without[name], f"{SENSORS[bundle.name]}, {_NO_FRAME}"
                shares = (percent(own), percent(own, "within_150_500_ms"), "", count(own, "near_fall_firing"))
                rows.append((label, f"{_DATA[name]}, {own['in_time']['of']}", *shares, "", ""))
    header = (
        "Sensors",
        "Lab, falls",
        "In time (range over people)",
        "Inside 150-500 ms",
        "In time over a real radio",
    )
    return markdown_table(
        (*header, "Stumbles firing", "Lab left out: in time", "Lab left out: stumbles firing"), *rows
    )


def _false_fires() -> str:
    def pooled(groups: Iterable[Figures]) -> tuple[int, float]:
        rates = [each["daily_fires_per_hour"] for each in groups if "daily_fires_per_hour" in each]
        return sum(each["fires"] for each in rates), sum(each["hours"] for each in rates)

    def counted(groups: Iterable[Figures]) -> tuple[str, str]:
        fires, hours = pooled(groups)
        return f"{fires} in {hours:.1f} h", f"{poisson_upper_bound(fires) / hours * _WAKING_HOURS:.0f}"

    rows = []
    for bundle in shipped_triggers():
        scores = bundle.scores
        others = [own for name, own in scores["other_groups"].items() if "," not in name]  # whole sets only
        unseen = "{} in {:.1f} h".format(*pooled(scores["labs_left_out"].values()))
        rows.append(
            (SENSORS[bundle.name], *counted([scores["operating_points"]["balanced"], *others]), unseen)
        )
        if without := scores.get("without_frame"):
            rows.append((f"{SENSORS[bundle.name]}, {_NO_FRAME}", *counted(without.values()), ""))
    header = (
        "Worn",
        "False fires in real daily activity",
        f"That still allows, in {_WAKING_HOURS} such hours",
    )
    return markdown_table((*header, "False fires with the lab left out"), *rows)
