"""Checks a chip's scale against gravity, since its identity does not always say what it is."""

from math import hypot
from statistics import fmean, pstdev

from firmware_bridge.driver import STANDARD_GRAVITY, Decoder

_WINDOW_S = 0.25
_STEADY = 0.15  # spread of the acceleration's size, as a share of it; a slow walk passes
_PLAUSIBLE_G = (0.1, 6.0)  # outside it the chip is broken or being struck, which the service's checks name
SOUND_G = (0.65, 1.5)  # half way to the next range, with room for a cheap chip's offset of 0.3 g
HALF_G = (0.35, 0.65)


class GravityMeter:
    def __init__(self, decoder: Decoder, rate: int) -> None:
        self.has_listened = False
        """For one whole window."""
        self._decoder, self._count = decoder, round(_WINDOW_S * rate)
        self._sizes: list[float] = []

    def measure(self, data: bytes) -> float | None:
        """Takes what the FIFO gave. Returns gravity in g, after a window in which the chip was steady."""
        self._sizes += [hypot(*each.values[:3]) / STANDARD_GRAVITY for each in self._decoder.decode(data)]
        if len(self._sizes) < self._count:
            return None
        sizes, self._sizes, self.has_listened = self._sizes, [], True
        mean = fmean(sizes)
        return mean if _PLAUSIBLE_G[0] < mean < _PLAUSIBLE_G[1] and pstdev(sizes) < _STEADY * mean else None
