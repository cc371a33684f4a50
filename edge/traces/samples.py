"""One sensor's samples with where they came from, and the checks that make them fit to use."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge.body import AXES, Floats
from edge.errors import SoftfallError
from edge.traces.headings import GRAVITY_ALONE
from edge.traces.pairing import needs_gravity, paired
from edge.traces.plausibility import doubt_units, evident_units, is_too_still
from edge.traces.spool import Spool, Stream
from edge.traces.units import ACCELERATION, DEGREE, ROTATION, SI, Unit

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """Of one quantity."""

    columns: str
    unit: Unit | None
    """None where none is declared."""
    error: Callable[[str], SoftfallError]
    """Adds the file and the place to a cause."""


@dataclass(frozen=True)
class Samples:
    spool: Spool
    time: str
    """Where the times came from, in words."""
    origins: Mapping[str, Origin] = field(default_factory=dict)
    """By quantity, in the order of the spool's columns. Gravity, if last, has been added to acceleration."""
    wrap_s: float | None = None
    """After how long the file's clock starts again."""

    @property
    def is_whole(self) -> bool:
        return self.spool.width == len(AXES)

    def described(self) -> list[str]:
        lines = [self.time]
        for quantity, origin in self.origins.items():
            unit = (
                origin.unit.name
                if origin.unit
                else f"{SI.get(quantity, SI[ACCELERATION]).name} (none is declared)"
            )
            lines.append(f"{quantity} from {origin.columns}, in {unit}")
        return lines

    def scaled(self, scales: Floats) -> "Samples":
        stretches = (Stream(t, values * scales) for t, values in self.spool.stretches())
        return replace(self, spool=Spool(self.spool.width, stretches))


def joined(parts: Sequence[Samples]) -> Samples:
    """A whole sensor from its quantities. Of two parts with one quantity, the first is taken."""
    by_quantity = {quantity: part for part in reversed(parts) for quantity in part.origins}
    if missing := {ACCELERATION, ROTATION} - by_quantity.keys():
        raise next(iter(parts[0].origins.values())).error(f"this sensor has no {missing.pop()}")
    force, spools = by_quantity[ACCELERATION], {name: part.spool for name, part in by_quantity.items()}
    used = [ACCELERATION, ROTATION] + [GRAVITY_ALONE] * needs_gravity(spools)
    spool = paired({quantity: spools[quantity] for quantity in used})
    if len(spool) < 2:
        raise force.origins[ACCELERATION].error(
            "its times do not overlap the gyro's; they must be of one recording"
        )
    time = "; ".join(dict.fromkeys(by_quantity[quantity].time for quantity in used))
    return Samples(spool, time, {name: by_quantity[name].origins[name] for name in used}, force.wrap_s)


def in_true_units(samples: Samples, is_export: bool, may_lack_gravity: bool = False) -> Samples:
    """Takes an export's undeclared units from gravity, and refuses numbers that cannot be in their unit.

    Gentle movement with gravity taken out can look like g, so `may_lack_gravity` leaves that to the user.
    """
    origins, sample = dict(samples.origins), samples.spool.sample()
    undeclared = [is_export and origins[quantity].unit is None for quantity in (ACCELERATION, ROTATION)]
    undeclared[0] &= not may_lack_gravity or GRAVITY_ALONE in origins
    if evident := evident_units(*sample, *undeclared) if any(undeclared) else []:
        scales = dict.fromkeys((ACCELERATION, ROTATION), 1.0) | {
            unit.quantity: unit.scale for unit in evident
        }
        for unit in evident:
            origins[unit.quantity] = replace(origins[unit.quantity], unit=unit)
            cause = f"declares no unit; going by gravity, it is read as {unit.name}"
            doubt = "; raw counts can look alike, and need --units" * (unit.name == "mg")
            _log.warning("%s", origins[unit.quantity].error(cause + doubt))
        if GRAVITY_ALONE in origins:
            origins[GRAVITY_ALONE] = replace(origins[GRAVITY_ALONE], unit=origins[ACCELERATION].unit)
        samples = replace(samples.scaled(np.repeat(list(scales.values()), 3)), origins=origins)
        sample = samples.spool.sample()
    gyro = origins[ROTATION]
    if found := doubt_units(*sample, declared_degrees=gyro.unit is not None and gyro.unit.scale == DEGREE):
        cause = f"{found.finding}; {found.fix}"
        if is_export:
            cause += ", or give edge-ctl import --units" + " g" * found.lacks_gravity
            cause += (
                "; if gravity was taken out, add the file of total acceleration, or that of gravity too"
                * (found.lacks_gravity)
            )
        error = origins[found.quantity].error(cause)
        if found.certain:
            raise error
        _log.warning("%s", error)
    elif is_export and gyro.unit is None and is_too_still(*sample):
        cause = (
            "declares no unit, and the sensor is too still to tell deg/s from rad/s, so it is read as rad/s"
        )
        _log.warning("%s", gyro.error(f"{cause}; edge-ctl import --units deg/s says otherwise"))
    return samples
