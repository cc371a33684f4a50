"""A clock for tests of real processes. It runs in real time, but waits whenever the machine falls behind.

The device rightly refuses data that comes late, so on the wall clock a busy machine would fail these tests.
"""

import os
import struct
import threading
import time
from contextlib import suppress
from math import inf
from pathlib import Path

from tests.virtual_clock.sitecustomize import VARIABLE, open_shared, read, real_time

_SLACK_S = 0.02  # two samples; a machine that keeps up never stops the clock
_LOOK_FOR_CHILDREN_S = 0.25
_TIMEOUT_S = 120


class VirtualClock:
    """A process shares it if it is started with `environment`."""

    def __init__(self, folder):
        (path := folder / "clock").write_bytes(struct.pack("2d", inf, 0.0))
        search = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment = {VARIABLE: str(path), "PYTHONPATH": os.pathsep.join(search)}
        self._shared, self._children, self._looked = open_shared(path), [], -inf

    def now(self):
        return read(self._shared)

    def let_run_to(self, t):
        """First waits until this test's other threads and processes have done their work."""
        deadline = real_time() + _TIMEOUT_S
        while t < inf and self._is_busy():
            assert real_time() < deadline, "a process never came to rest"
            time.sleep(0.001)
        limit, behind = self._shared
        self._shared[1] = max(behind, real_time() - limit)
        self._shared[0] = max(t + _SLACK_S, self.now())

    def sleep_until(self, t):
        self.let_run_to(t)
        time.sleep(max(0.0, t - self.now()))

    def _is_busy(self):
        if real_time() - self._looked > _LOOK_FOR_CHILDREN_S:
            processes = Path("/proc").glob("[0-9]*")
            self._children = [each for each in processes if _status(each)[1:2] == [str(os.getpid())]]
            self._looked = real_time()
        for process in (*self._children, Path("/proc/self")):
            with suppress(OSError):
                others = {*os.listdir(process / "task")} - {str(threading.get_native_id())}
                if any(_status(process / "task" / thread)[:1] == ["R"] for thread in others):
                    return True
        return False


def _status(task):
    """Its state and its parent, or nothing if it has ended."""
    try:
        return (task / "stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []
