"""Follows each sensor's body frame, for stored traces and for the triggers that read it.

The shipped triggers need none. Whenever an older bundle's frame is missing or in doubt, they decide.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from edge.body import ANKLES
from edge.calibration.finder import FrameFinder
from edge.calibration.mounting import Mounting, MountingMonitor
from edge.calibration.sides import Sides
from edge.calibration.stride import Stride
from edge.calibration.transform import Calibration, SensorCalibration
from edge.core.health import Health
from edge.core.limits import QUARANTINE_S
from edge.core.posture import is_upright
from edge.core.sensors import Sensor
from edge.core.signal.channels import VECTOR_CHANNELS
from edge.core.trigger import Trigger, channels_by_site
from edge.runtime.monitoring.facing import Facing
from edge.samples import Row

NOT_FOUND = "needs a few strides of walking to find its mounting"
NOT_UPRIGHT = "has not been upright yet"
_PUT_ON_ANEW_S = 600.0  # after so long a stillness, the sensors may have been off
_AS_GIVEN = SensorCalibration()
_OTHER_LEG = dict(zip(ANKLES, ANKLES[::-1], strict=True))


class BodyFrame(NamedTuple):
    """What is known at one moment of how the sensors sit."""

    calibration: Calibration
    legs_swapped: bool = False
    complete: bool = True
    """False while some sensor's samples are in no known frame, and so stay in its own axes."""
    changes: int = 0
    """How often a frame has been found, replaced or dropped."""

    def turned(self, rows: Iterable[Row]) -> list[Row]:
        apply, sites = self.calibration.apply, _OTHER_LEG if self.legs_swapped else {}
        return [(sites.get(site, site), t, apply(site, values)) for site, t, values in rows]


class _Site:
    def __init__(self, site: str, frame: SensorCalibration | None, finds: bool, facing_matters: bool) -> None:
        self.finder = FrameFinder(site, frame) if finds else None
        self.frame = None if finds else frame or _AS_GIVEN
        self.facing = Facing(frame or self.frame)
        self.mounting = MountingMonitor(site, facing_matters)
        self.seen_upright = False
        self.new_until = -inf

    @property
    def doubt(self) -> str:
        if self.frame is None:
            return NOT_FOUND
        if (mounting := self.mounting.suspected) is not Mounting.OK:
            return f"is {mounting.value}"
        return "" if self.seen_upright else NOT_UPRIGHT


class FrameTracker:
    """With `finds`, `calibration` is only a first guess, and strides decide. `trusted` begins upright."""

    def __init__(
        self,
        sensors: Mapping[str, Sensor],
        models: Collection[Trigger],
        calibration: Calibration | None,
        finds: bool,
        trusted: bool,
    ) -> None:
        framed = [model.bundle for model in models if model.needs_frame]
        self.is_needed = bool(framed)
        """Some model reads the frames."""
        facing = {
            site
            for bundle in framed
            for site, names in zip(bundle.sites, channels_by_site(bundle), strict=True)
            if not set(names).isdisjoint(VECTOR_CHANNELS)
        }
        stored = calibration.sensors if calibration else {}
        self._sensors, self._finds = sensors, finds
        self._sites = {
            site: _Site(site, stored.get(site), finds, site in ANKLES or site in facing) for site in sensors
        }
        for own in self._sites.values():
            own.seen_upright = trusted
        self._sides = Sides()
        self._changes = 0
        self._offered: dict[str, SensorCalibration] = {}
        self.sure = self._sure_frames()
        """Those that the shipped triggers may read. It is replaced, and never changed."""

    @property
    def body_frame(self) -> BodyFrame:
        known = {site: own.frame for site, own in self._sites.items() if own.frame}
        given = {site: frame for site, frame in known.items() if frame is not _AS_GIVEN}
        return BodyFrame(
            Calibration(given), self._sides.swapped, len(known) == len(self._sites), self._changes
        )

    @property
    def legs_swapped(self) -> bool:
        return self._sides.swapped

    def to_body(self, site: str, values: Sequence[float]) -> Sequence[float] | None:
        frame = self._offered.get(site)
        return frame.apply(values) if frame else None

    def doubts(self, now: float) -> dict[str, str]:
        """Decides which frames `to_body` offers from now on, and says what is wrong with the others."""
        doubts, self._offered = {}, {}
        for site, own in self._sites.items():
            check = self._sensors[site].check
            if check.health not in (Health.OK, Health.STARTING):
                own.seen_upright = False
            elif own.frame and not own.seen_upright:
                own.seen_upright = is_upright(check.posture.up, own.frame.rotation[2])
            if own.frame and not own.doubt and now >= own.new_until:
                self._offered[site] = own.frame
            else:
                doubts[site] = own.doubt or NOT_FOUND
        return doubts

    def look(self, strides: Mapping[str, Stride | None], walking: bool, still_s: float, now: float) -> bool:
        """Takes each sensor's stride in its newest window. Returns whether to look again sooner."""
        if any(strides.values()):
            for site, own in self._sites.items():
                if stride := strides[site]:
                    own.facing.see(stride.left, own.finder.frame if own.finder else None)
            self.sure = self._sure_frames()
        if not (self._finds or self.is_needed):
            return False
        # Two legs tell one story: if one strides true, as up stairs, the other should too.
        a_leg_is_true = any(
            site in ANKLES
            and own.frame
            and (stride := strides[site])
            and own.mounting.fits(stride, own.frame)
            for site, own in self._sites.items()
        )
        for site, own in self._sites.items():
            sensor, stride = self._sensors[site], strides[site]
            if sensor.window and own.frame:
                own.mounting.judge(
                    sensor.window, _as_plain(stride, a_leg_is_true and site in ANKLES), own.frame
                )
            if sensor.window and own.finder and not sensor.consistency.fault:
                if own.frame and self.is_needed and still_s > _PUT_ON_ANEW_S:
                    own.finder.doubt()
                    self._sides.forget()
                # A weak leg's strides may never be plain, but the other sensors can vouch for them.
                contradicted = own.mounting.suspected is not Mounting.OK
                is_new = own.finder.see(sensor.window, _as_plain(stride, walking), contradicted)
                if is_new or (own.frame and not own.finder.frame):
                    own.mounting.forget()
                    own.new_until = now + QUARANTINE_S  # the detector must forget the old frame's samples
                    self._changes += 1
                own.frame = own.finder.frame
        if self._finds:
            self._judge_sides(strides)
        return any(
            own.mounting.bad_windows.is_unsettled or (strides[site] and not own.frame)
            for site, own in self._sites.items()
        )

    def _sure_frames(self) -> dict[str, SensorCalibration]:
        return {site: own.facing.frame for site, own in self._sites.items() if own.facing.frame}

    def _judge_sides(self, strides: Mapping[str, Stride | None]) -> None:
        ankles = [site for site in ANKLES if site in self._sites]
        if any(
            self._sensors[s].fault or self._sites[s].mounting.suspected is not Mounting.OK for s in ankles
        ):
            self._sides.forget()  # they may be going on anew
        views = [
            (window, stride) for s in ankles if (window := self._sensors[s].window) and (stride := strides[s])
        ]
        if len(views) == 2 and self._sides.see(*views):
            self._changes += 1


def _as_plain(stride: Stride | None, vouched: bool) -> Stride | None:
    return stride._replace(plain=True) if stride and vouched else stride
