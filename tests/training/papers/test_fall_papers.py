"""The transformer and the ResNet, in small. The simulated wearer tests the plumbing, not the accuracy."""

import json

import numpy as np
import pytest

pytest.importorskip("tensorflow")

import keras

from edge.body import ANKLES
from edge.confirmation import Confirmer
from edge.errors import SoftfallError
from edge.inference.bundle import load_bundle
from edge.simulation.wearer import simulate
from edge.traces import write_trace
from edge.traces.labels import Label, write_labels
from training import datasets
from training.folds import person_folds
from training.jobs import Job
from training.main import main
from training.papers.causal import recipe as causal
from training.papers.classification import Counts
from training.papers.resnet import recipe as resnet
from training.papers.resnet.model import Method, focal_loss
from training.papers.resnet.network import encoder
from training.papers.resnet.pretraining import hidden_stretches
from training.papers.resnet.windows import labelled, oversampled, thinned, unlabelled_traces
from training.papers.transformer.network import Int8LayerNorm
from training.papers.transformer.windows import Signal, background_windows, remounted

SCRIPTS = {"fall": (("stand", 2), ("fall", 2)), "daily": (("stand", 1), ("walk", 4))}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    labels = []
    for seed in range(16):
        kind = ("fall", "daily")[seed % 2]
        trial = simulate(SCRIPTS[kind], seed=seed)
        write_trace(folder / f"{seed}.csv", trial.trace)
        labels.append(Label(folder / f"{seed}.csv", f"p{seed // 8}", kind, impact_t=trial.impact_t))
    write_labels(folder / "labels.csv", labels)
    return folder


@pytest.fixture(scope="module")
def trials(folder):
    return datasets.load(folder)


@pytest.fixture
def one_block(monkeypatch):
    """Tracing the full networks would take longer than all the rest."""
    monkeypatch.setattr("training.papers.resnet.network.BLOCKS", 1)
    monkeypatch.setattr("training.papers.transformer.network.BLOCKS", 1)


def edge_train(command, folder, out, **settings):
    options = [f"--set={key}={value}" for key, value in settings.items()]
    return main([*command.split(), "--data", str(folder), "--out", str(out), *options])


def test_our_layer_norm_is_the_stock_function():
    tokens = np.random.default_rng(0).normal(3, 2, (2, 5, 32)).astype(np.float32)
    stock = keras.layers.LayerNormalization(epsilon=1e-12)
    np.testing.assert_allclose(Int8LayerNorm()(tokens), stock(tokens), atol=1e-4)


def test_the_resnet_has_the_papers_nine_convolutions():
    convolutions = [layer for layer in encoder(100, 6).layers if isinstance(layer, keras.layers.Conv1D)]
    assert [(c.kernel_size[0], c.filters) for c in convolutions if c.kernel_size != (1,)] == [
        (8, 64),
        (8, 64),
        (5, 64),
    ] * 3


def test_focal_loss_follows_the_papers_formula():
    loss = focal_loss(np.array([True, False, False, False]), gamma=2)
    got = loss(np.float32([[1], [0]]), np.float32([[0.8], [0.4]]))
    np.testing.assert_allclose(got, [[-2 * 0.2**2 * np.log(0.8)], [-2 / 3 * 0.4**2 * np.log(0.6)]], rtol=1e-4)


def test_only_the_peak_window_is_centred_and_background_never_holds_the_peak():
    values = np.zeros((1000, 6), np.float32)
    values[430, 0] = 50
    signal = Signal("belt", values, True)
    assert signal.window(201)[:, 0].argmax() == 100
    assert signal.window(201, conventional=True)[:, 0].argmax() == 430 - 402
    assert not background_windows([signal], 201, 50).any()


def test_remounting_turns_the_accelerometer_and_the_gyro_together():
    windows = np.tile(np.float32([0, 0, 1, 0, 0, 1]), (4, 10, 1))
    turned = remounted(windows)
    np.testing.assert_allclose(turned[..., :3], turned[..., 3:])
    assert not np.allclose(turned, windows)


def test_pretraining_hides_about_a_quarter_in_stretches():
    hidden = hidden_stretches((500, 100, 13))
    assert hidden.mean() == pytest.approx(0.25, abs=0.02)
    assert (hidden[:, :10] == hidden[:, :1]).all()


def test_the_windows_about_the_impact_are_falls(trials):
    fall = trials[0]
    starts = np.flatnonzero(labelled([fall], ANKLES).fall) / 2
    assert len(starts) == 4
    assert np.all((starts < fall.impact_t + 0.5) & (starts + 1 > fall.impact_t - 0.5))


def test_thinning_and_oversampling_keep_every_fall(trials):
    data = labelled(trials, ANKLES)
    assert data[thinned(data.fall, 0.5, np.random.default_rng(0))].fall.sum() == data.fall.sum()
    assert data[thinned(data.fall, 0.5, np.random.default_rng(0))].fall.mean() == 0.5
    assert oversampled(data).fall.sum() == (~data.fall).sum() == len(oversampled(data)) / 2


def test_each_person_is_left_out_once(trials):
    assert person_folds(trials, 6) == [("p0",), ("p1",)]
    with pytest.raises(SoftfallError, match="two people"):
        person_folds(trials[:8], 6)


def test_counts_give_the_papers_measures():
    summary = Counts(caught=8, missed=2, false=4, quiet=86).summary()
    assert summary["f1"] == pytest.approx(2 * (8 / 12 * 0.8) / (8 / 12 + 0.8))
    assert summary["balanced_accuracy"] == pytest.approx((0.8 + 86 / 90) / 2)


def test_people_left_out_shape_neither_scaling_nor_pretraining(folder, tmp_path):
    study = resnet.Study(Job("ssl-resnet", tmp_path, dataset=str(folder)))
    tested = study.data.person == "p1"
    study.data.windows[tested] = 1e6
    split = study.split(tested)
    assert {*split.training.person, *split.validation.person} == {"p0"}
    assert max(split.description.scale) < 1e3
    assert study.unlabelled(tested, split).max() < 1e3


def test_unlabelled_folders_skip_what_is_no_trace_and_name_what_is_lacking(tmp_path, caplog):
    write_trace(tmp_path / "walk.csv", simulate(SCRIPTS["daily"]).trace)
    (tmp_path / "notes.csv").write_text("no,trace\n")
    assert len(unlabelled_traces(str(tmp_path), tmp_path, ANKLES)) == 1
    assert "notes.csv" in caplog.text
    with pytest.raises(SoftfallError, match="no readable trace with belt"):
        unlabelled_traces(str(tmp_path), tmp_path, ["belt"])


def test_the_resnet_learns_from_a_users_folders_and_runs_on_the_device(folder, tmp_path, one_block):
    small = {"filters": 8, "pretrain_epochs": 2, "epochs": 8, "batch": 8, "learning_rate": 0.01}
    assert edge_train("train ssl-resnet", folder, tmp_path, unlabelled=folder, **small) == 0
    confirmer = Confirmer(load_bundle(tmp_path / "ssl-resnet.tflite"))
    fall, walk = (simulate(script, seed=99).trace for script in SCRIPTS.values())
    assert confirmer.judge(fall, 2.2).score > confirmer.judge(walk, 2.2).score


def test_the_resnet_is_scored_on_every_labelled_window_once(folder, trials, tmp_path, one_block, monkeypatch):
    monkeypatch.setattr(resnet, "Method", [Method.FROZEN])
    small = {"filters": 8, "pretrain_epochs": 0, "frozen_epochs": 2, "repeats": 1}
    assert edge_train("evaluate ssl-resnet", folder, tmp_path, **small) == 0
    rows = json.loads((tmp_path / "evaluation.json").read_text())["splits"]["by person"]
    assert set(rows) == {Method.FROZEN, f"{Method.FROZEN}, float", "peak magnitude alone"}
    for row in rows.values():
        assert row["caught"] + row["missed"] == labelled(trials, ANKLES).fall.sum()


def test_the_transformer_learns_a_users_folder_and_is_scored_as_on_the_device(folder, tmp_path, one_block):
    assert (
        edge_train("evaluate fall-confirmer", folder, tmp_path, width=8, epochs=40, learning_rate=0.01) == 0
    )
    rows = json.loads((tmp_path / "evaluation.json").read_text())["splits"]["by person"]
    assert rows["transformer, peak window"]["accuracy"] > 0.8
    assert rows["after an event, left ankle"]["caught"] == 8
    assert "after an event, belt" not in rows


def test_the_causal_resnet_starts_from_what_it_learnt_without_labels(folder, tmp_path, one_block):
    options = {"unlabelled": str(folder), "pretrain_epochs": "1", "width": "4"}
    settings, build = causal.prepare(Job("trigger-resnet", tmp_path, options=options))
    first, second = (build(settings).get_layer("resnet").get_layer("encoder") for _ in range(2))
    assert first.input_shape == (None, 50, 14)
    assert all(map(np.array_equal, first.get_weights(), second.get_weights()))
    assert any(layer.moving_mean.numpy().any() for layer in first.layers if hasattr(layer, "moving_mean"))


@pytest.mark.parametrize(
    ("model", "setting", "cause"),
    [
        ("ssl-resnet", {"sites": "belt"}, "needs falls and other trials with belt"),
        ("ssl-resnet", {"unlabelled": "nowhere"}, "neither a folder"),
        ("peak-transformer", {"batch": 0}, "above 0"),
        ("peak-transformer", {"sites": "wrist"}, "unknown site"),
    ],
)
def test_a_setting_that_cannot_work_gets_one_line(folder, tmp_path, capsys, model, setting, cause):
    assert edge_train(f"train {model}", folder, tmp_path, **setting) == 1
    assert cause in capsys.readouterr().err
