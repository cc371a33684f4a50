"""Replays many traces, each on a core of its own, and gives their events in the traces' order."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from edge.errors import SoftfallError
from edge.events import Event
from edge.files import MB
from edge.progress import Progress
from edge.runtime.playback import Player

_WORTH_A_PROCESS = 2 * MB
_player: Player | None = None


def useful_jobs(names: Sequence[str]) -> int:
    size = sum(os.path.getsize(name) for name in names if os.path.isfile(name))
    return max(min(len(os.sched_getaffinity(0)), size // _WORTH_A_PROCESS), 1)


def replay_each(player: Player, names: Sequence[str], jobs: int) -> Iterator[list[Event] | SoftfallError]:
    # Forked, since spawning would run the calling program's main module again.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _adopt, (player,))
    try:
        with Progress(f"replaying {len(names)} traces") as progress:
            for done, result in enumerate(pool.map(_replay, names), 1):
                yield result
                progress.show(done / len(names))
        # Python's exit races with a pool that is still closing, and then prints a traceback.
        pool.shutdown()
    except BrokenProcessPool:
        raise SoftfallError("a replaying process was killed; if memory ran out, try --jobs 1") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _adopt(player: Player) -> None:
    global _player
    _player = player
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _replay(name: str) -> list[Event] | SoftfallError:
    assert _player is not None
    events: list[Event] = []
    try:
        _player.replay(name, events.append)
    except SoftfallError as error:
        return error
    return events
