"""Weighs what speaks against a sensor against what speaks for it."""

from math import inf

from edge.core import limits


class LeakyCounter:
    """Bad signs raise the level, up to `most`, and good ones lower it, down to zero."""

    def __init__(self, most: float) -> None:
        self.level, self._most = 0.0, most

    def add(self, amount: float) -> None:
        self.level = min(max(self.level + amount, 0.0), self._most)


class BadWindows(LeakyCounter):
    """Counts bad windows. It acts soon, and lapses by itself unless many of them have made it last."""

    def __init__(self) -> None:
        super().__init__(limits.BAD_WINDOWS_MOST)
        self.acts = self.lasts = False
        self._last_bad = -inf

    @property
    def is_unsettled(self) -> bool:
        """It is worth looking again sooner."""
        return self.level > 0 and not self.lasts

    def bad(self, t: float, weight: float = 1.0) -> None:
        self.add(weight)
        self._last_bad = t
        self.acts = self.acts or self.level >= limits.BAD_WINDOWS_TO_ACT
        self.lasts = self.lasts or self.level >= limits.BAD_WINDOWS_TO_LAST

    def good(self) -> None:
        self.add(-limits.GOOD_WINDOW_WORTH)
        if not self.level:
            self.acts = self.lasts = False

    def neither(self, t: float) -> None:
        if not self.lasts and t - self._last_bad > limits.LAPSES_S:
            self.acts = False
            if t - self._last_bad > limits.FORGOTTEN_S or self.level < limits.BAD_WINDOWS_TO_ACT:
                self.level = 0.0
