"""Alerts that have yet to arrive. Each is tried on each channel until it does, also after a restart."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from edge.errors import SoftfallError
from edge.events import Event
from edge.runtime.reporting.alert import Channel, alert_name
from edge.runtime.storage.stored_json import StoredJson
from edge.runtime.worker import Job, Warn

URGENT = ("fire", "fall_confirmed", "possible_fall", "still_down")
_FIRST_RETRY_S = 5.0  # then twice as long each time
_LONGEST_RETRY_S = 300.0  # so that a network that is back is soon used
_MOST_ATTEMPTS = 295  # a day of those waits; they are counted because a Pi's clock cannot be trusted
_URGENT_AT_ONCE = 3  # on a channel, so that one that hangs does not hold back the next
_MOST_WAITING = 50  # of the urgent and of the others, on a channel; past it the oldest is given up
_TIMEOUT_S = 1.0


def retry_wait_s(attempts: int) -> float:
    return float(min(_FIRST_RETRY_S * 2 ** (attempts - 1), _LONGEST_RETRY_S))


@dataclass(eq=False)
class _Alert:
    channel: Channel
    event: Event
    attempts: int = 0
    failure: str = ""
    due: float = -inf
    """Infinite while it is being sent."""

    @property
    def is_urgent(self) -> bool:
        return self.event["event"] in URGENT


class Outbox:
    """Any thread may `post`, and none waits. One thread owns the alerts, and starts another to send each.

    `record` gets an event for each alert that first fails, then arrives, or is given up.
    """

    def __init__(
        self, channels: Sequence[Channel], directory: Path | None, record: Callable[[Event], None], warn: Warn
    ) -> None:
        self.channels = channels
        self.waiting = 0
        self.failures: dict[str, str] = {}
        """By channel, until something arrives there."""
        self.test_results: dict[str, str] = {}
        """By channel, for the latest test that has ended: the failure, or nothing."""
        self._record, self._warn = record, warn
        self._file = StoredJson(directory if channels else None, "outbox", warn)
        self._jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._alerts: list[_Alert] = []
        self._closes_at = inf
        self._thread = threading.Thread(target=self._work, name="outbox", daemon=True)

    def start(self) -> None:
        try:
            self._restore(self._file.read() or ())
        except (LookupError, TypeError, ValueError):
            self._file.set_aside()
        self._thread.start()
        for channel in self.channels:
            self._jobs.put(partial(self._attempt, channel.check, partial(self._checked, channel)))

    def post(self, event: Event) -> None:
        self._jobs.put(partial(self._add, event))

    def test(self, event: Event) -> None:
        """Sends it once, at once, and leaves what came of that in `test_results`."""
        self.test_results = {}
        for channel in self.channels:
            self._jobs.put(
                partial(self._attempt, partial(channel.send, event), partial(self._tested, channel))
            )

    def close(self) -> None:
        self._closes_at = time.monotonic() + _TIMEOUT_S
        self._jobs.put(self._save)
        self._thread.join(2 * _TIMEOUT_S)
        self._file.close()

    def _work(self) -> None:
        while True:
            next_due = min(self._send_what_is_due(), self._closes_at)
            is_idle = self._jobs.empty() and not any(alert.due == inf for alert in self._alerts)
            if time.monotonic() >= self._closes_at or (self._closes_at < inf and is_idle):
                return
            with suppress(queue.Empty):
                self._jobs.get(timeout=None if next_due == inf else max(next_due - time.monotonic(), 0))()

    def _send_what_is_due(self) -> float:
        """Returns when more will be. Lesser alerts go one by one, in order, and never ahead of a fall's."""
        now, later = time.monotonic(), [inf]
        for channel in self.channels:
            urgent, lesser = self._waiting_on(channel, True), self._waiting_on(channel, False)
            room = _URGENT_AT_ONCE - sum(alert.due == inf for alert in urgent)
            chosen = sorted((alert for alert in urgent if alert.due <= now), key=lambda alert: alert.attempts)
            if not chosen and room == _URGENT_AT_ONCE:
                chosen = [alert for alert in lesser[:1] if alert.due <= now]
            for alert in chosen[:room]:
                alert.due = inf
                self._attempt(partial(channel.send, alert.event), partial(self._sent, alert))
            later += [alert.due for alert in urgent + lesser[:1] if alert.due > now]
        return min(later)

    def _waiting_on(self, channel: Channel, urgent: bool) -> list[_Alert]:
        return [alert for alert in self._alerts if alert.channel is channel and alert.is_urgent == urgent]

    def _attempt(self, action: Job, then: Callable[[str], None]) -> None:
        def attempt() -> None:
            failure = ""
            try:
                action()
            except Exception as error:  # whatever it was, the alert has not arrived
                failure = str(error) if isinstance(error, SoftfallError) else type(error).__name__
            self._jobs.put(partial(then, failure))

        threading.Thread(target=attempt, name="alert", daemon=True).start()

    def _add(self, event: Event) -> None:
        for channel in self.channels:
            self._alerts.append(alert := _Alert(channel, event))
            for oldest in self._waiting_on(channel, alert.is_urgent)[:-_MOST_WAITING]:
                if oldest.due < inf:
                    self._end(oldest, "alert_given_up")
        self._save()

    def _sent(self, alert: _Alert, failure: str) -> None:
        alert.attempts, alert.failure = alert.attempts + 1, failure
        alert.due = time.monotonic() + retry_wait_s(alert.attempts)
        self._note(alert.channel, failure)
        if not failure:
            self._end(alert, "alert_sent")
        elif alert.attempts >= _MOST_ATTEMPTS:
            self._end(alert, "alert_given_up")
        elif alert.attempts == 1:
            self._log(alert, "alert_failed")
        self._save()

    def _checked(self, channel: Channel, failure: str) -> None:
        if failure:
            self._note(channel, failure)

    def _tested(self, channel: Channel, failure: str) -> None:
        self._note(channel, failure)
        self.test_results = self.test_results | {channel.name: failure}

    def _note(self, channel: Channel, failure: str) -> None:
        before = self.failures.get(channel.name, "")
        self.failures = {
            name: text for name, text in (self.failures | {channel.name: failure}).items() if text
        }
        if failure and failure != before:
            self._warn(f"alert by {channel.name}: {failure}")
        for alert in self._alerts if before and not failure else ():  # the way is open again
            if alert.channel is channel and alert.due < inf:
                alert.due = -inf

    def _end(self, alert: _Alert, outcome: str) -> None:
        self._alerts.remove(alert)
        self._log(alert, outcome)

    def _log(self, alert: _Alert, outcome: str) -> None:
        about = {
            "alert": alert_name(alert.event),
            "event_time": alert.event["time"],
            "by": alert.channel.name,
        }
        self._record({"event": outcome, **about, "attempts": alert.attempts, "reason": alert.failure})

    def _save(self) -> None:
        if self._alerts or self.waiting:
            self._file.keep([[each.channel.key, each.attempts, each.event] for each in self._alerts])
        self.waiting = len(self._alerts)

    def _restore(self, stored: Sequence[Any]) -> None:
        """What waited for a channel that has since been edited goes to all that there are now."""
        for key, attempts, event in stored:
            if not (alert_name(event) and event["time"]):
                continue
            for channel in [each for each in self.channels if each.key == key] or self.channels:
                if not any(each.channel is channel and each.event == event for each in self._alerts):
                    self._alerts.append(_Alert(channel, event, int(attempts)))
        self.waiting = len(self._alerts)
