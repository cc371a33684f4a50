"""The protection core that live use, replay and the rigs' virtual clock all drive."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from math import inf

from edge.calibration.transform import Calibration
from edge.detector import Decision, Detector
from edge.errors import SoftfallError
from edge.events import Event
from edge.protection.buzzer import BUZZER, Buzzer
from edge.protection.near_miss import NearMisses
from edge.safety.health import Health
from edge.safety.interlock import CAN_FIRE, OUTPUTS, Interlock, State
from edge.safety.sensing import Sensors
from edge.trace import Trace
from firmware_bridge.gpio import DryRunLines, Lines

TICK_S = 0.05


class Protector:
    """Timed samples in, pin changes and events out. It reads no clock and does no I/O but the pins.

    It takes `detector` over and resets it. `lines` defaults to a dry run, and `wired` names the lines that
    exist. `start_armed` is for recordings, which may begin in any posture, and so only for a dry run.
    With `auto_calibrate` it finds each sensor's frame from walking, and `calibration` is only a first guess.
    `rates` are the samples a second asked of each site, by which a thin link is known from its start.
    `on_decision` and `on_sample` (site, time, body-frame values) are called after the pin is served.
    """

    def __init__(
        self,
        detector: Detector,
        lines: Lines | None = None,
        *,
        calibration: Calibration | None = None,
        auto_calibrate: bool = False,
        rates: Mapping[str, float] | None = None,
        wired: Collection[str] = OUTPUTS,
        pulse_s: float = 0.1,
        permitted: bool = True,
        latched: bool = False,
        start_armed: bool = False,
        on_decision: Callable[[Decision], None] | None = None,
        on_sample: Callable[[str, float, Sequence[float]], None] | None = None,
    ) -> None:
        self.lines = lines or DryRunLines((*OUTPUTS, BUZZER), ["switch"])
        calibrated = auto_calibrate or not (calibration or Calibration({})).misfit(
            dict.fromkeys(detector.sites)
        )
        _self_test(detector, self.lines, calibrated, start_armed)
        start_armed = start_armed and not auto_calibrate
        detector.reset()
        self.detector = detector
        self.decision: Decision | None = None
        """The newest decision."""
        self._interlock = Interlock(self.lines, wired, pulse_s, permitted=permitted, latched=latched)
        self._sensors = Sensors(
            detector.sites,
            self._has_model,
            start_armed,
            calibration=calibration,
            auto_calibrate=auto_calibrate,
            facing_free=() if any(model.reads_belt_facing for model in detector.models) else ("belt",),
            rates=rates,
        )
        self._buzzer = Buzzer(self.lines) if BUZZER in wired else None
        self.battery_low = False
        """For the caller to set; the buzzer then says so."""
        self._start_armed = start_armed
        self._on_decision, self._on_sample = on_decision, on_sample
        self._near_misses = NearMisses()
        self._events: list[Event] = []
        self._announced: tuple[State, str] | None = None
        self._next_tick = -inf

    @property
    def state(self) -> State:
        return self._interlock.state

    @property
    def reason(self) -> str:
        """Why the state is not `armed`."""
        return self._interlock.reason

    @property
    def latched(self) -> bool:
        return self._interlock.latched

    @property
    def pulse_ends(self) -> float | None:
        """While the fire line is active, the time at which `tick` must be called."""
        return self._interlock.pulse_ends

    @property
    def health(self) -> dict[str, Health]:
        return self._sensors.health

    @property
    def calibration(self) -> Calibration:
        """The frames in use, which with `auto_calibrate` are those found so far."""
        return self._sensors.calibration

    def push(self, site: str, t: float, values: Sequence[float], now: float) -> None:
        """Takes a sample in sensor axes that was measured at `t` and delivered at `now`, on one clock."""
        try:
            if now - self._next_tick > TICK_S:  # after a stall, the state must catch up before the data
                self.tick(now)
            turned, samples = self._sensors.push(site, t, values, now)
            site = self._sensors.worn_at[site]
            for measured, sample in samples:
                if (decision := self.detector.push(site, measured, sample)) is not None:
                    self._act(decision, now)
            if self._on_sample is not None and turned is not None:
                self._on_sample(site, t, turned)
            if now >= self._next_tick:
                self.tick(now)
        except BaseException as error:
            self.fault(f"{type(error).__name__}: {error}", now)
            raise

    def tick(self, now: float) -> None:
        """Lets time pass. While no samples come, call it every `TICK_S`."""
        sensing = self._sensors.assess(now, moving=self.decision is not None and self.decision.gate_open)
        if self._start_armed:
            self._start_armed = False
            # Stands in for the quiet, upright time before the recording began.
            self._interlock.update(now, sensing._replace(upright=True))
            self._interlock.decide(now, fall=False, trusted=True)
        self._interlock.update(now, sensing)
        self._next_tick = min(now + TICK_S, self.pulse_ends or inf)
        if missed := self._near_misses.take(now):
            why = "the interlock held a fire back" if missed.fire else "the hip did not agree"
            reason = {"reason": why} if missed.score >= missed.threshold else {}
            self._events.append(_decision_event("near_miss", missed) | reason)
        self._announce(now)
        if self._buzzer:
            self._buzzer.update(now, self.state, self.reason, self.battery_low)

    def time_pulse_from(self, now: float) -> None:
        """Call it once after a `fire` event, if real time passes during `push`."""
        self._interlock.time_pulse_from(now)

    def permit(self, permitted: bool, now: float) -> None:
        """The operator's arm or disarm. Arming still waits for the self-test."""
        self._interlock.permitted = permitted
        self.tick(now)

    def reset(self, now: float) -> None:
        """Clears a fire or a fault, once any pulse is over."""
        self._interlock.reset()
        self.tick(now)

    def fault(self, reason: str, now: float) -> None:
        self._interlock.fault(reason)
        self._announce(now)

    def stop(self, now: float) -> None:
        """Lowers every line and lets them go. Nothing else may be called afterwards but `take_events`."""
        self.lines.close()
        if self.state not in (State.FIRED, State.FAULT):
            self._events.append({"event": "state", "t": now, "state": "disarmed", "reason": "stopped"})

    def take_events(self) -> list[Event]:
        """The events since the last call, with `t` on the caller's clock."""
        events, self._events = self._events, []
        return events

    def replay(self, trace: Trace) -> Iterator[Event]:
        """Plays a trace with no delay in delivery; times count from its first row."""
        start = float(trace.t[0])
        for site, t, values in trace.select(self.detector.sites).samples():
            self.push(site, t - start, values, t - start)
            if self._events:
                yield from self.take_events()

    def _act(self, decision: Decision, now: float) -> None:
        trusted = decision.fire and self._sensors.may_fire(decision.sites, now)
        if self._interlock.decide(now, decision.fire, trusted):
            self._near_misses.forget()
            self._events.append(_decision_event("fire", decision))
            self._next_tick = now
        elif decision.score != decision.score:
            self.fault(f"model {decision.model} gave a score that is not a number", now)
        elif decision.gate_open and self._interlock.state in CAN_FIRE:
            self._near_misses.push(decision)
        self.decision = decision
        if self._on_decision is not None:
            self._on_decision(decision)

    def _announce(self, now: float) -> None:
        current = (self._interlock.state, self._interlock.reason)
        if current != self._announced:
            self._announced = current
            self._events.append({"event": "state", "t": now, "state": current[0].value, "reason": current[1]})

    def _has_model(self, sites: Collection[str]) -> bool:
        return any(model.sites_among(sites) for model in self.detector.models)


def _self_test(detector: Detector, lines: Lines, calibrated: bool, start_armed: bool) -> None:
    """The part of the self-test that needs no wearer. Loading a bundle has checked its checksum."""
    for model in detector.models:
        model.self_test()
    if lines.real and start_armed:
        raise SoftfallError("a real pin never starts armed")
    if lines.real and not calibrated:
        raise SoftfallError(
            "a real pin needs every sensor calibrated; run 'edge-ctl calibrate', or use --auto-calibrate"
        )


def _decision_event(name: str, decision: Decision) -> Event:
    return {
        "event": name,
        "t": decision.t,
        "score": round(decision.score, 4),
        "threshold": round(decision.threshold, 4),
        "model": decision.model,
        "sites": list(decision.sites),
    }
