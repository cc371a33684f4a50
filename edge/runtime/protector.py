"""The core with its events and all that watches beside it. Live use, replay and the rigs all drive this."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from math import inf

from edge.body import ANKLES, Floats
from edge.calibration.stride import Stride, stride_in
from edge.calibration.transform import Calibration, SensorCalibration
from edge.core.detector import Decision, Detector
from edge.core.fire_control import FireControl
from edge.core.health import Health
from edge.core.interlock import OUTPUTS, Interlock, Sensing, State
from edge.core.limits import HIP_SWING, LEG_SWING
from edge.core.refusals import Refusal
from edge.core.sensors import Vectors
from edge.core.trigger import sites_for
from edge.errors import SoftfallError
from edge.events import Event
from edge.runtime.monitoring.agreement import Agreement, View
from edge.runtime.monitoring.buzzer import BUZZER, Buzzer
from edge.runtime.monitoring.frames import BodyFrame, FrameTracker
from edge.runtime.monitoring.link_quality import LinkQuality
from edge.runtime.monitoring.near_miss import NearMisses
from edge.samples import Trace
from firmware_bridge.gpio import DryRunLines, Lines


class Protector(FireControl):
    """Timed samples in, pin changes and events out. It reads no clock and does no I/O but the pins.

    It takes `detector` over and resets it. `lines` defaults to a dry run, and `wired` names the lines that
    exist. `start_armed` is for recordings, which may begin in mid-movement, and so only for a dry run.
    With `auto_calibrate` the samples are in each sensor's own axes, and `calibration` is only a first guess.
    With `arm_with_fire` the arm line is active only for the pulse.
    With `latched`, a reset waits for the posture `up_before_fall`, or else for upright where that is known.
    `rates` are the samples a second asked of each site, by which a thin link is known from its start.
    `on_decision` and `on_sample` (site, time, values) are called after the pin is served. The values are in
    the body frame once that is known.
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
        arm_with_fire: bool = False,
        permitted: bool = True,
        latched: bool = False,
        up_before_fall: Vectors | None = None,
        start_armed: bool = False,
        on_decision: Callable[[Decision], None] | None = None,
        on_sample: Callable[[str, float, Sequence[float]], None] | None = None,
    ) -> None:
        self.lines = lines or DryRunLines((*OUTPUTS, BUZZER), ["switch"])
        frames = calibration.sensors if calibration and not auto_calibrate else {}
        _self_test(detector, self.lines, auto_calibrate or frames.keys() >= set(detector.sites), start_armed)
        interlock = Interlock(
            self.lines, wired, pulse_s, permitted=permitted, latched=latched, arm_with_fire=arm_with_fire
        )
        super().__init__(detector, interlock, start_armed, {s: each.gyro_bias for s, each in frames.items()})
        sensors = self._sensors
        if latched and up_before_fall:
            sensors.up_before_fall = {site: up for site, up in up_before_fall.items() if site in sensors.each}
        elif latched and not auto_calibrate:
            sensors.up_before_fall = {s: frames.get(s, SensorCalibration()).rotation[2] for s in sensors.each}
        sensors.on_look = self._look
        self._frames = FrameTracker(sensors.each, detector.models, calibration, auto_calibrate, start_armed)
        detector.to_body = self._frames.to_body
        self._offer_frames()
        self._links = {site: LinkQuality((rates or {}).get(site, 0.0)) for site in detector.sites}
        self._agreement, self._near_misses = Agreement(), NearMisses()
        self._complaints: dict[str, str] = {}
        self._buzzer = Buzzer(self.lines) if BUZZER in wired else None
        self.battery_low = False
        """For the caller to set; the buzzer then says so."""
        self.forbidden_because = ""
        """For the caller to set; it is then the `reason` while arming is not permitted."""
        self.still_s = 0.0
        """For how long every sensor had been still when they were last heard."""
        self._still_since = inf
        self._on_decision, self._on_sample = on_decision, on_sample
        self._events: list[Event] = []
        self._announced: tuple[State, str] | None = None

    @property
    def state(self) -> State:
        return self._interlock.state

    @property
    def reason(self) -> str:
        """Why the state is not `armed`."""
        reason = self._interlock.reason
        return (self.forbidden_because or reason) if reason == Refusal.NOT_PERMITTED else reason

    @property
    def latched(self) -> bool:
        return self._interlock.latched

    @property
    def pulse_ends(self) -> float | None:
        """While the fire line is active, the time at which `tick` must be called."""
        return self._interlock.pulse_ends

    @property
    def health(self) -> dict[str, Health]:
        return {site: check.health for site, check in self._checks.items()}

    @property
    def walking(self) -> bool:
        return self._sensors.walking

    @property
    def body_frame(self) -> BodyFrame:
        return self._frames.body_frame

    @property
    def calibration(self) -> Calibration:
        """The known frames, which with `auto_calibrate` are those found so far."""
        return self.body_frame.calibration

    @property
    def sure_frames(self) -> Mapping[str, SensorCalibration]:
        """Those that strides have borne out, or that were given and have not been contradicted."""
        return self._frames.sure

    def push(self, site: str, t: float, values: Sequence[float] | Floats, now: float) -> None:
        FireControl.push(self, site, t, values, now)
        if self._on_sample is not None:
            try:
                self._on_sample(*self.body_frame.turned([(site, t, list(values))])[0])
            except BaseException as error:
                self.fault(f"{type(error).__name__}: {error}", now)
                raise

    def tick(self, now: float) -> None:
        FireControl.tick(self, now)
        if miss := self._near_misses.take(now):
            decision, reason = miss
            self._events.append(
                _decision_event("near_miss", decision) | ({"reason": reason} if reason else {})
            )
        self._announce(now)
        if self._buzzer:
            self._buzzer.update(now, self.state, self._interlock.reason, self.battery_low, self.still_s)

    def time_pulse_from(self, now: float) -> None:
        """Call it once after a `fire` event, if real time passes during `push`."""
        self._interlock.time_pulse_from(now)

    def fault(self, reason: str, now: float) -> None:
        super().fault(reason, now)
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

    def _act(self, decision: Decision, now: float) -> Refusal | None:
        refusal = FireControl._act(self, decision, now)
        if refusal is None and decision.fire:
            self._near_misses.note_fire(decision.t)
            self._events.append(_decision_event("fire", decision))
        elif decision.score == decision.score:
            self._near_misses.push(decision, refusal.value if refusal else "")
        if self._on_decision is not None:
            self._on_decision(decision)
        return refusal

    def _sense(self, now: float) -> Sensing:
        """Adds complaints, which make the state `degraded` but leave every sensor in use."""
        sensing = FireControl._sense(self, now)
        doubts = self._frames.doubts(now) if self._frames.is_needed else {}
        if not (self._complaints or doubts):
            return sensing
        good = [site for site, health in self.health.items() if health is Health.OK]
        said = [f"{site} {text}" for site, text in (self._complaints | doubts).items() if site in good]
        trouble = ", ".join(filter(None, [sensing.trouble, *said]))
        framed = [site for site in good if site not in doubts]
        can_run = any(sites_for(m.bundle, framed if m.needs_frame else good) for m in self.detector.models)
        return Sensing(sensing.usable and can_run, not trouble, sensing.down, trouble)

    def _look(self, now: float) -> bool:
        sensors, walking = self._sensors.each, False
        strides: dict[str, Stride | None] = dict.fromkeys(sensors)
        views, windows = {}, []
        for site, sensor in sensors.items():  # the belt comes last, and needs no rhythm if the legs walk
            if window := sensor.window:
                windows.append(window)
                stride = strides[site] = stride_in(window, site, walking)
                swings = window.later.rate > (LEG_SWING if site in ANKLES else HIP_SWING)
                walking = walking or bool(stride and stride.is_sure and swings)
                self._links[site].judge(window, sensor.check.waited_s, now)
                if not sensor.fault:
                    views[site] = View(window, stride, sensor.consistency.turning)
        if windows:
            still = all(window.later.is_still for window in windows)
            self._still_since = min(self._still_since, now) if still else inf
            self.still_s = max(now - self._still_since, 0.0)
        self._near_misses.look(windows, now)
        self._agreement.judge(views, walking, now)
        weak = {site: link.complaint for site, link in self._links.items() if link.complaint}
        self._complaints = self._agreement.complaints | weak
        sooner = self._frames.look(strides, walking, self.still_s, now)
        self._offer_frames()
        return sooner or self._agreement.is_unsettled

    def _offer_frames(self) -> None:
        self.detector.legs_swapped = self._frames.legs_swapped
        self.detector.rotations = {site: frame.rotation for site, frame in self._frames.sure.items()}

    def _announce(self, now: float) -> None:
        current = (self._interlock.state, self.reason)
        if current != self._announced:
            self._announced = current
            self._events.append({"event": "state", "t": now, "state": current[0].value, "reason": current[1]})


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
