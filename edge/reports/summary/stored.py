"""A state directory's event log, marks and black box, read as one timeline."""

from collections.abc import Sequence
from pathlib import Path

from edge.reports.summary.marks import apply_marks
from edge.reports.summary.timeline import Timeline, build_timeline
from edge.runtime.storage import black_box, event_log

MARKS_FILE_NAME = "marks.jsonl"


def stored_timeline(directory: Path, logs: Sequence[Path]) -> Timeline:
    timeline = build_timeline(event_log.read_events(logs), directory.absolute() / black_box.FOLDER_NAME)
    if (marks := directory / MARKS_FILE_NAME).exists():
        apply_marks(timeline, event_log.read_events([marks]), directory.absolute())
    return timeline
