"""Windows of raw axes, as the same movement would have given them with the sensors worn otherwise."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from edge.body import ANKLES, MIRROR_SIGNS, Floats

_MOUNTING_ERROR_RAD = np.radians(10)
_GAIN_ERROR = 0.08
_OPPOSITE = dict(zip(ANKLES, ANKLES[::-1], strict=True))


def remounted(windows: Floats) -> Floats:
    """Each window as a sensor strapped on a little differently, with a slightly different gain, gives it."""
    count = len(windows)
    turns = Rotation.from_rotvec(np.random.normal(0, _MOUNTING_ERROR_RAD, (count, 3))).as_matrix()
    turns *= np.random.normal(1, _GAIN_ERROR, (count, 1, 1))
    turned: Floats = windows.reshape(count, -1, 3) @ turns.astype(np.float32)
    return turned.reshape(windows.shape)


def worn_otherwise(windows: Floats, sites: Sequence[str]) -> Floats:
    """Remounts each site, and mirrors half of the windows, unless they hold only one ankle."""
    sensors = dict(zip(sites, np.split(windows, len(sites), axis=-1), strict=True))
    if all(_OPPOSITE.get(site, site) in sensors for site in sites):
        flipped = np.random.random((len(windows), 1, 1)) < 0.5
        mirrored = {site: sensors[_OPPOSITE.get(site, site)] * np.float32(MIRROR_SIGNS) for site in sites}
        sensors = {site: np.where(flipped, mirrored[site], sensors[site]) for site in sites}
    return np.concatenate([remounted(sensor) for sensor in sensors.values()], axis=-1)
