"""`edge-ctl score` on simulated trials. They show that it counts rightly, not how good a trigger is."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from edge.body import ANKLES, SITES
from edge.ctl.main import main
from edge.inference.bundle import save_bundle
from edge.inference.shipped import find_bundle
from edge.reports.scoring.learnt import as_stored, fingerprints
from edge.simulation.wearer import simulate
from edge.traces import Trace, read_trace, write_trace

FALL, WALK = (("stand", 2), ("walk", 3), ("fall", 2)), (("stand", 2), ("walk", 5))
COUNTS = ("falls", "in_time", "near_falls", "near_falls_fired", "daily", "daily_fired")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Two falls, a fall that is labelled as a stumble, a walk, and a walk with no belt."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "lab").mkdir()
    rows = ["trace,person,kind,activity,impact"]
    for seed, (person, kind, activity, script, sites) in enumerate(
        [
            ("p1", "fall", "trip", FALL, SITES),
            ("p2", "fall", "trip", FALL, SITES),
            ("p2", "near_fall", "=stumble<b>", FALL, SITES),
            ("p1", "daily", "walk", WALK, SITES),
            ("p2", "daily", "walk", WALK, ANKLES),
        ]
    ):
        made = simulate(script, sites, rate=50, seed=seed)
        write_trace(folder / f"{seed}.csv", made.trace)
        rows.append(f"{seed}.csv,{person},{kind},{activity},{made.impact_t if kind == 'fall' else ''}")
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder


def score(capsys, *arguments):
    assert main(["score", "lab", "--json", "--jobs", "1", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def add_trial(lab, row):
    with (lab / "labels.csv").open("a") as table:
        print(row, file=table)


def test_counts_in_total_by_person_and_by_activity_without_tensorflow(lab):
    code = "import sys; sys.modules['tensorflow'] = None; from edge.ctl.main import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", code, "score", "lab", "--json"], capture_output=True, check=True
    )
    figures = json.loads(done.stdout)
    assert [figures[key] for key in COUNTS] == [2, 2, 1, 1, 2, 0]
    assert [figures["by_person"]["p1"][key] for key in COUNTS] == [1, 1, 0, 0, 1, 0]
    assert [figures["by_activity"]["walk"][key] for key in COUNTS] == [0, 0, 0, 0, 2, 0]
    assert figures["intervals"]["in_time"] == pytest.approx([0.34, 1.0], abs=0.01)
    assert figures["bundles"] == {"trigger-ankles-belt": 4, "trigger-ankles": 1}
    assert not figures["warnings"]


def test_models_side_by_side_meet_the_same_trials(lab, capsys):
    figures = score(capsys, "--model", "trigger-ankles", "--model", "trigger-belt")
    assert [each["daily"] for each in figures["models"]] == [1, 1]
    assert figures["skipped"] == 1
    assert "4.csv" in figures["skipped_because"][0] and "needs belt" in figures["skipped_because"][0]


def test_an_unreadable_trace_is_skipped_and_counted(lab, capsys):
    (lab / "3.csv").write_text("no trace\n")
    figures = score(capsys)
    assert (figures["skipped"], figures["daily"], figures["falls"]) == (1, 1, 2)


def test_a_model_that_learnt_from_the_trials_says_so_under_the_name_that_was_given(lab, capsys):
    write_trace(lab / "known.csv", simulate((("stand", 2), ("walk", 6)), ANKLES, rate=50).trace)
    add_trial(lab, "known.csv,p1,daily,walk,")
    learnt = as_stored(fingerprints(read_trace(lab / "known.csv")))
    save_bundle(replace(find_bundle("trigger-ankles"), scores=learnt), lab / "mine.tflite")
    figures = score(capsys, "--model", "lab/mine.tflite")
    assert (figures["model"], figures["learnt_from"]) == ("lab/mine.tflite", 1)
    assert "learnt from 1 of these 6 trials" in figures["warnings"][0]


def test_a_trial_in_which_it_could_not_fire_is_not_quiet(lab, capsys):
    walk = simulate((("stand", 1), ("walk", 15)), ANKLES, rate=50).trace
    stuck = {site: values.copy() for site, values in walk.imu.items()}
    for values in stuck.values():
        values[150:] = values[150]
    write_trace(lab / "stuck.csv", Trace(walk.t, stuck))
    add_trial(lab, "stuck.csv,p1,daily,walk,")
    figures = score(capsys)
    assert (figures["daily"], figures["not_armed"]) == (2, 1)
    assert figures["armed_s"] < figures["scored_s"] - 5


def test_the_files_hold_each_trial_and_link_each_failure_and_keep_text_as_text(lab, capsys):
    score(capsys)
    out = lab.parent / "lab-score"
    with (out / "trials.csv").open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    assert [row["outcome"] for row in rows] == ["in_time", "in_time", "false_fire", "quiet", "quiet"]
    assert rows[2]["activity"] == "'=stumble<b>"
    page, (report,) = (out / "index.html").read_text(), (out / "reports").iterdir()
    assert f'href="reports/{report.name}"' in page
    assert "=stumble&lt;b&gt;" in page and "stumble<b>" not in page
    figures = [ElementTree.parse(path).getroot().tag for path in out.glob("*.svg")]
    assert figures == ["{http://www.w3.org/2000/svg}svg"] * 3


def test_a_folder_of_other_files_is_not_written_over(lab, capsys):
    (lab / "index.html").write_text("mine")
    assert main(["score", "lab", "--out", "lab"]) == 1
    assert "would be lost" in capsys.readouterr().err
    assert (lab / "index.html").read_text() == "mine"
