"""Tells the wearer, who has no screen, when protection comes and goes."""

from contextlib import suppress
from math import inf

from edge.core.interlock import BEAT_S, CAN_FIRE, State
from edge.core.refusals import Refusal
from firmware_bridge.errors import BridgeError
from firmware_bridge.gpio import Lines

BUZZER = "buzzer"
"""The line's name."""
LOW_BATTERY = 20
"""Percent."""

# One character for each beat.
PATTERNS = {
    "armed": "#.#",
    "degraded": "######..#",
    "protection lost": "######..######..######",
    "switched off": "######",
    "battery low": "#.#.#.#.#",
}
_REPEAT_S = {"protection lost": 30.0, "degraded": 300.0, "battery low": 300.0}
# A sensor that fails a check is back in about a second, which is not worth a sound.
_SETTLING_S = 1.5
_AT_REST_S = 20.0  # sensors that lay still this long before they fell silent were probably put away
_PAUSE = "." * 10


class Buzzer:
    """It is silent until the first arming. A buzzer that fails takes nothing else with it."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._news: str | None = None
        self._since = -inf
        self._told: str | None = None
        self._repeat_at = self._battery_at = -inf
        self._pattern, self._began = "", 0.0
        self._sounding = False

    def update(self, now: float, state: State, reason: str, battery_low: bool, still_s: float) -> None:
        """`still_s` is how long the sensors have been still. Nothing is repeated while they rest."""
        news = self._news_of(state, reason)
        if news != self._news:
            self._news, self._since = news, now
        at_rest = still_s >= _AT_REST_S and state is not State.FIRED
        beat = int((now - self._began) / BEAT_S)
        if beat >= len(self._pattern) and (name := self._next_sound(now, battery_low, at_rest)):
            self._pattern, self._began, beat = PATTERNS[name] + _PAUSE, now, 0
        sounding = self._pattern[beat : beat + 1] == "#"
        if sounding != self._sounding:
            with suppress(BridgeError):
                self._lines.set(BUZZER, sounding)
                self._sounding = sounding

    def _news_of(self, state: State, reason: str) -> str | None:
        if state in CAN_FIRE:
            return state.value
        if state is State.DISARMED and not self._told:
            return None
        return (
            "switched off" if reason in (Refusal.NOT_PERMITTED, Refusal.SWITCHED_OFF) else "protection lost"
        )

    def _next_sound(self, now: float, battery_low: bool, at_rest: bool) -> str | None:
        news = self._news
        settled = news == "armed" or now - self._since >= _SETTLING_S
        if news and settled and (news != self._told or (now >= self._repeat_at and not at_rest)):
            self._told, self._repeat_at = news, now + _REPEAT_S.get(news, inf)
            return news
        if battery_low and not at_rest and now >= self._battery_at:
            self._battery_at = now + _REPEAT_S["battery low"]
            return "battery low"
        return None
