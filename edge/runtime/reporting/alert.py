"""Runs the owner's alert command."""

import json
import os
import signal
import subprocess
from contextlib import suppress

from edge.config.schema import AlertConfig
from edge.errors import SoftfallError
from edge.events import Event
from edge.runtime.tuning import set_priority

_BETTER_STATES = {"degraded": ("armed",), "disarmed": ("armed", "degraded")}


def alert_name(event: Event) -> str:
    """What `[alert] events` calls this event: a change of state goes by the new state."""
    return str(event["state"] if event["event"] == "state" else event["event"])


def is_news(name: str, state_before: str) -> bool:
    """A state counts only as a change for the worse: every start passes through `disarmed`."""
    return state_before in _BETTER_STATES[name] if name in _BETTER_STATES else True


def run_alert(config: AlertConfig, event: Event) -> None:
    """Blocks until the command ends. No shell sees it; the event is on its stdin and in its environment."""
    set_priority(0)  # the command would inherit a real-time priority
    name, program, text = alert_name(event), config.command[0], json.dumps(event)
    try:
        process = subprocess.Popen(
            [argument.replace("{event}", name) for argument in config.command],
            stdin=subprocess.PIPE,
            stdout=2,  # our own stdout carries only events
            env={**os.environ, "SOFTFALL_EVENT": name, "SOFTFALL_EVENT_JSON": text},
            start_new_session=True,
        )
    except OSError as error:
        raise SoftfallError(f"cannot run {program}: {error.strerror}") from error
    with process:
        try:
            process.communicate(f"{text}\n".encode(), config.timeout_s)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise SoftfallError(f"{program} was stopped after {config.timeout_s:g} s") from None
    if process.returncode:
        raise SoftfallError(f"{program} failed with status {process.returncode}")
