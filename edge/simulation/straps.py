"""Turning a body-frame trace into what sensors strapped on askew would report."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge.body import ANKLES, SITES, Floats
from edge.samples import Trace
from edge.simulation.skeleton import rotations

Straps = Mapping[str, tuple[Floats, Floats | float]]
"""By site: the rotation from body to sensor, and the gyro's bias."""


def turn(axis: str, degrees: float) -> Floats:
    return rotations(np.radians(degrees) * np.eye(3)["xyz".index(axis)])


def random_straps(rng: np.random.Generator) -> Straps:
    """Each rotation is uniformly random."""
    straps = {}
    for site in SITES:
        q, r = np.linalg.qr(rng.normal(size=(3, 3)))
        q *= np.sign(np.diag(r))
        straps[site] = (q * np.sign(np.linalg.det(q)), rng.uniform(-0.3, 0.3, 3))
    return straps


def strapped(trace: Trace, straps: Straps) -> Trace:
    imu = dict(trace.imu)
    for site in imu.keys() & straps.keys():
        rotation, bias = straps[site]
        imu[site] = np.hstack([imu[site][:, :3] @ rotation.T, imu[site][:, 3:] @ rotation.T + bias])
    return replace(trace, imu=imu)


def on_the_wrong_legs(trace: Trace) -> Trace:
    left, right = ANKLES
    return replace(trace, imu={**trace.imu, left: trace.imu[right], right: trace.imu[left]})
