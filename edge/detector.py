"""The trigger's decision: samples in, decisions out, with no clock and no I/O once it is built."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from edge.body import ANKLES, Floats, ordered_sites
from edge.errors import SoftfallError
from edge.inference.bundle import Bundle
from edge.inference.shipped import shipped_triggers
from edge.inference.trigger import DEFAULT_OPERATING_POINT, Trigger, sites_for
from edge.signal.gate import DEFAULT_GATE
from edge.signal.lane import Lane
from edge.traces.trace import Trace

MAX_LAG_TICKS = 6
"""How long one site is waited for: more than two late BLE batches, less than a fall's lead."""
WARM_UP_TICKS = 25
"""A site counts only once its tilt has had time to settle."""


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
    fallbacks, unless `fallback` is False.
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
        if fallback:
            chosen += [bundle for bundle in shipped_triggers() if sites_for(bundle, self.sites)]
        if not chosen:
            raise SoftfallError("no model to run: the detector needs at least one site and a model that fits")
        self.models = [Trigger(bundle, operating_point, accelerator) for bundle in chosen]
        self._gate = gate
        self._choices: dict[tuple[str, ...], tuple[Trigger, tuple[str, ...]] | None] = {}
        self.reset()

    def reset(self) -> None:
        """Forgets every sample."""
        lean = any(model.reads_lean or model.hip_rule for model in self.models)
        self._lanes = {site: Lane(self._gate, lean) for site in self.sites}
        self._origin: float | None = None
        self._newest_tick = self._decided_tick = -1
        self._live: tuple[str, ...] = ()

    def push(self, site: str, t: float, values: Sequence[float]) -> Decision | None:
        """Takes one body-frame sample. Sites need a common clock, but not common sample times."""
        if self._origin is None:
            self._origin = t
        lane = self._lanes[site]
        if not lane.push(t - self._origin, values):
            return None
        newest = self._newest_tick = max(self._newest_tick, lane.tick)
        live = self._live = tuple(
            name
            for name, other in self._lanes.items()
            if other.tick >= newest - MAX_LAG_TICKS and other.first_tick <= newest - WARM_UP_TICKS
        )
        choice = self._choices.get(live) or self._choose(live)
        return None if choice is None else self._decide(*choice, lane, self._origin)

    def replay(self, trace: Trace) -> Iterator[Decision]:
        """Yields the decisions for a whole trace, from fresh state."""
        self.reset()
        for site, t, values in trace.select(self.sites).samples():
            if decision := self.push(site, t, values):
                yield decision

    def hip_agrees(self, model: Trigger) -> bool:
        """False only where the model asks for the hip's agreement, and a live belt is not going down."""
        return not model.hip_rule or "belt" not in self._live or model.hip_rule.agrees(self._lanes["belt"])

    def _choose(self, live: tuple[str, ...]) -> tuple[Trigger, tuple[str, ...]] | None:
        fitting = ((model, sites) for model in self.models if (sites := model.sites_among(live)))
        choice = self._choices[live] = next(fitting, None)
        return choice

    def _decide(self, model: Trigger, sites: tuple[str, ...], moved: Lane, origin: float) -> Decision | None:
        lanes = [self._lanes[site] for site in sites]
        tick = min([lane.tick for lane in lanes])
        # One tick ahead is no news: sensors that are in step take turns at that.
        if tick <= self._decided_tick and (model.waits or moved.tick <= tick + 1 or moved not in lanes):
            return None
        self._decided_tick = max(tick, self._decided_tick)
        t = origin + max([lane.t for lane in lanes])
        peaks = [(lane.gate.peak, lane.gate.peak_t) for lane in lanes if lane.gate.is_open]
        if not peaks:
            return Decision(t, 0.0, model.threshold, False, False, None, sites, model.bundle.name)
        length = model.bundle.window
        windows: list[Floats | None] = [
            lane.window(tick if model.waits else lane.tick, length) for lane in lanes
        ]
        if len(sites) < len(model.bundle.sites):
            windows.insert(int(sites[0] == ANKLES[0]), None)
        score = model.score(windows)
        fire = score >= model.threshold and self.hip_agrees(model)
        return Decision(
            t, score, model.threshold, fire, True, origin + max(peaks)[1], sites, model.bundle.name
        )
