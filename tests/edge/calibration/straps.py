"""Turning a body-frame trace into what sensors strapped on askew would report."""

import numpy as np

from edge.body import ANKLES, SITES
from edge.simulation.skeleton import rotations
from edge.trace import Trace


def turn(axis, degrees):
    return rotations(np.radians(degrees) * np.eye(3)["xyz".index(axis)])


def random_straps(rng):
    """For each site, a uniformly random rotation from body to sensor, and a gyro bias."""
    straps = {}
    for site in SITES:
        q, r = np.linalg.qr(rng.normal(size=(3, 3)))
        q *= np.sign(np.diag(r))
        straps[site] = (q * np.sign(np.linalg.det(q)), rng.uniform(-0.3, 0.3, 3))
    return straps


def strapped(trace, straps):
    imu = dict(trace.imu)
    for site in imu.keys() & straps.keys():
        rotation, bias = straps[site]
        imu[site] = np.hstack([imu[site][:, :3] @ rotation.T, imu[site][:, 3:] @ rotation.T + bias])
    return Trace(trace.t, imu)


def on_the_wrong_legs(trace):
    return Trace(trace.t, {**trace.imu, **dict(zip(ANKLES, map(trace.imu.get, ANKLES[::-1]), strict=True))})
