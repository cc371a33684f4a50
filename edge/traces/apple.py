"""Apple's devices give acceleration with the opposite sign, which no turning of the axes undoes."""

import csv
import logging
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.files import StrPath
from edge.traces.headings import GRAVITY_ALONE
from edge.traces.samples import Samples

SIGNS = ("usual", "apple")
_CORE_MOTION = re.compile(
    r"rotationRate|gyroRotation|userAcceleration|accelerometerAcceleration", re.IGNORECASE
)
_METADATA = "Metadata.csv"  # as Sensor Logger writes it beside each export
_METADATA_BYTES = 8192
_log = logging.getLogger(__name__)


def with_usual_sign(path: StrPath, samples: Samples, sign: str | None = None) -> Samples:
    """`sign` is one of `SIGNS`, where the user has said which the file has."""
    if sign is None:
        sign, why = _sign_of(Path(path), samples)
        if why:
            _log.warning("%s: %s", os.fspath(path), why)
    if sign == SIGNS[0]:
        return samples
    return replace(samples.scaled(np.repeat([-1.0, 1.0], 3)), time=f"{samples.time}; acceleration negated")


def _sign_of(path: Path, samples: Samples) -> tuple[str, str | None]:
    usual, apple = SIGNS
    negated = "so it has Apple's sign and acceleration is negated; edge-ctl import --sign usual keeps it"
    metadata = _metadata(path.with_name(_METADATA))
    if metadata.get("standardisation") == "true" or metadata.get("platform") == "android":
        return usual, None
    if metadata.get("platform") == "ios":
        return apple, f"{_METADATA} says ios, {negated}"
    if any(_CORE_MOTION.search(origin.columns) for origin in samples.origins.values()):
        return apple, f"its columns have Core Motion's names, {negated}"
    if GRAVITY_ALONE in samples.origins:
        return usual, "if this is from an iPhone, it has Apple's sign; then give edge-ctl import --sign apple"
    return usual, None


def _metadata(path: Path) -> dict[str, str]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            names, values, *_ = csv.reader(file.read(_METADATA_BYTES).lower().splitlines())
    except (OSError, ValueError, csv.Error):
        return {}
    return dict(zip(names, values, strict=False))
