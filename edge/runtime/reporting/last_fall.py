"""The latest fire or fall, and what has become of it. It outlasts a restart, as the wearer's need does."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edge.events import Event
from edge.runtime.dates import age_of, stamp
from edge.runtime.storage.stored_json import StoredJson
from edge.runtime.worker import Warn

FALLS = ("fall_confirmed", "possible_fall")
_SHOWN_FOR_S = 12 * 3600  # a carer who looks in the morning sees the night's fall
_FRESH: Event = {"fired": False, "verdict": None, "wearer": None, "still_down": False, "upright": {}}


class LastFall:
    """Any thread may call it: `record` is replaced, and never changed."""

    def __init__(self, directory: Path | None = None, warn: Warn = print) -> None:
        self._file = StoredJson(directory, "last-fall", warn)
        self.record: dict[str, Any] | None = self._file.read()
        if self.record and not (isinstance(self.record, dict) and self.record.keys() >= {*_FRESH, *stamp(0)}):
            self.record = None
            self._file.set_aside()

    def notice(self, event: Event) -> None:
        name, record = event["event"], self.record
        if name == "fire" or (name in FALLS and event["after"] != "fire"):
            then = event.get("monotonic", time.monotonic()) - event["t"] + event.get("event_t", event["t"])
            own = {"time": event["time"]} if name == "fire" and "time" in event else {}
            record = _FRESH | stamp(then) | own | {"fired": name == "fire"}
        if record is None:
            return
        if name in FALLS or (name == "near_fall" and event["after"] == "fire"):
            record = record | {"verdict": name, "wearer": "down" if name in FALLS else None}
        elif name in ("still_down", "got_up"):
            record = record | (
                {"wearer": "up"} if name == "got_up" else {"wearer": "down", "still_down": True}
            )
        if record is self.record:
            self._file.retry()
        else:
            self._keep(record)

    def note_upright(self, upright: Mapping[str, Sequence[float]]) -> None:
        """Each sensor's gravity before the fall, by which a restarted service sees the wearer get up."""
        if self.record:
            self._keep(self.record | {"upright": upright})

    @property
    def awaited_posture(self) -> Mapping[str, Sequence[float]]:
        """That upright, until the wearer has been seen to get up."""
        return record["upright"] if (record := self.record) and record["wearer"] != "up" else {}

    def shown(self, latched: bool) -> dict[str, Any] | None:
        """What a carer is told of it, for as long as it may matter."""
        if (record := self.record) is None:
            return None
        age = age_of(record)
        if not (
            (latched and record["fired"])
            or record["wearer"] == "down"
            or (age or _SHOWN_FOR_S) < _SHOWN_FOR_S
        ):
            return None
        return {
            "age": age and round(age, 1),
            **{key: record[key] for key in ("time", "fired", "verdict", "wearer")},
        }

    def close(self) -> None:
        self._file.close()

    def _keep(self, record: dict[str, Any]) -> None:
        self.record = record
        self._file.keep(record)
