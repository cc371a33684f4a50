"""Background threads for whatever may block, so that the sample path never does."""

import queue
import threading
import time
from collections.abc import Callable

from edge.errors import SoftfallError

Job = Callable[[], object]
Warn = Callable[[str], None]


class Worker:
    """Runs jobs in order. Past `capacity` waiting jobs it drops new ones: it never blocks and never grows.

    Failures go to `warn`, from any thread. With no `threads`, jobs run at once on the caller's.
    """

    def __init__(self, name: str, warn: Warn, capacity: int = 1000, threads: int = 1) -> None:
        self._name, self._warn, self._capacity = name, warn, capacity
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._dropping = False
        # Daemons, because one that is stuck in a write must not keep the process alive.
        self._threads = [threading.Thread(target=self._work, name=name, daemon=True) for _ in range(threads)]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Job) -> None:
        if not self._threads:
            self._run(job)
        elif self._jobs.qsize() < self._capacity:
            self._dropping = False
            self._jobs.put(job)
        elif not self._dropping:
            self._dropping = True
            self._warn(f"{self._name}: blocked, so some of its work is being dropped")

    def close(self, timeout_s: float) -> None:
        """Waits for the jobs already submitted, but no longer than `timeout_s`."""
        deadline = time.monotonic() + timeout_s
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            self._run(job)

    def _run(self, job: Job) -> None:
        try:
            job()
        except OSError as error:
            self._warn(f"{self._name}: {error.strerror or error}")
        except SoftfallError as error:
            self._warn(f"{self._name}: {error}")
        except Exception as error:  # a bug in a side job must not end protection, nor the jobs after it
            self._warn(f"{self._name}: {error!r}")
