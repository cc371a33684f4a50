"""One sensor's bytes in, timed samples out. Pure: the caller says what time it is."""

from __future__ import annotations

import math
from typing import NamedTuple

from firmware_bridge.driver import Decoder, Reading, Settings, Values, new_tuple
from firmware_bridge.protocols import get_protocol
from firmware_bridge.timing.counted import CountedClock
from firmware_bridge.timing.stamped import StampedClock

TICK = 1e-6  # the least distance between two sample times
HEADROOM = 1e-4  # times stay this far behind `now`, leaving room for more at the same instant
OVERLAP = 0.05  # a sample placed further behind its predecessor than this is dropped, not moved up
STAMP_MEMORY = 0.25  # a damaged stamp now and then does not make a sensor clockless
BROKEN_CLOCK = 3  # restarts of a sensor's clock after which its samples are counted instead
FRESH = 0.3
HEALTH_WINDOW = 2.0
SHORTFALL = 0.15  # of the rate asked for; no crystal or oscillator is that slow


class Sample(NamedTuple):
    t: float  # when it was measured, on the clock that `now` is read from
    values: Values


class FeedHealth(NamedTuple):
    rate: float | None  # samples a second delivered lately
    loss: float  # share of samples lost lately, 0 to 1
    age: float | None  # seconds since the newest sample was measured
    battery: float | None  # percent
    samples: int
    lost: int
    rejected: int  # damaged, forged or repeated frames


class SensorFeed:
    """Decodes one sensor and places its samples on the host's clock.

    Times rise strictly, across reconnections too, and are never later than `now`. Data that was
    held up comes out with its old time, so `now - sample.t` tells whether a sample is stale.
    """

    def __init__(self, protocol: str, rate: int | None = None, key: bytes | None = None) -> None:
        self.protocol = get_protocol(protocol)
        self._settings = Settings(rate, key)
        self.decoder: Decoder = self.protocol.decoder(self._settings)
        self._newest = -math.inf
        self.heard = -math.inf
        """When a reading last came, however old."""
        self.fresh_t = -math.inf
        """When the newest sample that came in good time was measured."""
        self._samples = self._lost = self._rejected = 0
        self._loss = 0.0
        self._fit_afresh()

    def reconnect(self) -> None:
        """Forget the last connection's half-read frames and its clock."""
        self._rejected += self.decoder.rejected
        self._lost = self._all_lost()
        self.decoder = self.protocol.decoder(self._settings)
        self._fit_afresh()

    def _fit_afresh(self) -> None:
        protocol, rate = self.protocol, self._settings.rate
        self._counted = CountedClock(rate)
        # Where frames are authenticated, holding them back must not make them count as fresh.
        self._stamped = StampedClock(protocol.clock_wrap, rate, steady=protocol.authenticated)
        self._stamp_seen = -math.inf
        self._window: tuple[float, int, int] | None = None
        self._rate: float | None = None

    def receive(self, data: bytes, now: float) -> list[Sample]:
        readings = self.decoder.decode(data)
        if not readings:
            return []
        self.heard = now
        samples = []
        newest = self._newest
        for place, t in enumerate(self._times(readings, now - HEADROOM)):
            if t is not None and t > newest - OVERLAP:
                t = t if t > newest + TICK else newest + TICK
                if t <= now:
                    samples.append(new_tuple(Sample, (t, readings[place][0])))
                    newest = t
        self._newest = newest
        if now - newest < FRESH:
            self.fresh_t = newest
        self._samples += len(samples)
        self._rejected += len(readings) - len(samples)
        if self._window is None or now - self._window[0] >= HEALTH_WINDOW:
            self._close_window(now)
        return samples

    def age(self, now: float) -> float:
        """Seconds since the newest sample was measured; infinite before the first."""
        return now - self._newest

    def health(self, now: float) -> FeedHealth:
        age = self.age(now)
        return FeedHealth(
            rate=0.0 if HEALTH_WINDOW < age < math.inf else self._rate,
            loss=self._loss,
            age=age if self._samples else None,
            battery=self.decoder.battery,
            samples=self._samples,
            lost=self._all_lost(),
            rejected=self._rejected + self.decoder.rejected,
        )

    def _times(self, readings: list[Reading], now: float) -> list[float | None]:
        stamps = []
        for _, stamp in readings:  # a comprehension would be a call of its own
            stamps.append(stamp)
            if stamp is not None:
                self._stamp_seen = now
        if now - self._stamp_seen < STAMP_MEMORY and self._stamped.restarts < BROKEN_CLOCK:
            return self._stamped.place(stamps, now)
        return self._counted.place(len(stamps), now)

    def _all_lost(self) -> int:
        return self._lost + self._counted.lost + self._stamped.lost

    def _close_window(self, now: float) -> None:
        lost = self._all_lost()
        if self._window is not None:
            opened, samples_before, lost_before = self._window
            delivered, missed = self._samples - samples_before, lost - lost_before
            self._rate = delivered / (now - opened)
            # A link that is thin from the start, as with batches cut to a small MTU, has no gaps to count.
            due = round((self._settings.rate or 0) * (now - opened))
            if (unseen := due - delivered - missed) > SHORTFALL * due > 0:
                self._lost += unseen
                lost, missed = lost + unseen, missed + unseen
            self._loss = missed / max(1, delivered + missed)
        self._window = (now, self._samples, lost)
