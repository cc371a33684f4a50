"""What follows a decision and must never delay one: confirming, watching the wearer get up, and saving."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from pathlib import Path

from edge.errors import SoftfallError
from edge.events import Event, warning
from edge.files import MB
from edge.inference.shipped import find_bundle
from edge.runtime.after_fall import confirmation
from edge.runtime.after_fall.getting_up import GetUpMonitor, Upright, upright_before
from edge.runtime.after_fall.history import KEPT_S, History, as_trace
from edge.runtime.assembly import model_location
from edge.runtime.config import Config
from edge.runtime.dates import age_of
from edge.runtime.monitoring.frames import BodyFrame
from edge.runtime.protector import Protector
from edge.runtime.storage.black_box import AFTER_S, BlackBox
from edge.runtime.storage.recorder import Recorder
from edge.runtime.worker import Worker
from edge.samples import Row

_HAND_OVER_S = 0.25
_TIMEOUT_S = 1.0
_KEPT_TO_CONFIRM_S = 6.5  # fewer samples stay in the processor's cache
_SAME_FALL_S = 5.0  # the tumble after a fall raises the score again
_PUT_AWAY_S = 900.0  # a resting wearer is seldom quite still for so long
_RECONNECTING_S = 5.0  # after a restart, the wearer has this long at least to be seen upright
_FORGOTTEN_S = 86_400.0  # a fall of days ago is no reason to call for help now


def load_confirmer(config: Config, warn: Callable[[str], None]) -> confirmation.Confirmer | None:
    """A model that the owner named must load. Protection can do without the shipped one."""
    if not config.runtime.confirm_falls:
        return None
    if name := config.detector.confirmation_model:
        return confirmation.Confirmer(find_bundle(model_location(config, name)))
    try:
        return confirmation.Confirmer()
    except SoftfallError as error:
        warn(f"falls will not be confirmed: {error}")
        return None


class FallFollowUp:
    """Feed `history` with every sample as it came, and call `tick` often. It works in any state of arming.

    If `threaded`, other threads call `emit`.
    """

    def __init__(
        self,
        config: Config,
        sites: Sequence[str],
        emit: Callable[[Event], None],
        *,
        confirmer: confirmation.Confirmer | None,
        black_box: Path | None,
        recordings: Path | None,
        threaded: bool,
        on_upright: Callable[[Upright], None] = lambda upright: None,
    ) -> None:
        self._on_upright = on_upright
        self.history = History(KEPT_S if black_box else _KEPT_TO_CONFIRM_S)
        self._emit, self._confirmer = emit, confirmer
        self._frameless_confirmer = (
            confirmation.Confirmer() if confirmer and confirmer.needs_frame else confirmer
        )
        storage = config.storage
        self._black_box = black_box and BlackBox(black_box, sites, storage.black_box_mb * MB, emit)
        self._recorder = recordings and Recorder(recordings, sites, storage.recordings_mb * MB)
        # A worker each: a stuck disk must not hold back the verdict that calls for help.
        self._judge, self._box_writer, self._record_writer = (
            Worker(name, lambda reason: emit(warning(reason)), capacity=100, threads=int(threaded))
            for name in ("confirmation", "black box", "recording")
        )
        if self._black_box and threaded:
            self._box_writer.submit(self._black_box.reserve)
        self._unjudged: list[tuple[Event, BodyFrame]] = []
        self._falls: deque[tuple[float, Sequence[Row]]] = deque()
        """Those not yet watched over. The confirmation's thread adds to it."""
        self._get_up_monitor: GetUpMonitor | None = None
        self._still_down_s = config.alert.still_down_s
        self._capturing_until: float | None = None
        self._next_hand_over = self._confirmed_t = -inf
        self._put_away = False

    def notice(self, event: Event, protector: Protector) -> None:
        if event["event"] not in ("fire", "near_miss"):
            return
        frame = protector.body_frame
        if self._black_box:
            job = partial(self._black_box.trigger, event["event"], event["t"], self.history.taken(), frame)
            self._box_writer.submit(job)
            self._capturing_until = max(self._capturing_until or -inf, event["t"] + AFTER_S)
        if event["event"] == "fire":
            self._judge.submit(partial(self._note_upright, event["t"], self.history.taken()))
        if self._confirmer:
            self._unjudged.append((event, frame))
        elif event["event"] == "fire":
            self._falls.append((event["t"], self.history.taken()))

    def resume(self, fall: Event, now: float) -> None:
        """Goes on with the record of a fall that a restart interrupted."""
        age = age_of(fall) or 0.0
        if fall["verdict"] == "near_fall" or fall["wearer"] == "up" or age > _FORGOTTEN_S:
            return
        if fall["verdict"] is None and self._confirmer:
            reason = "the device restarted before it could judge"
            self._emit(
                {"event": "possible_fall", "t": now, "after": "fire", "event_t": now, "reason": reason}
            )
        counted_from = now - min(age, self._still_down_s - _RECONNECTING_S)
        self._get_up_monitor = GetUpMonitor(None if fall["still_down"] else counted_from, self._still_down_s)
        self._get_up_monitor.upright = fall["upright"]

    def tick(self, now: float, protector: Protector) -> list[Row] | None:
        """A few times a second this passes the fresh samples on, and returns them too."""
        if now < self._next_hand_over:
            return None
        self._next_hand_over = now + _HAND_OVER_S
        rows = self._hand_over(now, now - confirmation.AFTER_S, protector)
        self._watch_over(rows, now, protector)
        return rows

    def close(self, now: float, protector: Protector) -> None:
        """Makes do with the samples that there are."""
        self._hand_over(now, inf, protector)
        if self._black_box:
            self._box_writer.submit(partial(self._black_box.close, now))
        if self._recorder:
            self._record_writer.submit(self._recorder.close)
        for worker in (self._judge, self._box_writer, self._record_writer):
            worker.close(_TIMEOUT_S)

    def _hand_over(self, now: float, judge_before: float, protector: Protector) -> list[Row]:
        rows = self.history.take_fresh(now)
        if self._black_box and self._capturing_until is not None:  # waking a thread for nothing costs power
            self._box_writer.submit(partial(self._black_box.add, rows, now))
            if now > self._capturing_until:
                self._capturing_until = None
        if self._recorder:
            self._record_writer.submit(partial(self._recorder.add, rows, now, protector.body_frame))
        while self._unjudged and self._unjudged[0][0]["t"] <= judge_before:
            self._judge.submit(partial(self._confirm, *self._unjudged.pop(0), self.history.taken(), now))
        return rows

    def _watch_over(self, rows: Sequence[Row], now: float, protector: Protector) -> None:
        while self._falls:
            event_t, earlier = self._falls.popleft()
            self._get_up_monitor = self._get_up_monitor or GetUpMonitor(event_t, self._still_down_s, earlier)
            self._get_up_monitor.note_another_fall(event_t)
            self._on_upright(self._get_up_monitor.upright)
        if get_up_monitor := self._get_up_monitor:
            if still_down := get_up_monitor.watch(rows, protector.walking, now):
                self._emit(still_down)
            if get_up_monitor.is_over:
                self._get_up_monitor = None
                self._emit({"event": "got_up", "t": now})
        # Someone who has fallen may lie as still as a sensor on a table.
        put_away = protector.still_s >= _PUT_AWAY_S and not (self._get_up_monitor or protector.latched)
        if put_away != self._put_away:
            self._put_away = put_away
            self._emit({"event": "still" if put_away else "moving", "t": now})

    def _note_upright(self, event_t: float, rows: Sequence[Row]) -> None:
        self._on_upright(upright_before(event_t, rows))

    def _confirm(self, cause: Event, frame: BodyFrame, rows: Sequence[Row], now: float) -> None:
        confirmer, event_t = self._confirmer if frame.complete else self._frameless_confirmer, cause["t"]
        if confirmer is None or (cause["event"] != "fire" and event_t - self._confirmed_t < _SAME_FALL_S):
            return
        trace = as_trace(frame.turned(rows), event_t - confirmation.LEAD_IN_S)
        suspected = cause["score"] >= cause["threshold"]
        verdict = confirmer.judge(trace, event_t, suspected) if trace else None
        about = {"t": now, "after": cause["event"], "event_t": event_t}
        if verdict is None:
            self._emit({"event": "possible_fall", **about, "reason": "no sensor was heard through it"})
        else:
            finding = {"score": round(verdict.score, 4), "lying": verdict.lying, "model": verdict.model}
            self._emit({"event": verdict.event, **about, **finding, "sites": list(verdict.sites)})
        if verdict is None or verdict.event == "fall_confirmed":
            self._confirmed_t = event_t
            self._falls.append((event_t, rows))
