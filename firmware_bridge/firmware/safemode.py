"""Runs after a hard fault, a brown-out or a watchdog reset. Without it the node would wait for its button."""

import time

import microcontroller
import supervisor

# A cell that has sagged needs time to recover, and a lasting fault must not become a tight loop.
time.sleep(30 if supervisor.runtime.safe_mode_reason == supervisor.SafeModeReason.BROWNOUT else 1)
microcontroller.reset()
