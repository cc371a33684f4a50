"""What shapes a trigger. `edge-train --set` changes any of these."""

from dataclasses import dataclass, replace

from edge.body import ANKLES, SITES
from edge.core.signal.channels import ALL_CHANNELS, BODY_FRAME_CHANNELS, CHANNELS, KNOWN_FRAME_CHANNELS
from edge.core.signal.frames import are_spans
from edge.core.signal.path import MAX_WINDOW
from edge.core.trigger import EITHER_ANKLE, OPERATING_POINTS
from edge.errors import SoftfallError
from training.simulated import LIFE

ARRIVALS = "witmotion-arrivals"
"""As one of `support`: a real radio's arrival times."""
FALL_SHARE = 0.25
"""Of each batch."""
MOST_PACE_SPREAD = 0.4
MOST_LAG_TICKS = 6
FRAMELESS_CHANNELS = (
    *(f"window_{name}" for name in ("ax", "az", "gy", "up_x", "up_z", "vx", "vz")),
    *(name for name in CHANNELS if name not in BODY_FRAME_CHANNELS),
)
"""The same however a sensor is turned. Only the parts of vectors in the plane of the lean are among them, so
they are also the same in a mirror, and a left leg reads as a right one."""
WITH_KNOWN_FRAME = (
    *FRAMELESS_CHANNELS,
    *(f"body_{name}" for name in ("ax", "ay", "gx", "gy", "up_x", "up_y", "up_z", "vx", "vy")),
)
"""These add which way is forward, by which one sensor tells bending and sitting from falling over."""
_WHOLES = ("labs", "kinds")
_FOR_SCORING = (
    *("test_on", "daily_budgets", "near_fall_budgets", "life_budgets", "margin", "hardest_budgets"),
    *("waits", "hip_rule", "lost_ankle_penalty", "seeds", "leave_out", "baselines", "robustness"),
)


@dataclass(frozen=True)
class Settings:
    sites: tuple[str, ...] = ANKLES
    channels: tuple[str, ...] = FRAMELESS_CHANNELS
    belt_channels: tuple[str, ...] = ()
    """Where given, the belt's in place of `channels`."""
    spans: tuple[int, ...] = (0, 3, 8, 16, 32, 64, 150)
    """Ages in ticks at which the window is cut into frames."""

    support: tuple[str, ...] = ()
    """More to learn from: data sets, whose people are left out fold by fold too, `simulated-life`,
    `simulated-faults`, `simulated-falls` and `witmotion-arrivals`."""
    support_weight: float = 1.0
    equals: tuple[str, ...] = ()
    """Those of `support` that count as much as the main set, in training and for thresholds."""
    impaired: tuple[str, ...] = ()
    """Those of `support` with impaired gait or exercises, on which thresholds are to give no fire."""
    impaired_weight: float = 1.0
    lab_balance: float = 0.5
    """At 1, every lab's falls count the same in all; at 0, labs count by their number of falls."""
    partial_weight: float = 0.0
    """Above 0, recordings that lack some of the sites teach too, with this weight and those sites blank."""
    test_on: tuple[str, ...] = ()
    """Data sets that are scored and never learnt from."""
    life_clips: int = 80
    """Of each kind of simulated life."""
    degraded_copies: int = 1
    """Copies of each short recording, as a poorer sensor or a real radio would have given it."""
    degraded_share: float = 0.35
    """Of a recording's weight. It is the same for every kind, so that a poor sensor is no sign of a fall."""
    transfer_weight: float = 0.0
    """Above 0, each recording is also learnt as if it came straight after getting up, with this weight."""
    cold_start_s: float = 0.0
    """Above 0, long fall-free support recordings are also learnt in pieces of this length."""
    partial_share: float = 0.0
    """The share of examples that lose both ankles. Above 0, it too lets partial recordings teach."""
    spare_share: float = 0.0
    """Above 0, this share of examples lose one ankle, and the bundle carries on when the wearer does."""
    quiet_stride: int = 8
    """One in this many fall-free ticks becomes an example."""
    earliest_lead_s: float = 0.45
    certain_lead_s: float = 0.17
    latest_lead_s: float = 0.02
    """The target rises from the earliest lead to the certain one, so firing waits until the fall is clear."""
    quiet_lead_s: float = 0.8
    """Ticks earlier than this are taught as no fall. Those in between are not taught."""
    earliest_target: float = 0.3

    stumble_share: float = 0.25
    simulated_share: float = 0.15
    """Of each batch. Falls take a quarter, and real daily activity the rest."""
    daily_weight: float = 5.0
    stumble_weight: float = 1.0
    simulated_weight: float = 2.0
    """What a fire costs there, against a missed fall."""
    easy_odds: float = 0.01
    """How often an easy fall-free example is drawn, against one that fires for certain."""
    surveys: int = 0
    """How often to score every example afresh. Drawing alone finds the hard ones slowly in a large set."""

    tilt_deg: float = 16.0
    yaw_deg: float = 30.0
    """Errors of mounting, for a trigger whose channels read the body frame."""
    framed_share: float = 0.6
    """Of the examples, for a trigger that gains from a known frame. It learns the others without."""
    pace_spread: float = 0.25
    """Time is stretched or shrunk by up to e to this power."""
    lag_ticks: int = 0
    """Now and then a site is this much behind the others, at most."""
    stray_share: float = 0.0
    """The share of daily examples in which one leg comes from a fall or a stumble."""
    channel_dropout: float = 0.15

    width: int = 64
    members: int = 1
    """Networks side by side, whose logits are averaged."""
    dropout: float = 0.2
    sparsity: float = 5e-4
    mirror_average: bool = True
    epochs: int = 30
    steps_per_epoch: int = 100
    batch_size: int = 160
    learning_rate: float = 0.005
    weight_decay: float = 0.1
    teacher_weight: float = 4.0

    waits: bool = True
    """False decides on each site's newest data, without waiting for the slowest."""
    hip_rule: tuple[float, ...] = (0.5, 0.3)
    """A descent and a lean, one of which a live belt must show; see `edge.core.hip`. Empty for none."""
    lost_ankle_penalty: float = 0.2
    """Taken off the logit while an ankle is lost: with less to go on, more stumbles score high."""
    folds: int = 6
    daily_budgets: tuple[float, ...] = (0.002, 0.006, 0.03)
    near_fall_budgets: tuple[float, ...] = (0.03, 0.08, 0.25)
    life_budgets: tuple[float, ...] = (0.01, 0.02, 0.06)
    """The share of trials that may fire at the cautious, balanced and sensitive points."""
    hardest_budgets: tuple[float, ...] = (1.0, 1.0, 1.0)
    """The same for the near-falls of the person who stumbles hardest."""
    margin: float = 1.0
    """Standard errors between people that are added to a share before it is held to its budget."""
    seeds: int = 1
    leave_out: tuple[str, ...] = ()
    """Besides people: `labs`, `kinds`, or both."""
    baselines: bool = True
    robustness: bool = False

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise SoftfallError(f"trigger settings: {problem}")

    @property
    def channels_by_site(self) -> list[tuple[str, ...]]:
        return [
            self.belt_channels or self.channels if site == "belt" else self.channels for site in self.sites
        ]

    @property
    def gains_from_frame(self) -> bool:
        return not {*self.channels, *self.belt_channels}.isdisjoint(KNOWN_FRAME_CHANNELS)

    @property
    def learns_from_partial(self) -> bool:
        return bool(self.partial_weight or self.partial_share)

    def for_fitting(self) -> "Settings":
        """Without what only scoring reads, so that changing that reuses the stored folds."""
        return replace(self, **{name: getattr(Settings, name) for name in _FOR_SCORING})

    def _problem(self) -> str | None:
        if self.sites not in ((EITHER_ANKLE,), ("belt",), ANKLES, SITES):
            return f"sites must be {EITHER_ANKLE}, belt, {','.join(ANKLES)} or {','.join(SITES)}"
        if not self.channels or not {*self.channels, *self.belt_channels} <= set(ALL_CHANNELS):
            return f"channels must be among {','.join(ALL_CHANNELS)}"
        if len(self.spans) < 2 or not are_spans(self.spans, self.spans[-1]) or self.spans[-1] > MAX_WINDOW:
            return f"spans must rise from 0 to at most {MAX_WINDOW}"
        if not self.latest_lead_s < self.certain_lead_s < self.earliest_lead_s <= self.quiet_lead_s:
            return "the latest, certain, earliest and quiet leads must rise in that order"
        budgets = (self.daily_budgets, self.near_fall_budgets, self.life_budgets, self.hardest_budgets)
        if any(len(shares) != len(OPERATING_POINTS) for shares in budgets):
            return f"each list of budgets needs one share for each of {', '.join(OPERATING_POINTS)}"
        if not 3 <= self.folds <= 100:
            return "folds must be 3 to 100: one to test, one to choose the threshold, one to learn from"
        counts = (self.width, self.members, self.epochs, self.steps_per_epoch, self.seeds, self.life_clips)
        if min(*counts, self.batch_size // 4) < 1:
            return "width, members, epochs, steps_per_epoch, seeds and life_clips start at 1, batch_size at 4"
        if not 1 <= self.quiet_stride <= 100:
            return "quiet_stride must be from 1 to 100"
        if self.pace_spread > MOST_PACE_SPREAD or self.lag_ticks > MOST_LAG_TICKS:
            return f"pace_spread can be at most {MOST_PACE_SPREAD}, and lag_ticks {MOST_LAG_TICKS}"
        if not 0 < self.degraded_share < 1 or max(self.lab_balance, self.earliest_target) > 1:
            return "degraded_share must be between 0 and 1, and lab_balance and earliest_target at most 1"
        if len(self.hip_rule) not in (0, 2):
            return "hip_rule is a descent and a lean, or nothing"
        if self.spare_share and self.sites != SITES:
            return "spare_share needs both ankles and the belt"
        if not set(self.leave_out) <= set(_WHOLES):
            return f"leave_out may hold {' and '.join(_WHOLES)}"
        return None


def deciding_sets(main: str, settings: Settings) -> tuple[str, ...]:
    """Those whose false fires bear on the thresholds."""
    return main, *settings.equals, *settings.impaired, LIFE
