"""Spreads trials over processes, and shows progress."""

import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from typing import TypeVar

Task = TypeVar("Task")
Done = TypeVar("Done")

_PROGRESS_EVERY_S = 5.0


def spread(run: Callable[[Task], Done], tasks: Sequence[Task], jobs: int, what: str) -> list[Done]:
    """Processes, because threads would delay each other's timestamps; spawned, because LiteRT is loaded."""
    done, shown = [], time.monotonic()
    with ExitStack() as stack:
        pool = None if jobs == 1 else stack.enter_context(ProcessPoolExecutor(jobs, get_context("spawn")))
        for result in pool.map(run, tasks) if pool else map(run, tasks):
            done.append(result)
            if time.monotonic() - shown > _PROGRESS_EVERY_S:
                shown = time.monotonic()
                print(f"{len(done)} of {len(tasks)} {what} done", file=sys.stderr)
    return done
