"""Names a link that is poor, though good enough to go on with."""

from collections import deque

import numpy as np

from edge.core.window import Window

THIN, BURSTY = "is losing most of its samples", "sends its samples in bursts, too far apart"
_THIN_SHARE = 0.4  # of the full rate
_THIN_HZ = 45.0  # under this, a link may never have been heard in full
_LOOKS_AT_WAITS = 3
_WAITING_SHARE = 0.7  # of the time
_TRUE_STEP_S = (0.004, 0.0125)  # 80 to 250 Hz; closer samples were stamped in a batch


class LinkQuality:
    """`rate_hz` is the rate asked of the sensor, or 0 if that is not known."""

    def __init__(self, rate_hz: float) -> None:
        self.complaint = ""
        self._full_rate_hz = rate_hz
        self._waits: deque[tuple[float, float]] = deque(maxlen=_LOOKS_AT_WAITS)

    def judge(self, window: Window, waited_s: float, now: float) -> None:
        """`waited_s` is all the time so far that has passed in long waits between deliveries."""
        self._waits.append((now, waited_s))
        since, before = self._waits[0]
        # As when a sensor has asked for a long connection interval, which the kernel grants in silence.
        bursty = len(self._waits) == _LOOKS_AT_WAITS and waited_s - before > _WAITING_SHARE * (now - since)
        self.complaint = THIN if self._is_thin(window) else BURSTY if bursty else ""

    def _is_thin(self, window: Window) -> bool:
        rate_hz = len(window.samples) / window.seconds
        self._full_rate_hz = full = max(self._full_rate_hz, rate_hz)
        if rate_hz < _THIN_HZ:
            # Its shortest steps still show its true rate.
            short = float(np.sort(np.diff(window.samples[:, 0]))[len(window.samples) // 7])
            full = max(full, 1 / short) if _TRUE_STEP_S[0] < short < _TRUE_STEP_S[1] else full
        return rate_hz < _THIN_SHARE * full
