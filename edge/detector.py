"""The public name of `edge.core.detector`."""

from edge.core.detector import Decision, Detector
from edge.core.limits import MAX_LAG_TICKS, WARM_UP_TICKS

__all__ = ["MAX_LAG_TICKS", "WARM_UP_TICKS", "Decision", "Detector"]
