"""The columns of the trace format."""

from edge.body import AXES

VERSION = 1
OWN_AXES_VERSION = 2
"""Marks a trace in the sensors' own axes. Earlier releases refuse it, where they would misread it."""
VERSION_COLUMN = "trace_version"
FEET = ("left", "right")
PRESSURE_ZONES = ("toe", "metatarsal", "midfoot", "heel")


def imu_names(site: str) -> list[str]:
    return [f"{site}_{axis}" for axis in AXES]


def pressure_names(foot: str) -> list[str]:
    return [f"{foot}_{zone}" for zone in PRESSURE_ZONES]
