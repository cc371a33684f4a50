"""Keeps the scheduler, other threads, first calls and the garbage collector from delaying a sample."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from edge.core.detector import Detector
from edge.runtime.protector import Protector
from edge.simulation.wearer import simulate

# Python lets a busy thread keep the interpreter for 5 ms by default.
_SWITCH_INTERVAL_S = 0.0002
_COLLECT_EVERY_S = 5.0
_COLLECT_AT_LATEST_S = 30.0


def set_priority(priority: int) -> bool:
    """Sets this thread's real-time priority, 0 for none; threads that it then starts inherit it."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority))
    except (OSError, AttributeError):  # not allowed, or not Linux
        return False
    return True


def warm_up(detector: Detector) -> None:
    """Code is read from the card when it first runs, which must not be at the wearer's first strides."""
    walk = simulate([("walk", 4)], detector.sites, rate=20).trace
    list(Protector(detector, auto_calibrate=True).replay(walk))


@contextmanager
def rare_collections() -> Iterator[None]:
    """For a replay: samples make no cycles, so looking for some is wasted time."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class GarbageCollector:
    """Collects garbage between samples, and by preference while the wearer is still."""

    def __init__(self, now: float) -> None:
        self._collected = now
        self._switch_interval = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        gc.disable()
        self.settle()

    def settle(self) -> None:
        """Exempts all that exists by now, which leaves later collections little to look through."""
        gc.freeze()

    def tick(self, now: float, moving: bool) -> None:
        if now - self._collected > (_COLLECT_AT_LATEST_S if moving else _COLLECT_EVERY_S):
            self._collected = now
            gc.collect()

    def close(self) -> None:
        gc.unfreeze()
        gc.enable()
        sys.setswitchinterval(self._switch_interval)
