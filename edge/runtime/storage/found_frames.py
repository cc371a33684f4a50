"""Keeps the frames that walking has borne out, so that they outlast a restart."""

from collections.abc import Mapping
from pathlib import Path

from edge.calibration import Calibration, SensorCalibration, save_calibration
from edge.core.posture import angle
from edge.runtime.worker import Warn, Worker

_WORTH_WRITING = 0.2  # rad; a frame follows every stride a little, and each write wears the card
_TIMEOUT_S = 1.0


class FoundFrames:
    """With no path, nothing is stored."""

    def __init__(self, path: Path | None, known: Calibration | None, warn: Warn) -> None:
        self._path, self._kept = path, known.sensors if known else {}
        self._writer = Worker("found frames", warn, threads=int(bool(path)))

    def keep(self, frames: Mapping[str, SensorCalibration]) -> None:
        """`frames` must not change afterwards."""
        if (path := self._path) and frames is not self._kept and self._differ(frames):
            self._kept = frames
            self._writer.submit(lambda: _write(path, frames))

    def close(self) -> None:
        self._writer.close(_TIMEOUT_S)

    def _differ(self, frames: Mapping[str, SensorCalibration]) -> bool:
        return frames.keys() != self._kept.keys() or any(
            angle(axis, kept) > _WORTH_WRITING
            for site, frame in frames.items()
            for axis, kept in zip(frame.rotation, self._kept[site].rotation, strict=True)
        )


def _write(path: Path, frames: Mapping[str, SensorCalibration]) -> None:
    if frames:
        save_calibration(path, Calibration(frames))
    else:
        path.unlink(missing_ok=True)
