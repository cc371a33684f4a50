"""`edge-train` for balance-attention: a balance score from 10 s at the ankle, and the moments behind it."""

from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from edge.assessment.balance import RISK_WEIGHT, as_images, reference_moments
from edge.assessment.evidence import Card, Evidence
from edge.body import ANKLES, Floats
from quantize.drift import Agreement
from quantize.runs import export
from training.datasets import Recording
from training.folds import person_folds
from training.jobs import Job, require_positive
from training.papers.balance.data import SCALES, Scale, Windows, find_scale, scored_windows
from training.papers.balance.learning import Schedule, describe, fit, run_fold, run_grid_point
from training.papers.balance.moments import HEADLINE, TOLERANCES_MS, match
from training.papers.classification import Mask
from training.papers.clinical import compare, domain_of, require_choice

_PAPER_TRAINING_SHARE = 0.2


@dataclass(frozen=True)
class Settings:
    batch: int = 4
    learning_rate: float = 0.001
    epochs: int = 20
    kernel: int = 1
    query_step: int = 1
    folds: int = 5
    scale: str = "auto"
    placement: str = "auto"
    search: bool = False
    """Makes `evaluate` run the grid below, and nothing else."""
    grid_batch: tuple[int, ...] = (1, 4, 8, 16, 32)
    grid_learning_rate: tuple[float, ...] = (1e-2, 1e-3, 1e-4, 1e-5)
    grid_epochs: tuple[int, ...] = (5, 10, 15, 20, 30, 40, 50)
    grid_kernel: tuple[int, ...] = (1, 2, 4, 6, 8)

    def __post_init__(self) -> None:
        require_choice("scale", self.scale, ("auto", *SCALES))
        require_positive(self, "query_step")
        for name in ("batch", "learning_rate", "epochs", "kernel"):
            require_positive(self, name, f"grid_{name}")

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.batch, self.learning_rate, self.epochs, self.kernel, self.query_step)


@dataclass(frozen=True)
class _Study:
    job: Job
    settings: Settings
    scale: Scale
    recordings: list[Recording]
    windows: Windows

    @classmethod
    def of(cls, job: Job) -> "_Study":
        settings, recordings = job.settings(Settings()), job.recordings("pdfe")
        scale = find_scale(recordings, settings.scale)
        return cls(job, settings, scale, *scored_windows(recordings, scale))

    def person_tests(self) -> list[Mask]:
        return [
            np.isin(self.windows.person, fold) for fold in person_folds(self.recordings, self.settings.folds)
        ]

    def paper_test(self) -> Mask:
        """Four fifths of every recording's windows: the paper trains on the remaining fifth."""
        random, test = np.random.default_rng(self.job.seed), np.ones(len(self.windows.score), bool)
        for number in range(len(self.recordings)):
            rows = random.permutation(np.flatnonzero(self.windows.recording == number))
            test[rows[: max(1, round(len(rows) * _PAPER_TRAINING_SHARE))]] = False
        return test

    def held_out(self, title: str, tests: list[Mask]) -> dict[str, "_Outputs"]:
        """Trains a model for each test set; returns the outputs of the float and the int8 form."""
        windows, schedule = self.windows, self.settings.schedule
        tasks = {f"{title} {n}": (windows[~test], windows[test], schedule) for n, test in enumerate(tests)}
        folds = self.job.run(title, run_fold, tasks).values()
        rows = np.concatenate([np.flatnonzero(test) for test in tests])
        median = np.concatenate([np.full(test.sum(), np.median(windows.score[~test])) for test in tests])
        return {
            form: _Outputs(
                windows[rows],
                median,
                np.concatenate([fold[form][0][:, 0] for fold in folds]).clip(0, self.scale.top),
                np.concatenate([fold[form][1] for fold in folds]),
            )
            for form in ("int8", "float")
        }


@dataclass(frozen=True)
class _Outputs:
    windows: Windows
    training_median: Floats
    score: Floats
    weights: Floats

    def evidence(self) -> dict[str, Evidence]:
        windows = self.windows
        _, first, group = np.unique(windows.recording, return_index=True, return_inverse=True)
        error = np.abs(np.bincount(group, self.score) / np.bincount(group) - windows.score[first])
        median = ("the training people's median", np.abs(self.training_median - windows.score)[first])
        found = match(self.weights > RISK_WEIGHT, reference_moments(windows.values), HEADLINE)
        people = windows.person
        return {
            "score": compare("mean absolute error", "points", people[first], error, median),
            "recall": compare(
                "recall", "share", people, found.found, ("chance", found.found_by_chance), found.references
            ),
            "precision": compare(
                "precision", "share", people, found.right, ("chance", found.right_by_chance), found.marks
            ),
        }

    def summary(self) -> dict[str, Any]:
        marks, reference = self.weights > RISK_WEIGHT, reference_moments(self.windows.values)
        return {
            **{name: asdict(evidence) for name, evidence in self.evidence().items()},
            "marks": int(marks.sum()),
            "references": int(reference.sum()),
            "instants": marks.size,
            "moments": {name: match(marks, reference, name).summary() for name in TOLERANCES_MS},
        }


def defaults(model: str) -> Settings:
    return Settings()


def train(job: Job) -> None:
    study = _Study.of(job)
    domain = domain_of(study.recordings, ANKLES, study.settings.placement)
    evidence = study.held_out("by person", study.person_tests())["int8"].evidence()
    card = Card(domain, evidence, {"scale": study.scale.name, "top": study.scale.top})
    model = job.run("everyone", fit, {"everyone": (study.windows, study.settings.schedule)})["everyone"]
    description = replace(
        describe(study.windows), trained_on=(study.recordings[0].dataset,), settings=card.as_settings()
    )
    agreements = Agreement("value", 1.0), Agreement("threshold", RISK_WEIGHT, output=1)
    print(export(job.out, model, as_images(study.windows.values), description, *agreements))
    print(study.scale.name, *evidence.values(), sep="\n")


def evaluate(job: Job) -> None:
    study = _Study.of(job)
    if study.settings.search:
        _search(study)
        return
    splits = {"by person": study.person_tests(), "paper's split": [study.paper_test()]}
    results: dict[str, Any] = {"scale": study.scale.name, "settings": asdict(study.settings)}
    for title, tests in splits.items():
        if tests[0].any():
            results[title] = {form: out.summary() for form, out in study.held_out(title, tests).items()}
            _print(f"{study.scale.name}, {title}", results[title])
    job.write_json("evaluation.json", results)


def _search(study: _Study) -> None:
    """Trains on the paper's fifth of the windows of most people, and ranks by the error on the others."""
    settings, windows, left_out = study.settings, study.windows, study.person_tests()[0]
    training, stops = windows[~left_out & ~study.paper_test()], settings.grid_epochs
    grid = product(settings.grid_batch, settings.grid_learning_rate, [max(stops)], settings.grid_kernel)
    schedules = [Schedule(*point, query_step=settings.query_step) for point in grid]
    tasks = {schedule: (training, windows[left_out], schedule, stops) for schedule in schedules}
    points = [
        asdict(schedule) | {"epochs": epochs, "error": error}
        for schedule, errors in study.job.run("grid", run_grid_point, tasks).items()
        for epochs, error in errors.items()
    ]
    points.sort(key=lambda point: np.nan_to_num(point["error"], nan=np.inf))
    trivial = np.abs(np.median(training.score) - windows.score[left_out]).mean()
    study.job.write_json("grid.json", {"scale": study.scale.name, "median_error": trivial, "points": points})
    print(f"{study.scale.name}: error per window; the training median gives {trivial:.2f} points")
    for point in points:
        print("  ".join(f"{name}={value:.3g}" for name, value in point.items()))


def _print(title: str, forms: dict[str, Any]) -> None:
    int8, exact = forms["int8"], forms["float"]
    score = int8["score"]
    print(
        f"\n{title}\nerror per recording: int8 {score['value']:.2f}, float {exact['score']['value']:.2f}, "
        f"training median {score['baseline']:.2f} points\n"
        f"{int8['marks']} marks and {int8['references']} reference instants among {int8['instants']}\n"
        f"{'':14}{'recall':>10}{'float':>10}{'chance':>10}{'precision':>10}{'float':>10}{'chance':>10}"
    )
    for name, row in int8["moments"].items():
        shares = [
            share
            for key in ("recall", "precision")
            for share in (row[key], exact["moments"][name][key], row[f"{key}_by_chance"])
        ]
        print(f"{name:14}" + "".join(f"{share:>10.1%}" for share in shares))
