import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from edge.inference.bundle import save_bundle
from edge.inference.shipped import find_bundle
from edge.simulation.wearer import simulate
from edge.traces import write_trace


def test_json_gives_each_fall_a_budget_that_adds_up(edge_hil, folder):
    status, out, _ = edge_hil(
        "replay", folder, "--accelerated", "--rig", "bluez", "--inflation-ms", 60, "--json"
    )
    fall, walk = json.loads(out)["faults"]["none"]["trials"]
    budget = fall["budget_ms"]
    assert (status, walk["outcome"], budget["inflation"]) == (0, "quiet", 60)
    assert budget["margin"] == pytest.approx(budget["detection"] - budget["radio"] - 60, abs=0.02)


def test_a_single_file_takes_its_label_from_the_table_beside_it(edge_hil, folder):
    _, out, _ = edge_hil("replay", folder / "fall.csv", "--accelerated", "--json")
    assert json.loads(out)["faults"]["none"]["falls"] == 1


def test_the_default_wearer_is_named_as_simulated(edge_hil):
    assert "simulated" in edge_hil("replay", "--accelerated")[1].splitlines()[-1]


@pytest.mark.parametrize(("margin", "expected_status", "failures"), [(-500, 0, "0"), (999, 3, "1")])
def test_a_stated_budget_sets_the_exit_status_and_the_junit_verdict(
    edge_hil, folder, tmp_path, margin, expected_status, failures
):
    junit = tmp_path / "out.xml"
    status, _, err = edge_hil("replay", folder, "--accelerated", "--min-margin-ms", margin, "--junit", junit)
    assert (status, ElementTree.parse(junit).getroot().get("failures")) == (expected_status, failures)
    assert ("margin of fall" in err) == bool(status)


def test_a_budget_for_falls_is_not_met_by_playing_none(edge_hil, folder):
    assert edge_hil("replay", folder / "<b>walk & co.csv", "--accelerated", "--min-margin-ms", 0)[0] == 3


def test_the_report_is_self_contained_and_draws_every_trial(edge_hil, folder, tmp_path):
    edge_hil("faults", folder, "--accelerated", "--fault", "dropout", "--html", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert page.count('aria-label="Fall score"') == 4
    assert all(f'data-label="{label}"' in page for label in ("gate open", "pin", "impact", "left ankle"))
    assert "&lt;b&gt;walk &amp; co" in page
    assert not any(text in page for text in ("<b>walk", "http:", "https:", "<script"))


def test_faults_says_which_it_left_out(edge_hil, folder):
    status, out, err = edge_hil("faults", folder / "fall.csv", "--accelerated", "--json", "--injections", 0)
    assert (status, len(json.loads(out)["faults"])) == (0, 10)
    assert "leaving out cpu-load" in err


def test_jobs_change_nothing(edge_hil, folder):
    arguments = ("replay", folder, "--accelerated", "--fault", "jitter", "--json")
    assert edge_hil(*arguments, "--jobs", 2)[1] == edge_hil(*arguments)[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv: no such file"),
        (["--impact", 3], "exactly one trace"),
        (["--sensor", "movella_dot", "--rig", "pty"], "connects by ble"),
        (["--rate", 77], "not at 77"),
        (["--model", "absent.tflite"], "no such file"),
        (["--fault", "bluez-dies"], "needs --rig bluez"),
        (["--fault", "unplug", "--accelerated"], "needs a real process"),
        (["--rig", "physical"], "--port left_ankle=DEVICE"),
        (["--fire-pin", 0], "is for --rig physical"),
        (
            ["--rig", "physical", "--sites", "belt", "--port", "belt=/absent", "--fire-pin", 4],
            "cannot open /absent",
        ),
        (["--reference", "events.json"], "needs --accelerated"),
        (["--html", "/dev/null/report.html"], "cannot be written"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(edge_hil, arguments, cause):
    status, out, err = edge_hil("replay", *arguments)
    assert (status, out) == (1, "")
    assert cause in err.splitlines()[-1]


def test_a_trace_without_the_sites_is_named(edge_hil, folder):
    assert "fall.csv: the trace has no belt" in edge_hil("replay", folder, "--sites", "belt")[2]


def test_a_captures_arrival_times_come_out_of_the_margin(edge_hil, folder, tmp_path):
    # The first packet of every ten is prompt, and the rest are 35 ms late.
    rows = "".join(f"1,a,{40 * number + 35 * bool(number % 10)},4\n" for number in range(250))
    (tmp_path / "arrivals.csv").write_text("run,sensor,arrival_ms,samples\n" + rows)
    replay = ["replay", folder / "fall.csv", "--accelerated", "--rig", "bluez"]
    prompt, late = (
        json.loads(edge_hil(*replay, "--json", *link)[1])["faults"]["none"]["trials"][0]["budget_ms"][
            "margin"
        ]
        for link in (["--link", "ideal"], ["--arrivals", tmp_path / "arrivals.csv"])
    )
    assert prompt - late == pytest.approx(35, abs=10)
    assert "real radio's arrival times" in edge_hil(*replay, "--arrivals", tmp_path / "arrivals.csv")[1]
    status, _, err = edge_hil(*replay, "--arrivals", tmp_path / "absent.csv")
    assert (status, "absent.csv" in err) == (1, True)


def test_sensor_faults_are_injected_at_random_moments(edge_hil, folder):
    arguments = ("faults", folder, "--fault", "dead-gyro", "--fault", "slow", "--injections", 10)
    status, out, _ = edge_hil(*arguments, "--json", "--max-sensor-fires", 0)
    figures = json.loads(out)["sensor_faults"]
    assert (status, list(figures)) == (0, ["dead-gyro", "slow", "all"])
    assert (figures["all"]["daily"], figures["all"]["falls"], figures["all"]["fires"]) == (10, 2, 0)
    assert figures["all"]["noticed"] == figures["all"]["moved_long_enough"] > 0
    assert "simulated" in edge_hil(*arguments)[1].lower()


def test_a_sensor_fault_that_fires_breaks_its_budget(edge_hil, tmp_path):
    stand = simulate((("stand", 6),)).trace
    write_trace(tmp_path / "stand.csv", stand)
    bundle = replace(find_bundle("trigger-ankles"), thresholds={"balanced": 1e-15})
    save_bundle(bundle, tmp_path / "hair.tflite")
    arguments = ("--fault", "dropped", "--injections", 3, "--model", tmp_path / "hair.tflite")
    status, _, err = edge_hil("faults", tmp_path / "stand.csv", *arguments, "--max-sensor-fires", 0)
    assert status == 3 and "dropped at" in err
