"""The commissioning checklist, by the lines that `edge-hil serve` prints. Its pin is a dry run."""

import json
import os
import shlex
import subprocess
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import pytest

from edge.body import ANKLES, SITES
from edge.detector import Detector
from edge.runtime.protector import Protector
from hil.playback.actor import Actor
from tests.edge.reports.pages.looking import wait_for


@contextmanager
def running(command, environment, **options):
    with subprocess.Popen(shlex.split(command), env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_the_checklist_can_be_rehearsed(tmp_path):
    environment = {**os.environ, "PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}

    def shell(line):
        done = subprocess.run(line, shell=True, env=environment, cwd=tmp_path, capture_output=True, text=True)
        return done.returncode, done.stdout

    def reaches(*states):
        def newest():
            lines = log.read_text().split("\n")[:-1] if log.exists() else []
            return [event["state"] for event in map(json.loads, lines) if event["event"] == "state"][-1:]

        wait_for(lambda: set(newest()) & set(states), seconds=60)

    def order(words):
        Path(environment["SOFTFALL_WEARER"]).write_text(f"{words}\n")

    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with running(f"edge-hil serve --turned --folder {tmp_path / 'rig'}", environment, **pipes) as serve:
        _, *lines = iter(
            lambda: (line := serve.stdout.readline()).startswith("# Orders") or line or True, True
        )
        *exports, scan, walk, doctor, run = lines
        environment |= dict(shlex.split(line)[1].split("=", 1) for line in exports)
        log = tmp_path / "rig" / "config-state" / "events.jsonl"
        assert [shell(line)[0] for line in (scan, walk)] == [0, 0]
        findings = list(map(json.loads, shell(f"{doctor.strip()} --json")[1].splitlines()))
        # How promptly things happen depends on what else this computer is doing.
        failures = [each for each in findings if each["verdict"] == "fail" and each["check"] != "latency"]
        assert [each for each in failures if "held up" not in each["detail"]] == []
        assert sum("gravity reads" in each["detail"] for each in findings) == 2
        assert shell("edge-ctl test-fire --confirm FIRE")[0] == 0
        with running(run.replace("8750", "0"), environment, stdout=subprocess.DEVNULL):
            reaches("armed")
            for words, state in (("lose left", "degraded"), ("lose", "disarmed"), ("restore", "armed")):
                order(words)
                reaches(state)
            order("fall")
            reaches("fired")
            wait_for(lambda: '"saved"' in log.read_text().rpartition('"event": "fire"')[2])
            assert shell("edge-ctl reset")[0] == 0
        summary = json.loads(shell("edge-ctl summary --json")[1])
        order("quit")
        assert serve.wait(30) == 0
    assert (summary["total"]["fires"], summary["total"]["false_fires"]) == (1, 0)
    assert 0 < summary["total"]["hours_protected"] < summary["total"]["hours_worn"]
    days = summary["days"]
    assert any("is silent" in each["cause"] for day in days for each in day["degraded"])
    assert sum(day["sensors"]["left_ankle"]["dropouts"] for day in days) >= 1
    assert days[-1]["sensors"]["left_ankle"]["rate_hz"] > 30
    (trace,) = (each["trace"] for day in days for each in day["incidents"] if each["kind"] == "fire")
    assert "Confirmation of the fire" in shell(f"edge-ctl report {trace}")[1]


@pytest.mark.parametrize("sites", [ANKLES, SITES])
def test_of_all_the_wearers_movements_only_the_fall_fires(sites):
    began, protector, t = [], Protector(Detector(sites), start_armed=True), 0.0
    actor = Actor(lambda words: began.append(words.partition("starts to ")[2]))
    orders = ["walk", "stumble", "sit", "lie down", "get up", "take off", "put on", "fall", "walk", "stand"]
    for action in orders:
        actor.order(action)
    fired_in = []
    while len(began) <= len(orders):
        for site in sites:
            protector.push(site, t, actor.values(site, t), t)
        fired_in += [began[-1] for event in protector.take_events() if event["event"] == "fire"]
        if protector.latched and began[-1] == "get up":
            protector.reset(t)
        t += 0.01
    assert began == [*orders[:5], "take the sensors off", "put the sensors on", "fall", "get up", *orders[8:]]
    assert fired_in == ["fall"] and protector.state == "armed"
