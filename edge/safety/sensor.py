"""All that is known of one sensor: its frame, its health, and the windows that speak to both."""

import math
from collections import deque

import numpy as np

from edge.body import ANKLES
from edge.calibration.finder import FrameFinder
from edge.calibration.gait import angle_between
from edge.calibration.mounting import Mounting, MountingMonitor
from edge.calibration.stride import Stride, stride_in
from edge.calibration.transform import SensorCalibration
from edge.safety.agreement import View
from edge.safety.consistency import Consistency, has_died, is_railed
from edge.safety.health import Health, SensorWatch
from edge.safety.wearing import Wearing
from edge.signal.recent import Recent, Window

_UPRIGHT = math.radians(45)
_THIN_SHARE = 0.4
_THIN_HZ = 45.0
_LOOKS_AT_WAITS, _WAITING_SHARE = 3, 0.7
_TRUE_STEP_S = (0.004, 0.0125)  # 80 to 250 Hz; closer samples were stamped in a batch
_TO_LEARN_BIAS_S = 8.0  # how long an uncalibrated gyro is given to come to rest
_BROKEN_STRIDE_S = 3.0
_PUT_ON_ANEW_S = 600.0
_BODY_FRAME = SensorCalibration()


class Sensor:
    """`frame` None takes samples as given. With `finds_frame` it is only a guess, and strides decide."""

    def __init__(
        self,
        site: str,
        frame: SensorCalibration | None,
        *,
        finds_frame: bool,
        facing_matters: bool,
        trusted: bool,
        rate_hz: float,
    ) -> None:
        self.site = site
        self.watch = SensorWatch(trusted)
        self.recent = Recent()
        self.wearing = Wearing()
        self.frame = None if finds_frame else frame
        self.fault: Health | None = Health.CALIBRATING if finds_frame else None
        """What the windows hold against it."""
        self.weakness = ""
        """What is wrong with its link, though it is good enough to go on with."""
        self.window: Window | None = None
        self.stride: Stride | None = None
        self._finder = FrameFinder(site, frame) if finds_frame else None
        self._facing_matters = facing_matters
        self._mounting = MountingMonitor(site, facing_matters)
        self._consistency = Consistency(site in ANKLES)
        self._first_judged = math.inf
        self._strode_t = -math.inf
        self._full_rate_hz = rate_hz
        self._waits: deque[tuple[float, float]] = deque(maxlen=_LOOKS_AT_WAITS)

    @property
    def is_lost(self) -> bool:
        """Its samples are in no known frame."""
        return self._finder is not None and self._finder.frame is None

    @property
    def is_unsettled(self) -> bool:
        suspicions = (self._mounting.suspicion, self._consistency.suspicion)
        # A window that is half before a fault and half after it shows no stride.
        broke_stride = self.window is not None and 0 < self.window.end - self._strode_t < _BROKEN_STRIDE_S
        on_the_spot = self.stride is not None and not self.stride.travels
        return self.is_lost or broke_stride or on_the_spot or any(each.is_unsettled for each in suspicions)

    @property
    def view(self) -> View | None:
        """None unless it is in use and has a new window."""
        if self.window is None or self.fault:
            return None
        return View(self.window, self.stride, self._consistency.turning)

    @property
    def strides_true(self) -> bool:
        """It is a leg, and its strides fit its frame."""
        if self.stride is None or self.is_lost or self.site not in ANKLES:
            return False
        return self._mounting.fits(self.stride, self.frame or _BODY_FRAME)

    def may_fire(self, now: float) -> bool:
        return (
            self.watch.may_fire(now) and not is_railed(*self.recent.last_two()) and not has_died(self.recent)
        )

    def look(self, legs_walk: bool) -> None:
        """Cuts a window. Once every sensor has, `judge` them."""
        self.window = window = self.recent.window(since=self.watch.garbled_t)
        self.stride = stride_in(window, self.site, legs_walk) if window else None
        if window and self.site in ANKLES and self.stride and self.stride.is_sure:
            self._strode_t = window.end

    def judge(self, walking: bool, a_leg_is_true: bool, now: float) -> None:
        window, frame = self.window, self.frame or _BODY_FRAME
        if window is None:
            return
        late = "sends its samples in bursts, too far apart" if self._is_late(now) else ""
        self.weakness = "is losing most of its samples" if self._is_thin(window) else late
        self._first_judged = min(self._first_judged, now)
        knows_bias = self.frame or (not self.is_lost and now - self._first_judged > _TO_LEARN_BIAS_S)
        self._consistency.judge(window, walking, frame.gyro_bias if knows_bias else None)
        if not self.is_lost:
            # Two legs tell one story: if the other strides true, as up stairs, this one should too.
            vouched = a_leg_is_true and self.site in ANKLES
            self._mounting.judge(window, _as_plain(self.stride, vouched), frame)
        upright = self.is_lost or angle_between(window.later.mean[:3], frame.rotation[2]) < _UPRIGHT
        self.wearing.see(window.end, window.later, upright, self.stride is not None)
        if self._finder and not self._consistency.fault:
            self._find_frame(self._finder, window, walking, now)

    def conclude(self) -> None:
        mounting = self._mounting.suspected
        if self.wearing.off_since is not None:
            self.fault = Health.NOT_WORN
        elif fault := self._consistency.fault:
            self.fault = fault
        elif self.is_lost:
            self.fault = Health.CALIBRATING
        else:
            self.fault = None if mounting is Mounting.OK else Health(mounting.value)

    def _find_frame(self, finder: FrameFinder, window: Window, walking: bool, now: float) -> None:
        off_since = self.wearing.off_since
        if finder.frame and off_since is not None and now - off_since > _PUT_ON_ANEW_S:
            finder.doubt()
        # A weak leg's strides may never be plain, but the other sensors can vouch for them.
        stride = _as_plain(self.stride, walking)
        if finder.see(window, stride, contradicted=self._mounting.suspected is not Mounting.OK):
            self._mounting = MountingMonitor(self.site, self._facing_matters)
            self.watch.fail(Health.CALIBRATING, now)  # the detector must forget the old frame's samples
        self.frame = finder.frame

    def _is_late(self, now: float) -> bool:
        """As when a sensor has asked for a long connection interval, which the kernel grants in silence."""
        self._waits.append((now, self.watch.waited_s))
        since, before = self._waits[0]
        return len(self._waits) == _LOOKS_AT_WAITS and self.watch.waited_s - before > _WAITING_SHARE * (
            now - since
        )

    def _is_thin(self, window: Window) -> bool:
        rate_hz = len(window.samples) / window.seconds
        self._full_rate_hz = full = max(self._full_rate_hz, rate_hz)
        if rate_hz < _THIN_HZ:
            # It may never have been heard in full. Its shortest steps still show its true rate.
            short = float(np.sort(np.diff(window.samples[:, 0]))[len(window.samples) // 7])
            full = max(full, 1 / short) if _TRUE_STEP_S[0] < short < _TRUE_STEP_S[1] else full
        return rate_hz < _THIN_SHARE * full


def _as_plain(stride: Stride | None, vouched: bool) -> Stride | None:
    return stride._replace(plain=True) if stride and vouched else stride
