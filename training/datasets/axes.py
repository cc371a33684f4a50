"""From a publisher's sensor axes to the body frame."""

import numpy as np

from edge.body import GRAVITY, Floats
from edge.traces.axes import rotation_from_axes


def to_body(values: Floats, axes: str) -> Floats:
    """Reorder six columns; `axes` names the sensor axis behind body x, y and z, as in "Y -Z -X"."""
    return _rotated(values, rotation_from_axes(axes))


def aligned(values: Floats, up: Floats, left: Floats) -> Floats:
    """Rotate six columns so that `up` becomes z, and `left` comes as close to y as it can."""
    z = up / np.linalg.norm(up)
    x = np.cross(left, z)
    x /= np.linalg.norm(x)
    return _rotated(values, np.array([x, np.cross(z, x), z]))


def swing_axis(walk: Floats, up: Floats) -> Floats:
    """The shank swings about the body's y axis, and fastest going forward, which is negative."""
    level = walk[:, 3:] - walk[:, 3:].mean(axis=0)
    level -= np.outer(level @ up, up)
    axis: Floats = np.linalg.eigh(level.T @ level)[1][:, -1]
    return axis if np.mean((level @ axis) ** 3) < 0 else -axis


def from_g_and_degrees(values: Floats) -> Floats:
    return np.hstack([values[:, :3] * GRAVITY, np.radians(values[:, 3:])])


def _rotated(values: Floats, rotation: Floats) -> Floats:
    return np.hstack([values[:, :3] @ rotation.T, values[:, 3:] @ rotation.T])
