"""Watches, after a fire, for the wearer to get up again."""

from collections import defaultdict
from collections.abc import Sequence
from math import hypot, inf, radians, tan

from edge.events import Event
from edge.runtime.history import Row

# Tighter than the interlock's upright: the shanks of someone lying with bent knees are at about 45°.
_UPRIGHT = tan(radians(30))
_UP_FOR_S = 3.0
_MEMORY = 0.3  # of each batch, a quarter of a second long, so that a swinging shank averages out


class Vigil:
    def __init__(self, fire_t: float, patience_s: float) -> None:
        self.fire_t = fire_t
        self.fell = False
        """Set once the fall is confirmed, or could not be ruled out. Any thread may."""
        self.is_over = False
        self._patience_s = patience_s
        self._gravity: dict[str, list[float]] = {}
        self._up_since = inf

    def watch(self, rows: Sequence[Row], now: float) -> Event | None:
        """Takes the fresh samples. A wearer who cannot be heard has not been seen to get up."""
        heard = defaultdict(list)
        for site, _, values in rows:
            heard[site].append(values[:3])
        upright = [self._is_upright(site, forces) for site, forces in heard.items()]
        self._up_since = min(self._up_since, now) if upright and all(upright) else inf
        got_up, due = now - self._up_since >= _UP_FOR_S, now - self.fire_t >= self._patience_s
        self.is_over = got_up or due
        if got_up or not (due and self.fell):
            return None
        event = {"event": "still_down", "t": now, "event_t": self.fire_t, "seconds": self._patience_s}
        return event if heard else {**event, "reason": "no sensor is heard"}

    def _is_upright(self, site: str, forces: Sequence[Sequence[float]]) -> bool:
        mean = [sum(axis) / len(forces) for axis in zip(*forces, strict=True)]
        if not hypot(*mean) < inf:
            return False
        before = self._gravity.get(site, mean)
        x, y, z = self._gravity[site] = [
            old + (new - old) * _MEMORY for old, new in zip(before, mean, strict=True)
        ]
        return hypot(x, y) < _UPRIGHT * z
