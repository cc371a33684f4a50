"""A line in the event log now and then on each sensor's link. It also shows how long the service ran."""

from collections.abc import Mapping

from edge.events import Event
from firmware_bridge.feed import FeedHealth

EVERY_S = 120.0


class LinkRecord:
    def __init__(self, now: float) -> None:
        self._since = now
        self._before: Mapping[str, FeedHealth] = {}

    def is_due(self, now: float) -> bool:
        return now - self._since >= EVERY_S

    def take(self, now: float, feeds: Mapping[str, FeedHealth]) -> Event:
        """Counts since the last one."""
        sensors = {}
        for site, feed in feeds.items():
            before = self._before.get(site)
            sensors[site] = {
                "samples": feed.samples - (before.samples if before else 0),
                "lost": feed.lost - (before.lost if before else 0),
                "battery": feed.battery,
            }
        seconds, self._since, self._before = now - self._since, now, feeds
        return {"event": "sensors", "t": now, "seconds": round(seconds, 3), "sensors": sensors}
