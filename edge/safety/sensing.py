"""The health of all the sensors together, as the interlock needs it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf

from edge.body import ANKLES
from edge.calibration.sides import Sides
from edge.calibration.transform import Calibration
from edge.safety.agreement import Agreement
from edge.safety.health import Health
from edge.safety.interlock import Sensing
from edge.safety.sensor import Sensor
from edge.safety.spikes import Sample
from edge.safety.wearing import judge_wearing
from edge.signal.recent import LOOK_EVERY_S

TAKEN_OFF = "the sensors are taken off"
_LEFT_BEHIND_S = 0.3
_GATHERING_S = 0.25


class Sensors:
    """`has_model` says whether the detector can work with a given set of sites.

    With `auto_calibrate`, `calibration` is only a first guess. `rates` are those asked of the sensors.
    No model minds which way the sensors at `facing_free` face.
    """

    def __init__(
        self,
        sites: Iterable[str],
        has_model: Callable[[Collection[str]], bool],
        trusted: bool = False,
        *,
        calibration: Calibration | None = None,
        auto_calibrate: bool = False,
        facing_free: Collection[str] = (),
        rates: Mapping[str, float] | None = None,
    ) -> None:
        frames, rates = calibration.sensors if calibration else {}, rates or {}
        self._sensors = {
            site: Sensor(
                site,
                frames.get(site),
                finds_frame=auto_calibrate,
                facing_matters=site not in facing_free,
                trusted=trusted,
                rate_hz=rates.get(site, 0.0),
            )
            for site in sites
        }
        self._watches = [sensor.watch for sensor in self._sensors.values()]
        self._sides = Sides() if auto_calibrate and set(ANKLES) <= set(self._sensors) else None
        self.worn_at = {site: site for site in self._sensors}
        """Where each site's sensor really is. It reads the same both ways."""
        self._agreement = Agreement()
        self._has_model = has_model
        self._left_behind_since: dict[str, float] = {}
        self._usable_since = -inf if trusted else inf
        self._next_look = -inf
        self._weaknesses: dict[str, str] = {}
        self._taken_off = False
        self._known: dict[tuple[Health, ...], tuple[bool, bool, str]] = {}

    @property
    def health(self) -> dict[str, Health]:
        return {site: sensor.watch.health for site, sensor in self._sensors.items()}

    @property
    def calibration(self) -> Calibration:
        """The frames in use."""
        return Calibration({site: sensor.frame for site, sensor in self._sensors.items() if sensor.frame})

    def push(
        self, site: str, t: float, values: Sequence[float], now: float
    ) -> tuple[Sequence[float] | None, tuple[Sample, ...]]:
        """Returns it in the body frame, if that is known, and the samples that the detector may now see."""
        sensor = self._sensors[site]
        turned = values if sensor.frame is None else sensor.frame.apply(values)
        samples = sensor.watch.push(t, turned, now)
        if sensor.watch.t == t:
            sensor.recent.push(t, values)
        if sensor.fault:
            return None if sensor.is_lost else turned, ()
        return turned, samples

    def may_fire(self, sites: Iterable[str], now: float) -> bool:
        """`sites` are the detector's."""
        return all(self._sensors[self.worn_at[site]].may_fire(now) for site in sites)

    def assess(self, now: float, moving: bool) -> Sensing:
        """`moving` is whether the detector's gate is open."""
        watches = self._watches
        if now >= self._next_look:
            self._look(now)
        for sensor in self._sensors.values():
            sensor.watch.tick(now, sensor.fault)
        self._fail_those_left_behind(now, moving)
        healths = tuple([watch.health for watch in watches])
        usable, complete, trouble = self._known.get(healths) or self._summarise(healths)
        upright = all(watch.posture.upright for watch in watches if watch.health is Health.OK)
        self._usable_since = min(self._usable_since, now) if usable else inf
        # Sensors that start together pass their trials a few samples apart, which is no reason to degrade.
        gathering = Health.STARTING in healths and now - self._usable_since < _GATHERING_S
        return Sensing(usable and not gathering, complete, upright, trouble)

    def _look(self, now: float) -> None:
        """The checks that need seconds of samples, and every sensor's at the same moment."""
        sensors, walking = self._sensors.values(), False
        for sensor in sensors:  # the belt comes last
            sensor.look(legs_walk=walking)
            walking = walking or _is_walking(sensor)
        a_leg_is_true = any(sensor.strides_true for sensor in sensors)
        for sensor in sensors:
            sensor.judge(walking, a_leg_is_true, now)
        if heard := [sensor.wearing for sensor in sensors if sensor.window]:
            judge_wearing(heard, walking, now)
        for sensor in sensors:
            sensor.conclude()
        if self._sides:
            self._judge_sides(self._sides, now)
        taken_off = all(each.off_since is not None for each in heard) if heard else self._taken_off
        self._agreement.judge({each.site: view for each in sensors if (view := each.view)}, walking, now)
        weaknesses = self._agreement.complaints | {
            each.site: each.weakness for each in sensors if each.weakness
        }
        if (taken_off, weaknesses) != (self._taken_off, self._weaknesses):
            self._taken_off, self._weaknesses, self._known = taken_off, weaknesses, {}
        soon = self._agreement.is_unsettled or any(each.is_unsettled or not each.window for each in sensors)
        self._next_look = now + (LOOK_EVERY_S if soon else 2 * LOOK_EVERY_S)

    def _judge_sides(self, sides: Sides, now: float) -> None:
        ankles = [self._sensors[site] for site in ANKLES]
        if any(each.fault not in (None, Health.CALIBRATING) for each in ankles):
            sides.forget()  # they may be going on anew
        views = [(each.window, each.stride) for each in ankles if each.window and each.stride]
        if len(views) == 2 and sides.see(*views):
            self.worn_at.update(zip(ANKLES, ANKLES[::-1] if sides.swapped else ANKLES, strict=True))
            for each in ankles:
                each.watch.fail(Health.CALIBRATING, now)

    def _fail_those_left_behind(self, now: float, moving: bool) -> None:
        """Unchanging samples can pass for rest, but not while the rest of the body moves."""
        moving = moving and any(w.health is Health.OK and not w.repeating for w in self._watches)
        for site, watch in zip(self._sensors, self._watches, strict=True):
            if not watch.repeating:
                self._left_behind_since.pop(site, None)
            elif watch.health is Health.FROZEN or (
                moving and now - self._left_behind_since.setdefault(site, now) > _LEFT_BEHIND_S
            ):
                watch.fail(Health.FROZEN, now)

    def _summarise(self, healths: tuple[Health, ...]) -> tuple[bool, bool, str]:
        good = [site for site, health in self.health.items() if health is Health.OK]
        troubles = [health.said_of(site) for site, health in self.health.items() if site not in good]
        troubles += [f"{site} {weakness}" for site, weakness in self._weaknesses.items() if site in good]
        trouble = TAKEN_OFF if self._taken_off and not good else ", ".join(troubles)
        summary = self._known[healths] = (self._has_model(good), not trouble, trouble)
        return summary


def _is_walking(sensor: Sensor) -> bool:
    """Still walking at the window's end. A belt's rhythm alone will not do: a bus has one too."""
    if not (sensor.stride and sensor.stride.is_sure and sensor.window):
        return False
    return sensor.window.later.rate > (0.6 if sensor.site in ANKLES else 0.2)
