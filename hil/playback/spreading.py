"""Spreads trials over processes, and shows progress."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from typing import TypeVar

from edge.progress import Progress

Task = TypeVar("Task")
Done = TypeVar("Done")


def spread(run: Callable[[Task], Done], tasks: Sequence[Task], jobs: int, what: str) -> list[Done]:
    """Processes, because threads would delay each other's timestamps; spawned, because LiteRT is loaded."""
    done = []
    with ExitStack() as stack, Progress(f"{len(tasks)} {what}") as progress:
        pool = None if jobs == 1 else stack.enter_context(ProcessPoolExecutor(jobs, get_context("spawn")))
        for result in pool.map(run, tasks) if pool else map(run, tasks):
            done.append(result)
            progress.show(len(done) / len(tasks))
    return done
