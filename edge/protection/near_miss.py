"""Noticing the moments when the bag nearly fired, so that they can be kept and studied."""

from math import inf

from edge.detector import Decision

_SHARE_OF_THRESHOLD = 0.6
_WAIT_S = 1.0  # a fire within this time makes it no miss
_REST_S = 5.0


class NearMisses:
    def __init__(self) -> None:
        self._highest: Decision | None = None
        self._due = inf
        self._rests_until = -inf

    def push(self, decision: Decision) -> None:
        """Takes a decision that did not fire the bag."""
        if decision.score >= _SHARE_OF_THRESHOLD * decision.threshold and decision.t >= self._rests_until:
            self._due = min(self._due, decision.t + _WAIT_S)
            if self._highest is None or decision.score > self._highest.score:
                self._highest = decision

    def forget(self) -> None:
        self._highest, self._due = None, inf

    def take(self, now: float) -> Decision | None:
        """The highest decision of an episode that has just ended."""
        if now < self._due:
            return None
        highest, self._rests_until = self._highest, now + _REST_S
        self.forget()
        return highest
