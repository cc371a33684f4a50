"""Keeps the read-only web page supplied with news."""

from collections.abc import Mapping, Sequence

from edge.config.schema import StatusConfig
from edge.detector import Decision
from edge.events import Event, describe
from edge.protection.protector import Protector
from edge.trace import Row
from edge.web.status import SensorStatus, Snapshot, StatusServer
from firmware_bridge.feed import FeedHealth


class StatusPage:
    def __init__(self, config: StatusConfig) -> None:
        self._server = StatusServer(config.host, config.port)
        self.url = self._server.url
        self._scores: list[tuple[float, float]] = []

    def add_decision(self, decision: Decision) -> None:
        self._scores.append((decision.t, decision.score))

    def add_event(self, event: Event) -> None:
        self._server.add_event(describe({key: value for key, value in event.items() if key != "t"}))

    def update(
        self, now: float, protector: Protector, feeds: Mapping[str, FeedHealth], rows: Sequence[Row]
    ) -> None:
        sensors = {site: SensorStatus(health) for site, health in protector.health.items()}
        for site, feed in feeds.items():
            sensors[site] = SensorStatus(sensors[site].health, feed.rate, feed.loss, feed.age, feed.battery)
        snapshot = Snapshot(
            now, protector.state, protector.reason, not protector.lines.real, sensors, rows, self._scores
        )
        if decision := protector.decision:
            snapshot = snapshot._replace(threshold=decision.threshold, model=decision.model)
        self._scores = []
        self._server.publish(snapshot)

    def close(self) -> None:
        self._server.close()
