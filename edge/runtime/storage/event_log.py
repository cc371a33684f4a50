"""The event log: JSON lines, each on the disk before the next is written."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from edge.events import Event
from edge.files import END_PADDING, MB, FileError, as_text, open_binary, sync_folder

FILE_NAME = "events.jsonl"
OLDER_FILE_NAME = "events.1.jsonl"
VERSION = 1
MAX_BYTES = 5000 * MB  # half of the most that can be configured
_LONGEST_LINE = 65_536


def logs_in(directory: Path) -> list[Path]:
    """The older first."""
    return [path for name in (OLDER_FILE_NAME, FILE_NAME) if (path := directory / name).exists()]


def read_events(logs: Iterable[Path]) -> Iterator[Event]:
    """A damaged line, such as a power cut leaves, gives an empty event."""
    for log in logs:
        with open_binary(log, MAX_BYTES) as file:
            text = as_text(file)
            while line := text.readline(_LONGEST_LINE):
                if line := line.strip(END_PADDING + " \t\n"):
                    event = _parsed(line)
                    if isinstance(version := event.get("version"), int) and version > VERSION:
                        raise FileError(log, "is a newer event log than this softfall reads; update softfall")
                    yield event


def _parsed(line: str) -> Event:
    try:
        event = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return event if isinstance(event, dict) else {}


class EventLog:
    """Two files of half `limit` bytes each; the older is dropped when the newer is full."""

    def __init__(self, directory: Path, limit: int) -> None:
        self._path = directory / FILE_NAME
        self._limit = limit

    def append(self, event: Event) -> None:
        line = json.dumps({"version": VERSION, **event}).encode() + b"\n"
        if self._path.exists() and self._path.stat().st_size + len(line) >= self._limit / 2:
            self._path.replace(self._path.with_name(OLDER_FILE_NAME))
        with open(self._path, "a+b") as file:
            size = file.tell()
            # A power cut or a full disk can leave half a line, which must not swallow this one.
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":
                line = b"\n" + line
            file.write(line)
            file.flush()
            os.fsync(file.fileno())
        if not size:
            sync_folder(self._path.parent)
