"""Weighs the windows that speak against a sensor against those that speak for it."""

from math import inf

_TO_ACT, _TO_LAST, _MOST = 2.0, 11.0, 12.0
_PER_GOOD_WINDOW = 3.0
_LAPSES_S, _FORGOTTEN_S = 10.0, 30.0


class Suspicion:
    """Quick to act, since a bad sensor must not stay in use; slow to last, since people do odd things.

    Until it lasts, it lapses by itself: a wearer who danced and then sat down must not stay unprotected.
    """

    def __init__(self) -> None:
        self.acts = self.lasts = False
        self._weight, self._last_bad = 0.0, -inf

    @property
    def is_unsettled(self) -> bool:
        """It is worth looking again sooner."""
        return self._weight > 0 and not self.lasts

    def bad(self, t: float, weight: float = 1.0) -> None:
        self._weight, self._last_bad = min(self._weight + weight, _MOST), t
        self.acts = self.acts or self._weight >= _TO_ACT
        self.lasts = self.lasts or self._weight >= _TO_LAST

    def good(self) -> None:
        self._weight = max(self._weight - _PER_GOOD_WINDOW, 0.0)
        if not self._weight:
            self.acts = self.lasts = False

    def neither(self, t: float) -> None:
        if not self.lasts and t - self._last_bad > _LAPSES_S:
            self.acts = False
            if t - self._last_bad > _FORGOTTEN_S or self._weight < _TO_ACT:
                self._weight = 0.0
