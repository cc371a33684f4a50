"""What a person said had really happened, through `edge-ctl mark`. It overrules the device's own verdict."""

from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from edge.events import Event
from edge.reports.summary.boots import DAMAGE, unix_time
from edge.reports.summary.timeline import Incident, Timeline

MARKS = {"false-fire": "a false fire", "fall": "a real fall", "missed": "a missed fall"}
FOLDER_NAME = "marked"


def apply_marks(timeline: Timeline, marks: Iterable[Event], directory: Path) -> None:
    """A mark's `about` is the logged `time` of its fire or near miss. The latest mark on each holds."""
    incidents = {each.logged: each for each in timeline.incidents}
    for mark in marks:
        try:
            if mark["mark"] not in MARKS:
                raise ValueError(mark["mark"])
            if incident := incidents.get(mark["about"]):
                incident.mark = mark["mark"]
            elif mark["mark"] == "missed":  # one that the device never noticed
                name, boot = mark["trace"] and PurePosixPath(mark["trace"]).name, mark["boot"]
                incident = Incident(unix_time(mark["time"]), 0.0, "missed", None, "", mark="missed")
                incident.trace = directory / FOLDER_NAME / name if name else None
                incident.undated_boot = timeline.undated_boots.get(boot, 0)
                timeline.incidents.append(incident)
        except DAMAGE:
            timeline.skipped += 1
