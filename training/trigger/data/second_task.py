"""A second task while training: say what the waist is doing, and what the body is about to do.

An impact time is one label for a trial. The waist gives several for every tick, so the network learns how a
body goes down instead of learning the few falls by heart. These outputs are cut off before quantising.
"""

import numpy as np
from numpy.typing import NDArray

from edge.body import ANKLES, Floats
from edge.core.signal.channels import CHANNELS
from training.trigger.data.clips import Clip

# Channel, seconds ahead, and the gain that brings it near one.
_WAIST_HINTS = (
    ("climb", 0.0, 1.5),
    ("climb", 0.2, 1.5),
    ("lift", 0.1, 0.2),
    ("lean", 0.2, 2.0),
    ("lean", 0.4, 2.0),
    ("speed", 0.2, 1.5),
)
# The coming lean of the most upright sensor: in a recovery, one leg stays under the body.
_OWN_LEAN_AHEAD_S = (0.3, 0.5)
_OWN_LEAN_GAIN = 2.5
_LIMIT = 4.0
HINT_COUNT = len(_WAIST_HINTS) + len(_OWN_LEAN_AHEAD_S)


def hints_for(clip: Clip, ticks: NDArray[np.intp]) -> Floats:
    """A row for each of `ticks`. Without a belt, the waist's hints are NaN."""

    def coming(values: Floats, ahead: float) -> Floats:
        return np.asarray(np.interp(clip.t[ticks] + ahead, clip.t, values))

    legs = [place for place, site in enumerate(clip.sites) if site in ANKLES] or [0]
    lean = clip.channels[:, legs, CHANNELS.index("lean")].min(axis=1)
    hints = [_OWN_LEAN_GAIN * coming(lean, ahead) for ahead in _OWN_LEAN_AHEAD_S]
    for name, ahead, gain in _WAIST_HINTS:
        known = gain if "belt" in clip.sites else np.nan
        hints.append(known * coming(clip.channels[:, -1, CHANNELS.index(name)], ahead))
    return np.asarray(np.column_stack(hints).clip(-_LIMIT, _LIMIT), np.float16)
