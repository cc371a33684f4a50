"""The device's own decoders, clock fit and protection core, on a clock that never waits."""

from collections.abc import Callable, Sequence

from edge.core.fire_control import UPDATE_EVERY_S
from edge.detector import Detector
from edge.runtime.protector import Protector
from firmware_bridge.feed import Sample
from hil.emulators import connect
from hil.playback.device import Device, Fire, StateChange
from hil.playback.faults import Outage
from hil.playback.setup import Setup


class VirtualDevice(Device):
    """It starts disarmed and arms by the live rules. Its software takes no time."""

    def __init__(
        self,
        setup: Setup,
        detector: Detector,
        keep_decisions: bool = False,
        on_sample: Callable[[Sample, float], None] | None = None,
    ) -> None:
        """`on_sample` gets each packet's newest sample, and the time at which it was truly measured."""
        super().__init__()
        self.emulators = setup.emulators()
        self.feeds = {site: connect(emulator) for site, emulator in self.emulators.items()}
        self.protector = Protector(
            detector,
            auto_calibrate=setup.auto_calibrate,
            on_decision=self.decisions.append if keep_decisions else None,
        )
        self.now = 0.0
        self._on_sample = on_sample
        self._next_tick = 0.0
        self._serial = setup.transport == "serial"
        self._backlog: list[tuple[str, bytes, float]] | None = None

    def wait_until(self, t: float) -> None:
        while self._next_tick <= t:
            if self._backlog is None:
                self.protector.tick(self._next_tick)
                self._take_events(self._next_tick)
            self._next_tick += UPDATE_EVERY_S
        self.now = t

    def packets(self, site: str, clock: float, values: Sequence[float]) -> list[bytes]:
        return self.emulators[site].sample(clock, values)

    def deliver(self, site: str, data: bytes, measured_t: float) -> None:
        if self._backlog is not None:
            self._backlog.append((site, data, measured_t))
            return
        samples = self.feeds[site].receive(data, self.now)
        for sample in samples:
            self.protector.push(site, sample.t, sample.values, self.now)
        self._take_events(self.now)
        if samples and self._on_sample is not None:
            self._on_sample(samples[-1], measured_t)

    def set_outage(self, outage: Outage, active: bool) -> None:
        assert outage is Outage.STALL
        backlog, self._backlog = self._backlog or [], [] if active else None
        if self._serial:  # a port gives up all that it holds in one read
            sites = dict.fromkeys(site for site, _, _ in backlog)
            backlog = [
                (site, b"".join(data for owner, data, _ in backlog if owner == site), self.now)
                for site in sites
            ]
        for packet in backlog:
            self.deliver(*packet)

    def _take_events(self, now: float) -> None:
        for event in self.protector.take_events():
            if event["event"] == "fire":
                self.fires.append(Fire(now, now))
            elif event["event"] == "state":
                self.states.append(StateChange(now, event["state"], event["reason"]))
