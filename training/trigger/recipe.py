"""`edge-train train` and `evaluate` for the triggers."""

from dataclasses import replace

from edge.body import ANKLES, SITES
from edge.core.trigger import EITHER_ANKLE
from edge.files import write_atomic
from edge.inference.bundle import load_bundle, save_bundle
from training.jobs import Job
from training.simulated import SIMULATED
from training.trigger.data.corpus import Corpus, load_corpus
from training.trigger.evaluation.card import model_card
from training.trigger.evaluation.cross_validation import Evaluation, cross_validate
from training.trigger.evaluation.plots import draw_evaluation
from training.trigger.evaluation.thresholds import choose_thresholds
from training.trigger.model.export import describe, fit_and_export
from training.trigger.model.fit import Fitter, fit_compact
from training.trigger.model.own_network import own_fitter
from training.trigger.settings import ARRIVALS, WITH_KNOWN_FRAME, Settings

_GENERATED = (*SIMULATED, ARRIVALS)
_STORED_FIGURES = (
    *("data", "operating_points", "other_groups", "labs_left_out"),
    *("over_people", "radio", "without_frame"),
)
_IMPAIRED = ("pdfe", "moving-reality", "bilkent")
_COMPACT = Settings(
    spans=(0, 2, 5, 9, 14, 22, 34, 64, 150),
    support=("erciyes", "sdsu", "umafall", *_IMPAIRED, *_GENERATED),
    support_weight=0.5,
    impaired=_IMPAIRED,
    impaired_weight=0.3,
    partial_weight=0.5,
    degraded_copies=3,
    transfer_weight=0.4,
    earliest_lead_s=0.5,
    certain_lead_s=0.22,
    latest_lead_s=0.06,
    stumble_weight=4.0,
    daily_weight=8.0,
    simulated_weight=3.0,
    easy_odds=0.004,
    surveys=3,
    lag_ticks=3,
    stray_share=0.08,
    channel_dropout=0.1,
    width=64,
    members=3,
    sparsity=2e-4,
    epochs=70,
    batch_size=192,
    learning_rate=0.003,
    teacher_weight=1.0,
    life_budgets=(0.015, 0.035, 0.08),
    hardest_budgets=(0.08, 0.2, 0.5),
    baselines=False,
)
_DEFAULTS = {
    "trigger-ankles": replace(_COMPACT, sites=ANKLES),
    "trigger-one-ankle": replace(
        _COMPACT,
        sites=(EITHER_ANKLE,),
        channels=WITH_KNOWN_FRAME,
        spans=(0, 3, 7, 13, 22, 36, 60, 100, 160, 250),
        equals=("umafall",),
        impaired_weight=0.5,
        lab_balance=0.35,
        cold_start_s=4.0,
        earliest_target=0.4,
        daily_weight=10.0,
        stumble_weight=1.5,
        width=80,
        mirror_average=False,
        epochs=180,
        daily_budgets=(0.004, 0.01, 0.04),
        margin=0.0,
        near_fall_budgets=(0.05, 0.15, 0.3),
        hardest_budgets=(0.15, 0.35, 0.6),
        life_budgets=(0.02, 0.045, 0.1),
    ),
    "trigger-ankles-belt": replace(
        _COMPACT,
        sites=SITES,
        support=("erciyes", "sdsu", "umafall", "sisfall", "fallalld", *_IMPAIRED[1:], *_GENERATED),
        impaired=_IMPAIRED[1:],
        partial_weight=0.3,
        spare_share=0.1,
        lost_ankle_penalty=0.6,
        earliest_target=0.4,
        dropout=0.3,
        stumble_weight=3.0,
        daily_weight=4.0,
        simulated_weight=2.0,
        width=56,
        waits=False,
        near_fall_budgets=(0.02, 0.06, 0.15),
        life_budgets=(0.01, 0.02, 0.06),
    ),
    "trigger-belt": replace(
        _COMPACT,
        sites=("belt",),
        channels=WITH_KNOWN_FRAME,
        support=(
            "fallalld",
            "sfu",
            "umafall",
            "erciyes",
            "sdsu",
            "moving-reality",
            "stroke-walks",
            *_GENERATED,
        ),
        support_weight=0.8,
        equals=("fallalld",),
        impaired=("moving-reality", "stroke-walks"),
        impaired_weight=0.6,
        lab_balance=0.2,
        transfer_weight=0.25,
        earliest_lead_s=0.35,
        certain_lead_s=0.25,
        latest_lead_s=0.12,
        earliest_target=0.7,
        stumble_share=0.1,
        simulated_share=0.1,
        daily_weight=10.0,
        stumble_weight=1.0,
        easy_odds=0.002,
        sparsity=1e-4,
        channel_dropout=0.03,
        width=88,
        mirror_average=False,
        epochs=240,
        hip_rule=(),
        folds=4,
        daily_budgets=(0.004, 0.01, 0.04),
        margin=0.0,
        # FallAllD has a dozen stumbles, which are too few to set a threshold by.
        near_fall_budgets=(1.0, 1.0, 1.0),
        hardest_budgets=(1.0, 1.0, 1.0),
        life_budgets=(0.02, 0.04, 0.12),
    ),
}


def defaults(model: str) -> Settings:
    return _DEFAULTS[model]


def train(job: Job) -> None:
    train_with(job, *_prepare(job))


def evaluate(job: Job) -> None:
    evaluate_with(job, *_prepare(job))


def _prepare(job: Job) -> tuple[Settings, Fitter]:
    settings = job.settings(defaults(job.model))
    return settings, own_fitter(job.network, settings) if job.network else fit_compact


def evaluate_with(job: Job, settings: Settings, fit: Fitter, tutor: Settings | None = None) -> None:
    evaluation = _evaluate(job, settings, fit, load_corpus(job, settings), tutor)
    _publish(job, model_card(evaluation.figures))


def train_with(job: Job, settings: Settings, fit: Fitter, tutor: Settings | None = None) -> None:
    """Evaluates first: scores on people left out set the bundle's thresholds, and travel in it."""
    corpus = load_corpus(job, settings)
    evaluation = _evaluate(job, settings, fit, corpus, tutor)
    thresholds = choose_thresholds(evaluation.scored, corpus.main, settings)
    description = replace(
        describe(job.bundle_name, thresholds, settings),
        trained_on=corpus.learnt_from,
        scores={key: evaluation.figures[key] for key in _STORED_FIGURES if key in evaluation.figures}
        | {"command": job.command("train")}
        | corpus.learnt_without(),
    )
    path = fit_and_export(job, fit, corpus.examples, description, settings)
    _publish(job, model_card(evaluation.figures, load_bundle(path)))
    print(f"Bundle: {path}")


def _evaluate(
    job: Job, settings: Settings, fit: Fitter, corpus: Corpus, tutor: Settings | None
) -> Evaluation:
    evaluation = cross_validate(job, fit, corpus, settings, tutor)
    job.write_json("evaluation.json", evaluation.figures)
    draw_evaluation(evaluation, job.out / "evaluation.png")
    for fold, bundle in evaluation.bundles.items():
        people = sorted({each.person for each in corpus.tests_of(corpus.main)[fold]})
        (job.out / "folds").mkdir(exist_ok=True)
        save_bundle(
            replace(bundle, scores={"left_out": people} | corpus.learnt_without(fold)),
            job.out / "folds" / f"fold-{fold}.tflite",
        )
    return evaluation


def _publish(job: Job, card: str) -> None:
    write_atomic(job.out / "card.md", card)
    print(card)
    print(f"The card, figures and plot are in {job.out}")
