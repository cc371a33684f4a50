"""From logged events to stretches of time, and to fires and near misses with their verdicts and traces."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from edge.events import Event

PROTECTED, DEGRADED, UNPROTECTED, NOT_WORN, OFF = "protected", "degraded", "unprotected", "not worn", "off"
_STOPPED = "stopped"
_TAKEN_OFF = "the sensors are taken off"  # a state's reason in the logs of earlier releases
_CUT_OFF = "the service ended without stopping: a power cut or a crash"
_ALL_SILENT = re.compile(r"starting|(\w+ is silent(, )?)+")
_VERDICTS = ("fall_confirmed", "near_fall", "possible_fall")
_OUT_OF_ORDER_S = 30.0  # a near miss is logged seconds after its time
_LONGEST_TRACE_S = 62.0
_NAMED_WITHIN_S = 15.0
_LATEST = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
_LONGEST_S = 366 * 86_400


class Stretch(NamedTuple):
    start: float
    """Unix time."""
    seconds: float
    kind: str
    cause: str


@dataclass
class Incident:
    time: float
    t: float
    kind: str
    score: float | None
    reason: str
    verdict: str | None = None
    trace: Path | None = None


class LinkReport(NamedTuple):
    time: float
    site: str
    seconds: float = 0.0
    samples: float = 0.0
    lost: float = 0.0
    battery: float | None = None
    drops: int = 0


@dataclass
class Timeline:
    stretches: list[Stretch] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    links: list[LinkReport] = field(default_factory=list)
    unexplained: list[Path] = field(default_factory=list)
    """Black-box traces whose events have left the log."""
    skipped: int = 0


class _Moment(NamedTuple):
    time: float
    steady: float
    """On a clock that is never set. A Pi's calendar clock jumps when it finds a network."""
    t: float


def build_timeline(events: Iterable[Event], black_box: Path) -> Timeline:
    builder = _Builder(black_box)
    for event in events:
        try:
            builder.take(event)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            builder.timeline.skipped += 1
    builder.match_leftover_traces()
    return builder.timeline


class _Builder:
    def __init__(self, black_box: Path) -> None:
        self.timeline = Timeline()
        self._traces = {path.name: path for path in sorted(black_box.glob("*.csv"))}
        self._last: _Moment | None = None
        self._begin_run()

    def _begin_run(self) -> None:
        self._kind, self._cause = NOT_WORN, "starting"
        self._still = False
        self._incidents: list[Incident] = []
        self._connected: set[str] = set()

    def take(self, event: Event) -> None:
        name, now = event["event"], _moment(event)
        self._pass_time(now)
        if name == "state":
            self._enter(str(event["state"]), str(event.get("reason", "")))
        elif name in ("still", "moving"):
            self._still = name == "still"
        elif name in ("fire", "near_miss"):
            score = _number(event["score"]) if "score" in event else None
            self._incidents.append(Incident(now.time, now.t, name, score, str(event.get("reason", ""))))
            self.timeline.incidents.append(self._incidents[-1])
        elif name in _VERDICTS:
            for incident in self._incidents:
                if incident.kind == event["after"] and abs(incident.t - event["event_t"]) < 1e-3:
                    incident.verdict = name
        elif name == "saved":
            # The folder may have been copied off the device, so only the name counts.
            self._attach(PurePosixPath(event["path"]).name, event["kind"], now.t)
        elif name == "link":
            self._link(now.time, str(event["site"]), bool(event["connected"]))
        elif name == "sensors":
            if event.get("last"):  # A latched device logs no change of state when it stops.
                self._enter("disarmed", _STOPPED)
            for site, own in event["sensors"].items():
                seconds, samples, lost = map(_number, (event["seconds"], own["samples"], own["lost"]))
                battery = None if own.get("battery") is None else _number(own["battery"])
                self.timeline.links.append(LinkReport(now.time, site, seconds, samples, lost, battery))

    def match_leftover_traces(self) -> None:
        """A fall can cut the power before its trace is logged as saved. The file's name has its time."""
        used = {incident.trace for incident in self.timeline.incidents}
        for path in (path for path in self._traces.values() if path not in used):
            try:
                named = datetime.strptime(path.name[:16], "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC).timestamp()
            except ValueError:
                continue
            owners = [
                each
                for each in self.timeline.incidents
                if not each.trace
                and path.stem.endswith(each.kind)
                and -2 < named - each.time < _NAMED_WITHIN_S
            ]
            for incident in owners:
                incident.trace = path
            self.timeline.unexplained += [] if owners else [path]

    def _pass_time(self, now: _Moment) -> None:
        if (last := self._last) is None:
            self._last = now
            return
        seconds = now.steady - last.steady
        restarted = now.t == 0 < last.t or min(seconds, now.t - last.t) < -_OUT_OF_ORDER_S
        if restarted or (self._kind == OFF and now.t == 0):
            cause = _STOPPED if self._kind == OFF else _CUT_OFF
            self._add(Stretch(last.time, max(now.time - last.time, 0.0), OFF, cause))
            self._begin_run()
        elif seconds < 0:
            return
        elif seconds < _LONGEST_S:
            kind = NOT_WORN if self._still and self._kind != OFF else self._kind
            self._add(Stretch(now.time - seconds, seconds, kind, self._cause))
        self._last = now

    def _add(self, stretch: Stretch) -> None:
        stretches = self.timeline.stretches
        before = stretches[-1] if stretches else None
        if before and before[2:] == stretch[2:] and abs(before.start + before.seconds - stretch.start) < 1:
            stretches[-1] = before._replace(seconds=before.seconds + stretch.seconds)
        elif stretch.seconds:
            stretches.append(stretch)

    def _enter(self, state: str, reason: str) -> None:
        # Silence is no sign of being taken off, but neither is it one of being put on.
        still_unworn = self._kind in (NOT_WORN, OFF) and _ALL_SILENT.fullmatch(reason)
        if state in ("armed", "degraded"):
            self._kind = PROTECTED if state == "armed" else DEGRADED
        elif reason == _STOPPED:
            self._kind = OFF
        else:
            self._kind = NOT_WORN if reason == _TAKEN_OFF or still_unworn else UNPROTECTED
        self._cause = f"{state}: {reason}" if state in ("fired", "fault") else reason

    def _attach(self, name: str, kind: str, t: float) -> None:
        self._incidents = [each for each in self._incidents if each.t > t - _LONGEST_TRACE_S]
        for incident in self._incidents:
            if incident.kind == kind and incident.t < t and not incident.trace:
                incident.trace = self._traces.get(name)

    def _link(self, time: float, site: str, connected: bool) -> None:
        self.timeline.links.append(
            LinkReport(time, site, drops=int(site in self._connected and not connected))
        )
        (self._connected.add if connected else self._connected.discard)(site)


def _moment(event: Event) -> _Moment:
    stamp = datetime.fromisoformat(event["time"])
    time = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
    if not 0 <= time < _LATEST:
        raise ValueError(event["time"])
    return _Moment(time, _number(event.get("monotonic", time)), _number(event["t"]))


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number
