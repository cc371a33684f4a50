"""Labelled moments of clips. Their frames are cut when they are drawn, which lets training stretch time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.body import ANKLES, Floats
from edge.core.signal.channels import CHANNELS
from edge.core.trigger import EITHER_ANKLE
from edge.errors import SoftfallError
from edge.reports.scoring.figures import Trial
from training.simulated import SIMULATED
from training.trigger.data.clips import Clip
from training.trigger.data.inputs import MIRROR, Sums, frames_from, network_input, running_sums
from training.trigger.data.second_task import hints_for
from training.trigger.settings import MOST_LAG_TICKS, MOST_PACE_SPREAD, Settings

ABSENT = -1
"""In place of a row: the recording has no such site."""
NEVER_LEFT_OUT = -1
_LONGEST_STEP_TICKS = 30
_SHUT_GATE_STRIDE = 4
_STUMBLE_STRIDE = 3
_PERSON_BALANCE = 0.75  # under 1, since one person has only a single fall
_RUN_UP_WEIGHT = 0.1  # against a near-fall; a slow fall is well under way a second before its impact


class Source(IntEnum):
    """Each has a fixed share of every batch, so that hours of one cannot crowd out minutes of another."""

    FALL = 0
    STUMBLE = 1
    """Near-falls, and the run-up to falls."""
    DAILY = 2
    SIMULATED = 3


class Dealt(NamedTuple):
    clip: Clip
    fold: int
    weight: float = 1.0
    """How often its moments are drawn, against others from the same `Source`."""
    body_axes: bool = True


class View(NamedTuple):
    """One way in which a clip feeds a trigger: its site for each of the trigger's, or None."""

    places: tuple[int | None, ...]
    simulated_ankle: bool = False
    """The second ankle is the first one's mirror image, up to a step later."""


def views_of(clip: Clip, settings: Settings) -> list[View]:
    ankles = [place for place, site in enumerate(clip.sites) if site in ANKLES]
    if settings.sites == (EITHER_ANKLE,):
        return [View((place,)) for place in ankles]
    places = tuple(clip.sites.index(site) if site in clip.sites else None for site in settings.sites)
    if None not in places:
        return [View(places)]
    # No public set with two ankles has running or hopping.
    if settings.sites == ANKLES and len(ankles) == 1 and clip.trial.kind == "daily":
        return [View((ankles[0], ankles[0]), True)]
    return [View(places)] if settings.learns_from_partial and places.count(None) < len(places) else []


@dataclass(frozen=True, eq=False)
class Examples:
    sums: Sums
    """Every signal of every clip, end to end; see `running_sums`."""
    trials: tuple[Trial, ...]
    # The rest have a row for each example.
    rows: NDArray[np.intp]
    """For each site, where in `sums` its window ends."""
    slack: NDArray[np.int8]
    """This many ticks from there on would do as well."""
    lead: Floats
    """Seconds to the impact; infinite where there is none."""
    hints: Floats
    source: NDArray[np.int8]
    weight: Floats
    fold: NDArray[np.int8]
    trial: NDArray[np.intp]
    body_axes: NDArray[np.bool_]

    @classmethod
    def of(cls, dealt: Iterable[Dealt], settings: Settings) -> "Examples":
        lead_in = int(settings.spans[-1] * np.exp(MOST_PACE_SPREAD)) + MOST_LAG_TICKS + 1
        signals: list[Sums] = []
        trials: list[Trial] = []
        parts, end = [], 0
        for each in dealt:
            for view in views_of(each.clip, settings):
                firsts = []
                for signal in _signals(each.clip, view):
                    firsts.append(ABSENT if signal is None else end + lead_in)
                    if signal is not None:
                        signals.append(running_sums(signal, lead_in))
                        end += len(signals[-1])
                parts.append(_moments(each, view, np.array(firsts), len(trials), settings))
                trials.append(each.clip.trial)
        if not parts:
            raise SoftfallError(f"nothing to learn from: no recording has {', '.join(settings.sites)}")
        return cls(np.concatenate(signals), tuple(trials), *map(np.concatenate, zip(*parts, strict=True)))

    def without(self, left_out: "LeftOut") -> "Examples":
        unwanted = [left_out.holds(trial) for trial in self.trials]
        kept = ~np.isin(self.fold, left_out.folds) & ~np.array(unwanted)[self.trial]
        falls = self.source[kept] == Source.FALL
        if not falls.any() or falls.all():
            raise SoftfallError(
                "too little to learn from: it takes falls and fall-free movement of more people"
            )
        return replace(self, **{item.name: getattr(self, item.name)[kept] for item in fields(self)[2:]})

    def balanced(self, rows: NDArray[np.intp], lab_balance: float) -> Floats:
        """Weights for `rows`, by which a person with many trials counts little more than one with few."""
        trial, weight = self.trial[rows], self.weight[rows].astype(float)
        labs = np.unique([each.dataset for each in self.trials], return_inverse=True)[1][trial]
        people = np.unique([f"{e.dataset} {e.person}" for e in self.trials], return_inverse=True)[1][trial]
        by_lab = np.bincount(labs, weight)[labs]
        weight /= np.bincount(people, weight)[people] ** _PERSON_BALANCE
        # How far the settings have weighted a lab up or down is kept.
        counts = np.bincount(labs)[labs]
        return np.asarray(weight / np.bincount(labs, weight)[labs] * by_lab / counts**lab_balance)

    def inputs(self, chosen: NDArray[np.intp], settings: Settings) -> Floats:
        """What the network is given for these examples, with no augmentation. Half have their frame."""
        rows, framed = self.rows[chosen], self.body_axes[chosen] & (chosen % 2 == 0)
        frames = frames_from(self.sums, rows, settings.spans)
        return blanked(network_input(frames, settings, framed[:, None]), rows, settings)


class LeftOut(NamedTuple):
    """What a model does not learn from: folds of people, a whole data set, and activities of a set."""

    folds: tuple[int, ...] = ()
    dataset: str = ""
    activities: tuple[str, ...] = ()

    def holds(self, trial: Trial) -> bool:
        """Apart from its fold. What is made from a recording goes by that recording's set."""
        return trial.origin == self.dataset and (not self.activities or trial.activity in self.activities)


def blanked(inputs: Floats, rows: NDArray[np.intp], settings: Settings) -> Floats:
    """Zeroes the sites that are absent, which no real sensor's frames can be mistaken for."""
    if (absent := rows == ABSENT).any():
        widths = [len(names) for names in settings.channels_by_site]
        inputs *= ~np.repeat(absent, widths, axis=1)[:, None]
    return inputs


def _signals(clip: Clip, view: View) -> Iterator[Floats | None]:
    for slot, place in enumerate(view.places):
        if place is None:
            yield None
        elif slot and view.simulated_ankle:
            delay = len(clip.t) * 7 % _LONGEST_STEP_TICKS
            yield np.pad(clip.channels[:, place] * MIRROR[: len(CHANNELS)], ((delay, 0), (0, 0)), mode="edge")
        else:
            yield clip.channels[:, place]


def _moments(
    dealt: Dealt, view: View, firsts: NDArray[np.intp], trial: int, settings: Settings
) -> Sequence[NDArray[np.generic]]:
    clip = dealt.clip
    places = [place for place in view.places if place is not None]
    gate_open = clip.gate_open[:, places].any(axis=1)
    lead = np.where(clip.warm, (clip.trial.impact_t or np.inf) - clip.t, np.nan)
    falling = gate_open & (lead > settings.latest_lead_s) & (lead < settings.earliest_lead_s)
    if clip.trial.dataset in SIMULATED:
        source, stride = Source.SIMULATED, settings.quiet_stride
    elif clip.trial.kind != "daily":
        source, stride = Source.STUMBLE, min(_STUMBLE_STRIDE, settings.quiet_stride)
    else:
        source, stride = Source.DAILY, settings.quiet_stride
    # Behind a shut gate too, though fewer: a brisker person opens it there.
    ticks = np.arange(len(lead))
    spaced = (ticks % np.where(gate_open, stride, stride * _SHUT_GATE_STRIDE) == 0) & (
        ticks < len(lead) - stride
    )
    chosen = np.flatnonzero(falling | spaced & (lead > settings.quiet_lead_s))
    weight = dealt.weight * ((settings.partial_weight or 1.0) if None in view.places else 1.0)
    run_up = _RUN_UP_WEIGHT if clip.trial.kind == "fall" else 1.0
    return (
        np.where(firsts == ABSENT, ABSENT, firsts + chosen[:, None]),
        np.where(falling[chosen], 1, stride).astype(np.int8),
        lead[chosen].astype(np.float32),
        hints_for(clip, chosen),
        np.where(falling[chosen], Source.FALL, source).astype(np.int8),
        np.where(falling[chosen], weight, weight * run_up).astype(np.float32),
        np.full(len(chosen), dealt.fold, np.int8),
        np.full(len(chosen), trial),
        np.full(len(chosen), dealt.body_axes),
    )
