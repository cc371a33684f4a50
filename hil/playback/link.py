"""Seeded models of what a radio or a cable does to a sensor's packets."""

import math
import random
from dataclasses import dataclass, field

from edge.simulation.radio import Arrivals, Radio


@dataclass(frozen=True)
class Link:
    interval_s: float = 0.0
    """Packets leave only at multiples of this: BLE's connection interval, or a USB adapter's timer."""
    delay_s: float = 0.0
    jitter_s: float = 0.0
    """The scale of a further delay, which is half-normal."""
    loss: float = 0.0
    """The share of packets that never arrive."""
    corruption: float = 0.0
    """The share of packets in which a byte is changed, dropped or added."""
    drift: float = 0.0
    """The share by which the first sensor's clock runs fast, the second's slow, and so on."""
    gap_s: float = 0.0
    """How long the link now and then carries nothing."""
    gap_every_s: float = 0.0
    """The mean time from the end of one gap to the start of the next."""
    backlog_s: float = 0.0
    """How much of a gap's data the sensor holds and sends afterwards; it drops the rest."""
    arrivals: Arrivals = field(default=(), repr=False)
    """A capture of a real radio, whose delays and rare silences come before all of the above."""


LINKS = {
    "ideal": Link(),
    "usb": Link(interval_s=0.001),
    # An FTDI adapter that is not in low-latency mode.
    "usb-buffered": Link(interval_s=0.016),
    "ble-fast": Link(interval_s=0.0075, jitter_s=0.002),
    "ble": Link(interval_s=0.030, jitter_s=0.002),
    # Fitted to three seconds of a WT9011DCL at 100 Hz (RGu0/WT901): notifications on a 30 ms grid, and one
    # silence of 239 ms, after which three came at once and three never did. One gap is weak proof of a rate.
    "witmotion-capture": Link(interval_s=0.030, jitter_s=0.002, gap_s=0.22, gap_every_s=2.8, backlog_s=0.11),
}


class Wire:
    """One sensor's link. Packets keep their order, as they do on BLE and on a serial line."""

    def __init__(self, link: Link, seed: str, radio: Radio | None = None) -> None:
        self._link, self._radio = link, radio
        # Only random() is used: Python promises its sequence in every version, but not that of gauss().
        self._random = random.Random(seed).random
        # Timing has its own sequence, so that adding loss or damage leaves every delay as it was.
        self._timing = random.Random(f"{seed} timing").random
        self._phase = self._timing() * link.interval_s
        self._arrival = -math.inf
        self._gap_ends = 0.0 if link.gap_s else math.inf

    def send(self, t: float, data: bytes) -> tuple[float, bytes] | None:
        """Returns when the packet arrives and what it then holds, or None if it is lost."""
        link = self._link
        if (carried := self._radio.arrival(t) if self._radio else t) is None:
            return None
        t = carried
        while t >= self._gap_ends:
            self._gap_ends += link.gap_s - link.gap_every_s * math.log(1 - self._timing())
        if (into_gap := t - (self._gap_ends - link.gap_s)) >= 0:
            if into_gap > link.backlog_s:
                return None
            t = self._gap_ends
        if link.interval_s:
            t += (self._phase - t) % link.interval_s
        if link.jitter_s:
            radius = math.sqrt(-2 * math.log(1 - self._timing()))
            t += link.jitter_s * abs(radius * math.cos(math.tau * self._timing()))
        if self._random() < link.loss:
            return None
        self._arrival = max(self._arrival, t + link.delay_s)
        return self._arrival, self._damaged(data) if self._random() < link.corruption else data

    def _damaged(self, data: bytes) -> bytes:
        place = int(self._random() * len(data))
        other = bytes([data[place] ^ (1 + int(self._random() * 255))])
        middle = (other, b"", other + data[place : place + 1])[int(self._random() * 3)]
        return data[:place] + middle + data[place + 1 :]
