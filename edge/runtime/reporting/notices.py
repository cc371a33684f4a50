"""What a carer should hear of, though it is no fall: protection lost and back, and a low battery."""

from collections.abc import Iterator, Mapping
from math import inf

from edge.core.interlock import CAN_FIRE, State
from edge.events import PAUSED, Event
from edge.runtime.monitoring.buzzer import LOW_BATTERY

_LOST_AFTER_S = 60.0  # a link that drops is back within seconds
_CHARGED = LOW_BATTERY + 15  # percent; a reading wavers by several with the radio's load


class Notices:
    def __init__(self) -> None:
        self._unprotected_since = inf
        self._told_lost = False
        self._told_low: set[str] = set()

    def take(
        self, now: float, state: State, reason: str, batteries: Mapping[str, float | None]
    ) -> Iterator[Event]:
        """A pause is no news, since it was asked for and ends by itself."""
        if state in CAN_FIRE:
            if self._told_lost:
                yield {"event": "protection_back", "t": now, "seconds": round(now - self._unprotected_since)}
            self._unprotected_since, self._told_lost = inf, False
        elif not self._told_lost:
            self._unprotected_since = inf if reason == PAUSED else min(self._unprotected_since, now)
            if now - self._unprotected_since > _LOST_AFTER_S:
                self._told_lost = True
                yield {"event": "protection_lost", "t": now, "state": state.value, "reason": reason}
        for site, battery in batteries.items():
            if battery is not None and battery >= _CHARGED:
                self._told_low.discard(site)
            elif battery is not None and battery < LOW_BATTERY and site not in self._told_low:
                self._told_low.add(site)
                yield {"event": "battery_low", "t": now, "site": site, "battery": battery}
