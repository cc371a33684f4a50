"""The sensors together: the checks that need seconds of samples, or that compare one sensor with another."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf

from edge.body import ANKLES
from edge.core import limits
from edge.core.consistency import NO_BIAS, Consistency
from edge.core.health import Health
from edge.core.interlock import Sensing
from edge.core.posture import is_upright
from edge.core.samples import SampleCheck
from edge.core.walking import is_walking
from edge.core.window import Window

Vectors = Mapping[str, Sequence[float]]
"""By site, in each sensor's own axes."""


class Sensor:
    def __init__(self, site: str, trusted: bool, gyro_bias: Sequence[float] | None) -> None:
        self.check = SampleCheck(trusted)
        self.consistency = Consistency(site in ANKLES)
        self.window: Window | None = None
        """From the last look, if it had been heard since the one before."""
        self.fault: Health | None = None
        """What the windows hold against it."""
        self.earlier_up: Sequence[float] | None = None
        """Its posture a second or two ago."""
        self.repeating_since = inf
        self._gyro_bias, self._bias_due = gyro_bias, inf

    def judge(self, window: Window, walking: bool) -> None:
        self.earlier_up = window.earlier.mean[:3].tolist()
        self._bias_due = min(self._bias_due, window.end + limits.TO_LEARN_BIAS_S)
        bias = self._gyro_bias or (NO_BIAS if window.end > self._bias_due else None)
        self.consistency.judge(window, walking, bias)
        # Stillness alone proves nothing, since a resting leg is as still as a table.
        not_worn = window.later.is_still and (walking or self.fault is Health.NOT_WORN)
        self.fault = Health.NOT_WORN if not_worn else self.consistency.fault


class Sensors:
    """`has_model` says whether the detector can work with a given set of sites."""

    def __init__(
        self,
        sites: Iterable[str],
        has_model: Callable[[Collection[str]], bool],
        trusted: bool = False,
        gyro_biases: Vectors | None = None,
    ) -> None:
        self.each = {site: Sensor(site, trusted, (gyro_biases or {}).get(site)) for site in sites}
        self.walking = False
        self.up_before_fall: Vectors = {}
        """The posture to which the wearer must return before it arms again."""
        self.on_look: Callable[[float], bool] = lambda now: False
        """Called once there are new windows. It returns whether it would like the next ones sooner."""
        self._checks = [sensor.check for sensor in self.each.values()]
        self._has_model = has_model
        self._usable_since = -inf if trusted else inf
        self._next_look = -inf
        self._known: dict[tuple[Health, ...], tuple[bool, str]] = {}

    def note_fall(self) -> None:
        if not self.up_before_fall:
            self.up_before_fall = {site: up for site, each in self.each.items() if (up := each.earlier_up)}

    def assess(self, now: float, moving: bool) -> Sensing:
        """`moving` is whether the detector's gate is open."""
        if now >= self._next_look:
            self._look(now)
        for sensor in self.each.values():
            sensor.check.tick(now, sensor.fault)
            if sensor.check.repeating:
                self._judge_repeats(sensor, now, moving)
            else:
                sensor.repeating_since = inf
        healths = tuple([check.health for check in self._checks])
        usable, trouble = self._known.get(healths) or self._summarise(healths)
        self._usable_since = min(self._usable_since, now) if usable else inf
        gathering = Health.STARTING in healths and now - self._usable_since < limits.GATHERING_S
        return Sensing(
            usable and not gathering, not trouble, bool(self.up_before_fall) and self._down(), trouble
        )

    def _look(self, now: float) -> None:
        sensors = self.each.values()
        for sensor in sensors:
            sensor.window = sensor.check.recent.window(since=sensor.check.garbled_t)
            if sensor.earlier_up is None and any(sensor.check.posture.up):
                sensor.earlier_up = sensor.check.posture.up
        self.walking = any(s.window and is_walking(s.window, site in ANKLES) for site, s in self.each.items())
        for sensor in sensors:
            if sensor.window:
                sensor.judge(sensor.window, self.walking)
        if self.walking:
            self.up_before_fall = {}
        soon = self.on_look(now) or any(
            s.consistency.bad_windows.is_unsettled or not s.window for s in sensors
        )
        self._next_look = now + limits.LOOK_EVERY_S * (1 if soon else 2)

    def _down(self) -> bool:
        checks = ((self.each[site].check, up) for site, up in self.up_before_fall.items())
        return any(check.health is Health.OK and not is_upright(check.posture.up, up) for check, up in checks)

    def _judge_repeats(self, sensor: Sensor, now: float, moving: bool) -> None:
        """Unchanging samples can pass for rest, but not while the rest of the body moves."""
        moving = moving and any(check.health is Health.OK and not check.repeating for check in self._checks)
        if moving:
            sensor.repeating_since = min(sensor.repeating_since, now)
        left_behind = moving and now - sensor.repeating_since > limits.REPEATS_LEFT_BEHIND_S
        if left_behind or sensor.check.health is Health.FROZEN:
            sensor.check.fail(Health.FROZEN, now)

    def _summarise(self, healths: tuple[Health, ...]) -> tuple[bool, str]:
        by_site = dict(zip(self.each, healths, strict=True))
        good = [site for site, health in by_site.items() if health is Health.OK]
        trouble = ", ".join(health.said_of(site) for site, health in by_site.items() if site not in good)
        self._known[healths] = self._has_model(good), trouble
        return self._known[healths]
