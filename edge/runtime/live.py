"""The live service: sensors, the protection core and the pins, on one event loop that never blocks."""

import asyncio
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from math import inf
from pathlib import Path

from edge.config import Config
from edge.core.signal.resampler import TICK_S as DECISION_S
from edge.errors import SoftfallError
from edge.protection.buzzer import LOW_BATTERY
from edge.protection.protector import TICK_S, Protector
from edge.runtime import assembly, control
from edge.runtime.aftermath import Aftermath, load_confirmer
from edge.runtime.dozing import AT_REST_S, EARLY_S, DozingSelector, Stillness
from edge.runtime.orders import after_order
from edge.runtime.reporting.console import Console
from edge.runtime.reporting.link_record import LinkRecord
from edge.runtime.reporting.outlets import Outlets
from edge.runtime.storage import black_box
from edge.runtime.storage.arming_memory import ArmingMemory
from edge.runtime.systemd import Notifier
from edge.runtime.tuning import Collector, rehearse, set_priority
from firmware_bridge.feed import FeedHealth, Sample
from firmware_bridge.links import Links

# Left alone, each of these would end the process with its lines as they were.
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
# These would freeze it: Ctrl-Z, or touching the terminal from the background.
_FREEZE_SIGNALS = (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)
_EARLIEST_BEAT_S = 0.7 * TICK_S
_FAR_FROM_FIRING = 0.05  # of the threshold; walking stays under it
_DISCONNECTING_S = 3.5  # BlueZ waits 2 s before it ends a link


def run_live(
    config: Config,
    link: str,
    *,
    as_json: bool,
    arm: bool,
    wait: bool,
    recordings: Path | None,
    notifier: Notifier | None = None,
) -> None:
    """Protects until a signal asks it to stop. However it ends, every line is left inactive."""
    with ExitStack() as stack:
        _Service(stack, config, link, as_json, arm, wait, recordings, notifier or Notifier()).run()


class _Service:
    """What it opens goes on `stack`, in an order that lowers the lines before anything is waited for."""

    def __init__(
        self,
        stack: ExitStack,
        config: Config,
        link: str,
        as_json: bool,
        arm: bool,
        wait: bool,
        recordings: Path | None,
        notifier: Notifier,
    ) -> None:
        self._config = config
        self._notifier = notifier
        self._patient = wait or self._notifier.supervised
        sensors = assembly.linked_sensors(config, link)
        calibration = assembly.find_calibration(config, sensors)
        warnings: list[str] = []
        detector = assembly.build_detector(config, [sensor.site for sensor in sensors], warnings.append)
        rehearse(detector)
        self._links = Links(
            sensors, self._on_samples, self._on_link, config.bluetooth.adapter, self._on_advice
        )

        # Workers share the interpreter lock, so one that lost the processor would hold up the samples too.
        set_priority(max(0, config.runtime.priority - 1))
        self._console = stack.enter_context(closing(Console(as_json, live=True)))
        self._outlets = stack.enter_context(closing(Outlets(config, self._console, hold=not self._patient)))
        for warning in warnings:
            self._outlets.warn(warning)
        directory = config.storage.directory
        self._memory = stack.enter_context(closing(ArmingMemory(directory, self._outlets.warn)))
        if config.status.enabled:
            self._open_page()
        self._aftermath = Aftermath(
            config,
            detector.sites,
            self._outlets.relay,
            confirmer=load_confirmer(config, self._outlets.warn),
            black_box=directory and directory / black_box.FOLDER_NAME,
            recordings=recordings,
            threaded=True,
        )
        # The lines must be lowered before this waits for anything, so its place on the stack is kept here.
        ending = stack.enter_context(ExitStack())
        if not set_priority(config.runtime.priority) and config.actuator.backend != "dry-run":
            self._outlets.warn("real-time priority is not allowed, so a busy computer can delay the pin")
        self._collector = stack.enter_context(closing(Collector(time.monotonic())))

        self._protector = Protector(
            detector,
            stack.enter_context(assembly.open_lines(config.actuator)),
            calibration=calibration,
            auto_calibrate=config.runtime.auto_calibrate,
            rates=assembly.asked_rates(sensors),
            wired=assembly.wired_lines(config.actuator),
            pulse_s=config.actuator.pulse_ms / 1000,
            permitted=arm or self._memory.arming.permits(config.actuator.backend),
            latched=self._memory.arming.latched,
            on_decision=self._console.add_decision,
        )
        ending.callback(lambda: self._aftermath.close(time.monotonic(), self._protector))
        self._ready = False
        self._link_record = LinkRecord(time.monotonic())
        self._selector = DozingSelector()
        # A radio's batches are far enough apart, and its clock fit needs the true time of each.
        self._stillness = None if any(sensor.link == "ble" for sensor in sensors) else Stillness()
        self._timer: asyncio.TimerHandle | None = None
        self._next_beat = -inf

    def run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(self._selector)) as runner:
            runner.run(self._run())

    async def _run(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        self._handle_signals()
        server = await self._listen()
        self._notifier.send("READY=1")
        self._guarded(self._beat)
        timeout = self._config.runtime.connect_timeout_s
        links = asyncio.create_task(self._links.run(patient=self._patient, timeout=timeout))
        try:
            done, _ = await asyncio.wait([links, self._ended], return_when=asyncio.FIRST_COMPLETED)
            for finished in done:
                finished.result()
        finally:
            self._ended.cancel()
            if server:
                server.close()
            await self._make_safe()
            links.cancel()
            await asyncio.wait([links], timeout=_DISCONNECTING_S)

    def _on_samples(self, site: str, samples: list[Sample], now: float) -> None:
        if self._ended.done():
            return
        protector, keep = self._protector, self._aftermath.history.add
        if self._outlets.origin is None:
            self._outlets.origin = samples[0].t
        for t, values in samples:
            protector.push(site, t, values, now)
            keep((site, t, values))
        self._publish()
        if now >= self._next_beat:
            self._beat()
        until = -inf  # a doze can overrun its sample, which is no price to pay close to a fire
        if (decision := protector.decision) and decision.score < _FAR_FROM_FIRING * decision.threshold:
            until = protector.detector.next_decision_t() - EARLY_S
            if self._stillness and self._stillness.see((site, t, values)):
                until += AT_REST_S - DECISION_S
        self._selector.until = until

    def _on_link(self, site: str, connected: bool, detail: str) -> None:
        self._outlets.publish({"event": "link", "site": site, "connected": connected, "reason": detail})
        if not self._ready and all(self._links.connected.values()):
            self._ready = True
            self._collector.settle()
            self._outlets.ready()

    def _on_advice(self, site: str, advice: str) -> None:
        self._outlets.warn(f"{site}: {advice}")

    def _beat(self) -> None:
        """Samples bring this about, and the timer only when they stay away: each waking costs."""
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._loop.call_later(TICK_S, self._guarded, self._beat)
        now = self._tick()
        self._next_beat = now + _EARLIEST_BEAT_S
        self._notifier.keep_alive(now)
        if (rows := self._aftermath.tick(now, self._protector)) is not None:
            feeds = self._feeds(now)
            self._protector.battery_low = any(
                feed.battery is not None and feed.battery < LOW_BATTERY for feed in feeds.values()
            )
            self._console.status(now, self._protector, feeds, rows)
            if self._link_record.is_due(now):
                self._outlets.record(self._link_record.take(now, feeds))
        decision = self._protector.decision
        self._collector.tick(now, moving=decision is not None and decision.gate_open)

    def _tick(self) -> float:
        now = time.monotonic()
        self._protector.tick(now)
        self._publish()
        return now

    def _publish(self) -> None:
        protector = self._protector
        for event in protector.take_events():
            self._memory.keep(self._memory.arming._replace(latched=protector.latched))
            if event["event"] == "fire":
                self._end_pulse_on_time()
            self._outlets.publish(event)
            self._aftermath.notice(event, protector)
            if event["event"] == "state":
                self._notifier.send(f"STATUS={event['state']} {event['reason']}")

    def _end_pulse_on_time(self) -> None:
        self._protector.time_pulse_from(time.monotonic())
        if (ends := self._protector.pulse_ends) is not None:
            self._loop.call_at(ends + 1e-6, self._guarded, self._tick)

    def _obey(self, command: str) -> control.Reply:
        now, protector = time.monotonic(), self._protector
        if self._ended.done():
            return {"error": "it is stopping; try again"}
        if command == "reset":
            protector.reset(now)
        elif command != "status":
            protector.permit(command == "arm", now)
            self._memory.keep(after_order(self._memory.arming, command, self._config.actuator.backend))
        self._publish()
        feeds = self._feeds(now)
        sensors = {site: {"health": h, **feeds[site]._asdict()} for site, h in protector.health.items()}
        return {"state": protector.state, "reason": protector.reason, "sensors": sensors}

    def _feeds(self, now: float) -> dict[str, FeedHealth]:
        return {site: feed.health(now) for site, feed in self._links.feeds.items()}

    def _guarded(self, action: Callable[[], object]) -> None:
        """The loop would only log a timer's exception, and carry on with the lines as they were."""
        if self._ended.done():
            return
        try:
            action()
        except Exception as error:
            self._protector.fault(f"{type(error).__name__}: {error}", time.monotonic())
            self._ended.set_exception(error)

    def _open_page(self) -> None:
        try:
            self._outlets.publish(self._console.open_page(self._config.status))
        except SoftfallError as error:
            self._outlets.warn(str(error))

    async def _listen(self) -> asyncio.Server | None:
        directory = self._config.storage.directory
        try:
            return await control.serve(directory, self._obey) if directory else None
        except OSError as error:
            self._outlets.warn(f"edge-ctl cannot reach this process: {directory}: {error.strerror}")
            return None

    def _handle_signals(self) -> None:
        def stop() -> None:
            if not self._ended.done():
                self._ended.set_result(None)

        for number in _STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                self._loop.add_signal_handler(number, stop)
        for number in _FREEZE_SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    async def _make_safe(self) -> None:
        """A pulse is finished first: half of one might spend the cartridge without filling the bag."""
        self._notifier.send("STOPPING=1")
        if (ends := self._protector.pulse_ends) is not None:
            await asyncio.sleep(ends - time.monotonic())
        self._protector.stop(now := time.monotonic())
        self._outlets.record(self._link_record.take(now, self._feeds(now)) | {"last": True})
        self._publish()
