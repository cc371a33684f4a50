"""The trigger's decision: samples in, decisions out, with no clock and no I/O once it is built."""

from collections.abc import Iterable, Iterator, Sequence
from math import ceil, inf
from typing import NamedTuple

from edge.body import ANKLES, Floats, ordered_sites
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from edge.inference.shipped import shipped_triggers
from edge.inference.trigger import DEFAULT_OPERATING_POINT, Trigger, sites_for, warier_than
from edge.signal.gate import DEFAULT_GATE
from edge.signal.lane import Lane
from edge.signal.resampler import TICK_S
from edge.trace import Trace

MAX_LAG_TICKS = 6
"""How long one site is waited for: more than two late BLE batches, less than a fall's lead."""
WARM_UP_TICKS = 25
"""A site counts only once its tilt has had time to settle."""
_PACE_DOUBT = 0.15  # of a step
_SHUT = (-inf, -inf)

_Choice = tuple[Trigger, tuple[str, ...], list[Lane]]


class Decision(NamedTuple):
    t: float
    """The time of the newest sample used."""
    score: float
    """From 0 to 1; 0 while the gate is shut, when the model does not run."""
    threshold: float
    fire: bool
    """The score has reached the threshold, and the hip agrees if the model asks for that."""
    gate_open: bool
    peak_t: float | None
    """The time of the running peak since the gate opened."""
    sites: tuple[str, ...]
    model: str


class Detector:
    """Decides up to 50 times a second with the best model that the live sites can feed. It does not latch.

    `bundles` are preferred in their order and must all fit `sites`. The shipped triggers follow them as
    fallbacks, unless `fallback` is False. Where the shipped belt model stands in for another, it runs one
    operating point more cautious: it fires on stumbles and stairs far more than any model with ankles.
    """

    def __init__(
        self,
        sites: Iterable[str],
        bundles: Sequence[Bundle] | None = None,
        *,
        operating_point: str = DEFAULT_OPERATING_POINT,
        gate: str = DEFAULT_GATE,
        accelerator: str | None = None,
        fallback: bool = True,
    ) -> None:
        self.sites = ordered_sites(sites)
        chosen = list(bundles or ())
        for bundle in chosen:
            if sites_for(bundle, self.sites) is None:
                needs, has = ", ".join(bundle.sites), ", ".join(self.sites)
                raise SoftfallError(f"model {bundle.name} needs {needs}, but the input has {has}")
        self.models = [Trigger(bundle, operating_point, accelerator) for bundle in chosen]
        for bundle in shipped_triggers() if fallback else ():
            if sites_for(bundle, self.sites):
                point = warier_than(operating_point) if self.models and bundle.sites == ("belt",) else None
                self.models.append(Trigger(bundle, point or operating_point, accelerator))
        if not self.models:
            raise SoftfallError("no model to run: the detector needs at least one site and a model that fits")
        self._gate = gate
        self.reset()

    def reset(self) -> None:
        """Forgets every sample."""
        lean = any(model.reads_lean or model.hip_rule for model in self.models)
        self._lanes = {site: Lane(self._gate, lean) for site in self.sites}
        self._origin: float | None = None
        self._newest_tick = self._decided_tick = -1
        self._live: tuple[str, ...] = ()
        self._choice: _Choice | None = None

    def push(self, site: str, t: float, values: Sequence[float]) -> Decision | None:
        """Takes one body-frame sample. Sites need a common clock, but not common sample times."""
        if self._origin is None:
            self._origin = t
        lane = self._lanes[site]
        if not lane.push(t - self._origin, values):
            return None
        if (newest := self._newest_tick) < lane.tick:
            newest = self._newest_tick = lane.tick
        # Plain loops here and below: each comprehension would be a call of its own.
        live: tuple[str, ...] = ()
        for name, other in self._lanes.items():
            if other.tick >= newest - MAX_LAG_TICKS and other.first_tick <= newest - WARM_UP_TICKS:
                live += (name,)
        if live != self._live:
            self._live, self._choice = live, self._choose(live)
        return None if self._choice is None else self._decide(self._choice, lane, self._origin)

    def next_decision_t(self) -> float:
        """No sample that is measured before this time gives a decision, if the sensors keep their pace."""
        if self._choice is None or self._origin is None:
            return -inf
        model, _, lanes = self._choice
        edge = due = (self._decided_tick + 1) * TICK_S
        for lane in lanes if model.waits else ():
            if lane.t < edge and lane.step < TICK_S:
                due = max(due, lane.t + ceil((edge - lane.t) / lane.step - _PACE_DOUBT) * lane.step)
        return self._origin + due

    def replay(self, trace: Trace) -> Iterator[Decision]:
        """Yields the decisions for a whole trace, from fresh state."""
        self.reset()
        for site, t, values in trace.select(self.sites).samples():
            if decision := self.push(site, t, values):
                yield decision

    def hip_agrees(self, model: Trigger) -> bool:
        """False only where the model asks for the hip's agreement, and a live belt is not going down."""
        return not model.hip_rule or "belt" not in self._live or model.hip_rule.agrees(self._lanes["belt"])

    def _choose(self, live: tuple[str, ...]) -> _Choice | None:
        for model in self.models:
            if sites := model.sites_among(live):
                return model, sites, [self._lanes[site] for site in sites]
        return None

    def _decide(self, choice: _Choice, moved: Lane, origin: float) -> Decision | None:
        model, sites, lanes = choice
        tick = lanes[0].tick
        for lane in lanes:
            tick = lane.tick if lane.tick < tick else tick
        if tick > self._decided_tick:
            self._decided_tick = tick
        # One tick ahead is no news: sensors that are in step take turns at that.
        elif model.waits or moved.tick <= tick + 1 or moved not in lanes:
            return None
        t, peak = -inf, _SHUT
        for lane in lanes:
            t, gate = lane.t if lane.t > t else t, lane.gate
            if gate.is_open and (gate.peak, gate.peak_t) > peak:
                peak = (gate.peak, gate.peak_t)
        t += origin
        if peak is _SHUT:
            return Decision(t, 0.0, model.threshold, False, False, None, sites, model.bundle.name)
        length = model.bundle.window
        windows: list[Floats | None] = [
            lane.window(tick if model.waits else lane.tick, length) for lane in lanes
        ]
        if len(sites) < len(model.bundle.sites):
            windows.insert(int(sites[0] == ANKLES[0]), None)
        score = model.score(windows)
        fire = score >= model.threshold and self.hip_agrees(model)
        return Decision(t, score, model.threshold, fire, True, origin + peak[1], sites, model.bundle.name)
