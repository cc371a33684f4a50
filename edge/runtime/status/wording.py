"""The device's state and events in a carer's words, for the page, `edge-ctl status` and alerts."""

import re
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from math import ceil
from typing import Any, NamedTuple

from edge.core.interlock import BROKEN_LOOP, CAN_FIRE, FLAT_BATTERY, STILL_DOWN
from edge.core.refusals import Refusal
from edge.events import CANNOT_STORE, PAUSED, Event

NOT_PROTECTED = "Not protected"
_DRY_RUN = "This is a trial: falls are noticed and reported, but no airbag will inflate."
_CHECK_SENSORS = "Check that each sensor is charged, switched on and strapped on firmly."
_SITE = re.compile(r"\b(left_ankle|right_ankle|belt) ")
_BY_REASON = {
    Refusal.NOT_PERMITTED: ("It has been disarmed.", "To protect the wearer again, run edge-ctl arm."),
    Refusal.SWITCHED_OFF: ("The key is turned to safe.", "Turn the key on once the belt is worn."),
    STILL_DOWN: (
        "The wearer has not got up since it fired.",
        "Go to them. If they are up, run edge-ctl reset.",
    ),
    CANNOT_STORE: ("The memory card cannot be written to.", "Run edge-ctl doctor. It may need a new card."),
    FLAT_BATTERY: (
        "The airbag's battery is flat.",
        "Turn the key to safe, and charge or replace that battery.",
    ),
    BROKEN_LOOP: (
        "The airbag is unplugged or spent, or its circuit has a fault.",
        "Turn the key to safe. Check the cartridge and its plug. If they are sound, do not use it.",
    ),
    "starting": ("It is starting.", "Wait a few seconds."),
    "stopped": ("The program is not running.", "Start it with: sudo systemctl start softfall"),
}
_VERDICTS = {
    None: "It is not known yet whether it was a fall.",
    "fall_confirmed": "It was a fall.",
    "possible_fall": "It may have been a fall.",
    "near_fall": "It does not seem to have been a fall, but ask the wearer.",
}
_WEARER = {None: "", "down": "The wearer has not been seen to get up.", "up": "The wearer has got up."}
_ALERTS = {
    "fire": ("Possible fall", "The device saw a fall begin, and fired. Check on the wearer."),
    "fall_confirmed": ("Fall confirmed", "The wearer has fallen. Check on them now."),
    "possible_fall": ("Possible fall", "The wearer may have fallen. Check on them now."),
    "still_down": ("Still down after a fall", "The wearer has not been seen to get up. Go to them now."),
    "near_fall": ("Probably not a fall", "The wearer seems to have stayed on their feet."),
    "near_miss": ("Near miss", "The wearer may have stumbled."),
    "battery_low": ("Battery low", "The {site} sensor has {battery:.0f}% left. Charge it."),
    "protection_back": ("Protected again", "The device is watching for falls again."),
    "test": ("Test alert", "This is only a test. Alerts reach you here."),
}


class Words(NamedTuple):
    headline: str
    why: str
    todo: str
    tone: str
    """`good`, `trial`, `warn` or `bad`. Only a real pin with every sensor sound is `good`."""


@lru_cache(maxsize=8)
def state_words(state: str, reason: str, dry_run: bool, pause_left_s: float | None = None) -> Words:
    trouble = _SITE.sub(lambda site: f"the {site[1].replace('_', ' ')} sensor ", reason)
    trouble = f"{trouble[:1].upper()}{trouble[1:]}.".replace("is silent", "is not being heard")
    if state in CAN_FIRE:
        headline, trial = ("Protected (dry run)", _DRY_RUN) if dry_run else ("Protected", "")
        if state == "armed":
            return Words(headline, trial or "Every sensor is working.", "", "trial" if dry_run else "good")
        return Words(headline, f"{trouble} It may miss more falls. {trial}".strip(), _CHECK_SENSORS, "warn")
    if state == "fired" and dry_run:
        why, todo = (
            "It stops after a fire. In this trial no airbag inflated.",
            "Check on the wearer, then run edge-ctl reset.",
        )
    elif state == "fired":
        why = "The airbag has fired."
        todo = (
            "Check on the wearer first. Turn the key to safe, replace the cartridge, then run edge-ctl reset."
        )
    elif state == "fault":
        why, todo = f"The device has a fault: {reason}.", "Turn the key to safe, then run edge-ctl doctor."
    elif reason == PAUSED:
        left = f" for another {ceil(pause_left_s / 60)} min" if pause_left_s else ""
        why, todo = f"It is paused{left}.", "It goes on by itself. To end the pause now, run edge-ctl arm."
    else:
        why, todo = _BY_REASON.get(reason, (trouble, _CHECK_SENSORS))
    return Words(NOT_PROTECTED, why, todo, "bad")


def fall_words(fall: Mapping[str, Any]) -> tuple[str, str]:
    """What happened, to be followed by its time; and what is known of it."""
    known = f"{_VERDICTS.get(fall['verdict'], '')} {_WEARER.get(fall['wearer'], '')}"
    return "It fired" if fall["fired"] else "A fall that did not fire", known.strip()


def alert_words(name: str, event: Event) -> tuple[str, str]:
    """A title and a body. An alert may arrive hours late, so the body says when the event was."""
    if name in _ALERTS:
        title, body = _ALERTS[name]
        body = body.format_map(event).replace("_", " ")
    else:
        words = state_words(event["state"], event["reason"], event.get("dry_run", False))
        title, body = words.headline, f"{words.why} {words.todo}"
    then = datetime.fromisoformat(event.get("event_time") or event["time"]).astimezone()
    doubt = "" if event.get("clock_set", True) else ", by a clock that has not been set"
    trial = " No airbag inflated, as this is a dry run." * (name == "fire" and event.get("dry_run", False))
    return f"softfall: {title}", f"{body}{trial} Time: {then:%Y-%m-%d %H:%M:%S %Z}{doubt}. Event: {name}."
