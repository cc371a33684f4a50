"""Works through many files, each on a core of its own, and gives the results in order."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from edge.errors import SoftfallError
from edge.files import MB
from edge.progress import Progress

_WORTH_A_PROCESS = 2 * MB
_work: Callable[[Any], Any] | None = None

Item = TypeVar("Item")
Done = TypeVar("Done")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0))


def useful_jobs(names: Sequence[str]) -> int:
    size = sum(os.path.getsize(name) for name in names if os.path.isfile(name))
    return max(min(usable_cores(), size // _WORTH_A_PROCESS), 1)


def work_through(
    work: Callable[[Item], Done], items: Sequence[Item], jobs: int, title: str
) -> Iterator[Done | SoftfallError]:
    """An item that fails gives its error, and the others go on."""
    # Forked, since spawning would run the calling program's main module again.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _adopt, (work,))
    try:
        with Progress(title) as progress:
            for done, result in enumerate(pool.map(_attempt, items), 1):
                yield result
                progress.show(done / len(items))
        # Python's exit races with a pool that is still closing, and then prints a traceback.
        pool.shutdown()
    except BrokenProcessPool:
        raise SoftfallError("a working process was killed; if memory ran out, try --jobs 1") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _adopt(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _attempt(item: object) -> Any:
    assert _work is not None
    try:
        return _work(item)
    except SoftfallError as error:
        return error
