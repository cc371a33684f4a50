"""Watches, after a fall, for the wearer to get up again."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import hypot, inf

from edge.core.posture import is_upright
from edge.events import Event
from edge.samples import Row

BEFORE_S = 3.0
"""The posture from this long before the event, until the fall may have begun, is taken for upright."""
_FALLING_S = 1.0
_UP_FOR_S = 3.0  # a failed attempt to rise is shorter
_MEMORY = 0.3  # of each batch, a quarter of a second long, so that a swinging shank averages out

Upright = Mapping[str, Sequence[float]]
"""Each sensor's gravity while the wearer is up."""


class GetUpMonitor:
    """The wearer is up once they walk, or once every sensor is back as it was before the fall."""

    def __init__(self, event_t: float | None, still_down_s: float, rows: Sequence[Row] = ()) -> None:
        """`rows` reach back to before the event. With no `event_t`, help has been called for already."""
        self.is_over = False
        self._still_down_s = still_down_s
        self._event_t, self.upright = event_t, upright_before(event_t or 0.0, rows)
        self._up: dict[str, list[float]] = {}
        self._up_since = inf

    def note_another_fall(self, event_t: float) -> None:
        """If help has been called for already, it will be called for again."""
        if self._event_t is None:
            self._event_t = event_t

    def watch(self, rows: Sequence[Row], walking: bool, now: float) -> Event | None:
        """Takes the fresh samples. A wearer who cannot be heard has not been seen to get up."""
        heard = _gravity(rows)
        for site, mean in heard.items():
            last = self._up.get(site, mean)
            self._up[site] = [old + (new - old) * _MEMORY for old, new in zip(last, mean, strict=True)]
        upright = [is_upright(self._up[site], up) for site, up in self.upright.items() if site in heard]
        is_up = walking or (bool(upright) and all(upright))
        self._up_since = min(self._up_since, now) if is_up else inf
        self.is_over = now - self._up_since >= _UP_FOR_S
        if is_up or self._event_t is None or now - self._event_t < self._still_down_s:
            return None
        event = {"event": "still_down", "t": now, "event_t": self._event_t, "seconds": self._still_down_s}
        self._event_t = None
        return event if heard else {**event, "reason": "no sensor is heard"}


def upright_before(event_t: float, rows: Sequence[Row]) -> Upright:
    """`rows` reach back to before the event, in the same axes as those to come."""
    before = _gravity(row for row in rows if -BEFORE_S <= row[1] - event_t <= -_FALLING_S)
    return _gravity(row for row in rows if row[1] <= event_t) | before


def _gravity(rows: Iterable[Row]) -> dict[str, list[float]]:
    forces = defaultdict(list)
    for site, _, values in rows:
        if hypot(*values[:3]) < inf:
            forces[site].append(values[:3])
    return {site: [sum(axis) / len(own) for axis in zip(*own, strict=True)] for site, own in forces.items()}
