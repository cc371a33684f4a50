"""Draws what an evaluation found: falls in time against false fires, and lead times."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit

from edge.core.trigger import DEFAULT_OPERATING_POINT
from edge.outcome import IDEAL_MAX_LEAD_S, MIN_LEAD_S, Outcome
from edge.reports.scoring.figures import Fired, Scored
from training.trigger.evaluation.cross_validation import Evaluation

_THRESHOLDS = expit(np.linspace(-5, 10, 121))
_KINDS = {"daily": "Daily activities", "near_fall": "Near-falls"}


def draw_evaluation(evaluation: Evaluation, path: Path) -> None:
    figures = evaluation.figures
    points, data = figures["operating_points"], figures["data"]
    kinds = [kind for kind in _KINDS if f"{kind}_firing" in points[DEFAULT_OPERATING_POINT]]
    figure = Figure(figsize=(4 * len(kinds) + 4, 3.8), layout="constrained")
    *panels, leads = figure.subplots(1, len(kinds) + 1, squeeze=False)[0]
    for axes, kind in zip(panels, kinds, strict=True):
        _curve(axes, evaluation.network.trials(data), kind, "int8 network")
        if evaluation.trees:
            _curve(axes, evaluation.trees.trials(data), kind, "boosted trees")
        alone = [summary for name, summary in figures.get("baselines", {}).items() if "alone" in name]
        for summaries, style, label in (
            (points.values(), "ko", "operating points"),
            (alone, "rx", "threshold alone"),
        ):
            shares = [(summary[f"{kind}_firing"], summary["in_time"]) for summary in summaries]
            x, y = ([100 * pair[side]["count"] / pair[side]["of"] for pair in shares] for side in (0, 1))
            if shares:
                axes.plot(x, y, style, label=label, clip_on=False)
        axes.set_xscale("symlog", linthresh=5)
        ticks = [0, 1, 3, 5, 10, 20, 50, 100]
        axes.set_xticks(ticks, map(str, ticks))
        axes.set(xlabel=f"{_KINDS[kind]} firing, %", ylabel="Falls in time, %", xlim=(0, 100), ylim=(0, 100))
        axes.grid(alpha=0.3)
    panels[0].legend(loc="lower left")
    _leads(leads, evaluation.network.fires(data, DEFAULT_OPERATING_POINT))
    figure.suptitle(f"{figures['model']} on people left out of {data}")
    figure.savefig(path, dpi=90)


def _curve(axes: Axes, trials: Sequence[Scored], kind: str, label: str) -> None:
    def share(among: str, outcome: Outcome) -> list[float]:
        members = [each for each in trials if each.trial.kind == among]
        return [
            100 * sum(each.first_fire(threshold).outcome is outcome for each in members) / len(members)
            for threshold in _THRESHOLDS
        ]

    axes.plot(share(kind, Outcome.FALSE_FIRE), share("fall", Outcome.IN_TIME), label=label)


def _leads(axes: Axes, fires: Sequence[Fired]) -> None:
    leads = [1000 * fire.lead for fire in fires if fire.lead is not None]
    axes.axvspan(
        1000 * MIN_LEAD_S, 1000 * IDEAL_MAX_LEAD_S, color="tab:green", alpha=0.15, label="150-500 ms"
    )
    axes.hist(np.clip(leads, -200, 1200), bins=range(-200, 1251, 50))
    axes.set(xlabel="Lead before impact, ms (balanced)", ylabel="Falls")
    axes.legend()
