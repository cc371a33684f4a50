"""Trial results as plain data, which the text, JSON and HTML reports all draw on."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from statistics import median
from typing import Any

from edge.outcome import Outcome, wilson_interval
from hil.playback.campaign import TOLERATED_LATENESS_S, Station
from hil.playback.faults import FAULTS
from hil.playback.result import Budget, Result

Data = dict[str, Any]

_FALL_OUTCOMES = (Outcome.IN_TIME, Outcome.LATE, Outcome.TOO_EARLY, Outcome.MISSED)


def summarise(
    station: Station, results: Mapping[str, Sequence[Result]], inflation_s: float, simulated: bool
) -> Data:
    setup = station.setup
    return {
        "setup": {
            "rig": station.rig,
            "accelerated": station.accelerated,
            "sensor": setup.sensor,
            "rate_hz": setup.emulators()[setup.sites[0]].rate,
            "sites": list(setup.sites),
            "link": asdict(replace(setup.link, arrivals=())) | {"arrivals": bool(setup.link.arrivals)},
            "models": [model.bundle.name for model in setup.detector().models],
            "operating_point": setup.operating_point,
            "seed": setup.seed,
        },
        "simulated_wearer": simulated,
        "faults": {
            name: _fault(name, rows, results.get("none") if name != "none" else None, inflation_s)
            for name, rows in results.items()
        },
    }


def _fault(
    name: str, results: Sequence[Result], unfaulted: Sequence[Result] | None, inflation_s: float
) -> Data:
    falls = [result for result in results if result.kind == "fall"]
    outcomes = [result.outcome for result in falls]
    in_time = outcomes.count(Outcome.IN_TIME)
    budgets = [budget for result in falls if (budget := result.budget(inflation_s))]
    spells = [spell for result in results for spell in result.seen.recoveries()]
    recoveries = [spell for spell in spells if spell is not None]
    return {
        "fault": FAULTS[name].summary,
        "falls": len(falls),
        **{str(outcome): outcomes.count(outcome) for outcome in _FALL_OUTCOMES},
        "in_time_share": in_time / len(falls) if falls else None,
        "in_time_interval": [round(end, 4) for end in wilson_interval(in_time, len(falls))],
        **{kind: _false_fires(kind, results, unfaulted) for kind in ("daily", "near_fall")},
        "median_budget_ms": {
            part: _median_ms(getattr(each, part) for each in budgets) for part in Budget._fields
        },
        "recovery": {
            "spells": len(spells),
            "unrecovered": len(spells) - len(recoveries),
            "median_ms": _median_ms(recoveries),
            "max_ms": _ms(max(recoveries, default=None)),
        },
        "rig_was_late": sum(result.seen.rig_lateness_s > TOLERATED_LATENESS_S for result in results),
        "trials": [_trial(result, inflation_s) for result in results],
    }


def _false_fires(kind: str, results: Sequence[Result], unfaulted: Sequence[Result] | None) -> Data:
    """`caused` names the trials that fired under the fault and not without it."""
    fired = [result.name for result in results if result.kind == kind and result.seen.fire]
    anyway = {result.name for result in unfaulted or () if result.seen.fire}
    return {
        "trials": sum(result.kind == kind for result in results),
        "fires": len(fired),
        "caused": None if unfaulted is None else [name for name in fired if name not in anyway],
    }


def _trial(result: Result, inflation_s: float) -> Data:
    budget = result.budget(inflation_s)
    return {
        "name": result.name,
        "kind": result.kind,
        "outcome": str(result.outcome),
        "impact_t": result.impact_t,
        "fire_t": None if result.fire_t is None else round(result.fire_t, 6),
        "budget_ms": budget and {part: _ms(seconds) for part, seconds in budget._asdict().items()},
        "recoveries_ms": [_ms(spell) for spell in result.seen.recoveries()],
        "rig_lateness_ms": _ms(result.seen.rig_lateness_s),
        "states": [{**change._asdict(), "t": round(change.t, 3)} for change in result.seen.states],
    }


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1000, 2)


def _median_ms(seconds: Iterable[float]) -> float | None:
    values = list(seconds)
    return _ms(median(values)) if values else None
