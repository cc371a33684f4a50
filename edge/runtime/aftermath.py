"""All that follows a decision but must never hold one up: confirmation, the vigil and what is saved."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from pathlib import Path

from edge import confirmation
from edge.config import Config
from edge.errors import SoftfallError
from edge.events import Event, warning
from edge.files import MB
from edge.inference.shipped import find_bundle
from edge.runtime.assembly import model_location
from edge.runtime.history import KEPT_S, History, Row, as_trace
from edge.runtime.storage.black_box import AFTER_S, BlackBox
from edge.runtime.storage.recorder import Recorder
from edge.runtime.vigil import Vigil
from edge.runtime.worker import Worker

_HAND_OVER_S = 0.25
_PATIENCE_S = 1.0
_KEPT_TO_CONFIRM_S = 6.0  # fewer samples stay in the processor's cache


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


class Aftermath:
    """Feed `history` with samples and call `tick` often. If `threaded`, other threads call `emit`."""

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
    ) -> None:
        self.history = History(KEPT_S if black_box else _KEPT_TO_CONFIRM_S)
        self._emit, self._confirmer = emit, confirmer
        storage = config.storage
        self._black_box = black_box and BlackBox(black_box, sites, storage.black_box_mb * MB, emit)
        self._recorder = recordings and Recorder(recordings, sites, storage.recordings_mb * MB)
        # A worker each: a stuck disk must not hold back the verdict that calls for help.
        self._judge, self._box_writer, self._record_writer = (
            Worker(name, lambda reason: emit(warning(reason)), capacity=100, threads=int(threaded))
            for name in ("confirmation", "black box", "recording")
        )
        self._unjudged: list[Event] = []
        self._vigils: list[Vigil] = []
        self._still_down_s = config.alert.still_down_s
        self._capturing_until: float | None = None
        self._next_hand_over = -inf

    def notice(self, event: Event) -> None:
        if event["event"] not in ("fire", "near_miss"):
            return
        if self._black_box:
            job = partial(self._black_box.trigger, event["event"], event["t"], self.history.taken())
            self._box_writer.submit(job)
            self._capturing_until = max(self._capturing_until or -inf, event["t"] + AFTER_S)
        if self._confirmer:
            self._unjudged.append(event)
        if event["event"] == "fire":
            vigil = Vigil(event["t"], self._still_down_s)
            vigil.fell = self._confirmer is None
            self._vigils = [*self._vigils, vigil]

    def tick(self, now: float) -> list[Row] | None:
        """A few times a second this passes the fresh samples on, and returns them too."""
        return self._hand_over(now, now - confirmation.AFTER_S) if now >= self._next_hand_over else None

    def close(self, now: float) -> None:
        """Makes do with the samples that there are."""
        self._hand_over(now, judge_before=inf)
        if self._black_box:
            self._box_writer.submit(partial(self._black_box.close, now))
        if self._recorder:
            self._record_writer.submit(self._recorder.close)
        for worker in (self._judge, self._box_writer, self._record_writer):
            worker.close(_PATIENCE_S)

    def _hand_over(self, now: float, judge_before: float) -> list[Row]:
        self._next_hand_over = now + _HAND_OVER_S
        rows = self.history.take_fresh(now)
        if self._black_box and self._capturing_until is not None:  # waking a thread for nothing costs power
            self._box_writer.submit(partial(self._black_box.add, rows, now))
            if now > self._capturing_until:
                self._capturing_until = None
        if self._recorder:
            self._record_writer.submit(partial(self._recorder.add, rows, now))
        while self._unjudged and self._unjudged[0]["t"] <= judge_before:
            self._judge.submit(partial(self._confirm, self._unjudged.pop(0), self.history.taken(), now))
        for vigil in self._vigils:
            if still_down := vigil.watch(rows, now):
                self._emit(still_down)
        self._vigils = [vigil for vigil in self._vigils if not vigil.is_over]
        return rows

    def _confirm(self, cause: Event, rows: Sequence[Row], now: float) -> None:
        assert self._confirmer is not None
        trace = as_trace(rows, cause["t"] - confirmation.BEFORE_S)
        verdict = self._confirmer.judge(trace, cause["t"]) if trace else None
        about = {"t": now, "after": cause["event"], "event_t": cause["t"]}
        for vigil in self._vigils:
            vigil.fell |= vigil.fire_t == cause["t"] and (
                verdict is None or verdict.event == "fall_confirmed"
            )
        if verdict is None:
            self._emit({"event": "possible_fall", **about, "reason": "no sensor was heard through it"})
        else:
            finding = {"score": round(verdict.score, 4), "lying": verdict.lying, "model": verdict.model}
            self._emit({"event": verdict.event, **about, **finding, "sites": list(verdict.sites)})
