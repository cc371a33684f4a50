"""The calibration file: versioned JSON, described in docs/formats.md."""

import json
from dataclasses import asdict

import numpy as np

from edge.body import SITES, Floats
from edge.calibration.transform import MAX_GYRO_BIAS, Calibration, SensorCalibration
from edge.files import FileError, StrPath, read_text, write_atomic

FORMAT = "softfall-calibration"
VERSION = 1
_MAX_BYTES = 100_000
_REDO = "run 'edge-ctl calibrate' again"


def save_calibration(path: StrPath, calibration: Calibration) -> None:
    sites = {site: asdict(calibration.sensors[site]) for site in calibration.sites}
    document = {"format": FORMAT, "version": VERSION, "sites": sites}
    write_atomic(path, json.dumps(document, indent=2) + "\n")


def load_calibration(path: StrPath) -> Calibration:
    try:
        document = json.loads(read_text(path, _MAX_BYTES))
    except json.JSONDecodeError as error:
        cause = f"is not JSON ({error.msg}); {_REDO}"
        raise FileError(path, cause, f"line {error.lineno}") from error
    except (RecursionError, ValueError) as error:
        raise FileError(path, f"is not a calibration; {_REDO}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(path, f'is not a calibration: "format" is not "{FORMAT}"')
    version, sites = document.get("version"), document.get("sites")
    if isinstance(version, int) and version > VERSION:
        raise FileError(path, f"has version {version}; this softfall reads {VERSION}: upgrade it")
    if version != VERSION or not isinstance(sites, dict) or not sites:
        raise FileError(path, f'needs "version": {VERSION} and at least one site; {_REDO}')
    sensors = {}
    for site, entry in sites.items():
        if site not in SITES:
            raise FileError(path, f"unknown site {site!r}; the sites are {', '.join(SITES)}")
        try:
            sensors[site] = _sensor(entry)
        except ValueError as error:
            raise FileError(path, f"{error}; {_REDO}", site) from error
    return Calibration(sensors)


def _sensor(entry: object) -> SensorCalibration:
    if not isinstance(entry, dict):
        raise ValueError('needs "rotation" and "gyro_bias"')
    rotation = _numbers(entry.get("rotation"), "rotation", (3, 3), 1.001)
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=0.01) or np.linalg.det(rotation) < 0:
        raise ValueError('"rotation" stretches or mirrors the axes')
    bias = _numbers(entry.get("gyro_bias"), "gyro_bias", (3,), MAX_GYRO_BIAS)
    sensor = entry.get("sensor")
    if not isinstance(sensor, str | None):
        raise ValueError('"sensor" must be text')
    x, y, z = map(tuple, rotation.tolist())
    return SensorCalibration((x, y, z), tuple(bias.tolist()), sensor)


def _numbers(value: object, key: str, shape: tuple[int, ...], limit: float) -> Floats:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.shape != shape or not np.all(np.abs(numbers) <= limit):
        size = " by ".join(map(str, shape))
        raise ValueError(f'"{key}" must be {size} numbers within ±{limit:.0f}')
    return numbers
