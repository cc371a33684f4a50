"""Whether the running service may arm: the operator's orders, a pause, and a dry run's own reset."""

from math import inf

from edge.errors import SoftfallError
from edge.events import CANNOT_STORE, PAUSED
from edge.runtime.config import Config
from edge.runtime.orders import LONGEST_PAUSE_S, after_order, refuse_arming_while
from edge.runtime.protector import Protector
from edge.runtime.storage.arming_memory import ArmingMemory

_AUTO_RESET_S = 30.0  # long enough for someone who watches the page to see the fire


class ArmingControl:
    """Use it on the sample loop. `forced` is `edge-run --arm`; with `blocked`, nothing allows arming."""

    def __init__(
        self,
        config: Config,
        protector: Protector,
        memory: ArmingMemory,
        now: float,
        forced: bool,
        blocked: bool,
    ) -> None:
        self._protector, self._memory = protector, memory
        self._backend, self._forced, self._blocked = config.actuator.backend, forced, blocked
        left = memory.arming.pause_left_s()
        self._pause_ends = now + left if memory.arming.pause else inf
        # A latch may stand for a spent cartridge if the last order was given for a real pin.
        self._resets_itself = config.runtime.auto_reset and self._backend == "dry-run"
        self._reset_at = inf
        self._keeps_latch = memory.arming.latched and memory.arming.backend != "dry-run"
        self._update(now)

    def pause_left_s(self, now: float) -> float | None:
        return None if self._pause_ends == inf else round(max(self._pause_ends - now, 0.0), 1)

    def obey(self, order: str, seconds: float, now: float) -> None:
        protector = self._protector
        if order == "reset":
            self._keeps_latch = False
            protector.reset(now)
            return
        if order == "arm":
            refuse_arming_while(protector.state, protector.reason)
            if self._blocked:
                raise SoftfallError(f"{CANNOT_STORE}; mend the storage, then restart edge-run")
        if order == "pause" and not 0 < seconds <= LONGEST_PAUSE_S:
            raise SoftfallError(f"a pause lasts up to {LONGEST_PAUSE_S // 3600} hours")
        self._pause_ends = now + seconds if order == "pause" else inf
        self._forced = self._forced and order == "pause"
        self._memory.keep(after_order(self._memory.arming, order, self._backend, seconds))
        self._update(now)

    def tick(self, now: float) -> None:
        if now >= self._pause_ends:
            self._pause_ends = inf
            self._memory.keep(self._memory.arming._replace(pause=None))
            self._update(now)
        if self._resets_itself and self._protector.latched and not self._keeps_latch:
            self._reset_at = min(self._reset_at, now + _AUTO_RESET_S)
            if now >= self._reset_at:
                self._protector.reset(now)
        else:
            self._reset_at = inf

    def _update(self, now: float) -> None:
        ordered = self._forced or self._memory.arming.permits(self._backend)
        paused = ordered and self._pause_ends < inf
        self._protector.forbidden_because = CANNOT_STORE if self._blocked else PAUSED if paused else ""
        self._protector.permit(ordered and not self._protector.forbidden_because, now)
