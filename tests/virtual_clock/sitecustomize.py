"""Puts a process's `time.monotonic` on the test's clock. Python loads this at its start, from PYTHONPATH."""

import mmap
import os
import time

VARIABLE = "SOFTFALL_TEST_CLOCK"
real_time = time.monotonic


def open_shared(path):
    """Two numbers: the time that the clock may not pass, and how far it is behind the real one."""
    with open(path, "r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


def read(shared):
    limit, behind = shared[0], shared[1]
    return min(real_time() - behind, limit)


if __name__ == "sitecustomize" and VARIABLE in os.environ:
    _shared = open_shared(os.environ[VARIABLE])
    time.monotonic = lambda: read(_shared)
