"""The demo: a simulated wearer, sent as WitMotion bytes through the real decoder and the shipped model."""

from collections import deque
from collections.abc import Iterator

from edge.body import ANKLES
from edge.events import Event, counted_from
from edge.runtime.playback import Delivery, Player
from edge.runtime.reporting.console import Console
from edge.samples import Trace
from edge.simulation.wearer import DEMO, simulate
from firmware_bridge.feed import SensorFeed
from firmware_bridge.protocols.witmotion import encode_motion

_RATE_HZ = 100
_NAME = "demo"


def run_demo(player: Player, console: Console) -> None:
    simulation = simulate(DEMO, ANKLES, rate=_RATE_HZ)
    impact_t = simulation.impact_t
    assert impact_t is not None
    story: deque[Event] = deque({"event": "activity", "t": t, "activity": a} for t, a in simulation.phases)
    story.append({"event": "impact", "t": impact_t})
    fires: list[float] = []

    def show(event: Event) -> None:
        console.show(counted_from(0.0, event) | {"trace": _NAME, "simulated": True})

    def tell_until(t: float) -> None:
        while story and story[0]["t"] <= t:
            show(story.popleft())

    def observe(event: Event) -> None:
        tell_until(event.get("t", 0.0))
        show(event)
        if event["event"] == "fire":
            fires.append(event["t"])

    def narrated() -> Iterator[Delivery]:
        for delivery in _through_the_decoder(simulation.trace):
            yield delivery
            tell_until(delivery[3] - 0.1)  # behind the player, which reports in batches

    player.play(ANKLES, narrated(), observe, start_armed=False)
    lead_ms = round((impact_t - fires[0]) * 1000) if fires else None
    show({"event": "demo", "impact_t": round(impact_t, 6), "lead_ms": lead_ms, "summary": _summary(lead_ms)})


def _through_the_decoder(trace: Trace) -> Iterator[Delivery]:
    feeds = {site: SensorFeed("witmotion", _RATE_HZ) for site in trace.sites}
    for site, now, values in trace.samples():
        for sample in feeds[site].receive(encode_motion(values), now):
            yield site, sample.t, sample.values, now


def _summary(lead_ms: int | None) -> str:
    if lead_ms is None:
        outcome = "The bag did not fire."
    else:
        when = f"{lead_ms} ms before" if lead_ms >= 0 else f"{-lead_ms} ms after"
        outcome = f"Lead time: the dry-run pin fired {when} impact."
    return f"{outcome} The wearer is simulated, so this says nothing about accuracy."
