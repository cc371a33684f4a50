"""The installed firmware, from boot.py on, on a simulated board, against the host's decoder."""

import json
import math
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_bridge import flashing
from firmware_bridge.feed import SensorFeed
from firmware_bridge.flashing import install
from firmware_bridge.protocols.node import PROTOCOL

KEY = bytes(range(32))
SIMULATION = Path(__file__).with_name("board_simulation.py")


@pytest.fixture(params=["cpython", "micropython"])
def board(request, drive, tmp_path):
    command = [sys.executable]
    if request.param == "micropython":
        pytest.importorskip("micropython_unix")
        command += ["-m", "micropython_unix"]
    install(drive, "softfall right_ankle", KEY)

    def run(*steps):
        (tmp_path / "script.json").write_text(json.dumps(steps))
        arguments = [SIMULATION, drive, tmp_path / "script.json"]
        done = subprocess.run(command + arguments, capture_output=True, text=True, timeout=60)
        lines = done.stdout.splitlines()
        assert done.returncode == 0 and all(line.startswith("[") for line in lines), (
            done.stdout[-500:] + done.stderr
        )
        return [json.loads(line) for line in lines]

    return run


def host(rate=104, challenge=b"c" * 16):
    feed = SensorFeed("node", rate, KEY)
    return feed, feed.decoder.greeting(challenge).hex()


def of(log, kind):
    return [value for _, each, value in log if each == kind]


def heard(feed, log, port):
    return [
        sample
        for ms, kind, data in log
        if kind == port
        for sample in feed.receive(bytes.fromhex(data), ms / 1e3)
    ]


@pytest.mark.parametrize(("port", "rate", "mtu"), [("ble", 104, 244), ("ble", 208, 20), ("usb", 208, 244)])
def test_every_sample_of_the_imu_reaches_the_host(board, port, rate, mtu):
    feed, greeting = host(rate)
    connect = [(50, "connect", None)] if port == "ble" else []
    log = board((0, "mtu", mtu), *connect, (100, port, greeting), (2300, "end", None))
    samples = heard(feed, log, port)
    numbers = [round(math.degrees(sample.values[3]) / 0.07) for sample in samples]
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    assert len(samples) == pytest.approx(2 * rate, rel=0.05)
    assert samples[0].values[:3] == pytest.approx((0.0191, 0.0239, 9.801), abs=0.001)
    assert np.diff([sample.t for sample in samples[1:]]) == pytest.approx(1 / rate, abs=0.0011)
    assert feed.health(2.3)[3:] == (90, len(samples), 0, 0)
    speed = {104: 0x40, 208: 0x50}[rate]
    assert of(log, "register") == [
        *([0x12, 0x44], [0x10, speed | 0x04], [0x11, speed | 0x0C]),
        *([0x08, 0x09], [0x0A, speed >> 1 | 0x06]),
    ]
    assert of(log, "interval")[-1:] == [7.5] * (port == "ble")


def test_it_streams_again_after_a_link_that_dropped_with_a_packet_in_the_air(board):
    (_, greeting), (second, next_greeting) = host(), host(challenge=b"d" * 16)
    log = board(
        *[(50, "connect", None), (300, "ble", greeting), (800, "fading", True), (1200, "disconnect", None)],
        *[
            (1200, "fading", False),
            (1300, "connect", None),
            (1600, "ble", next_greeting),
            (2400, "end", None),
        ],
    )
    assert len(heard(second, log, "ble")) > 50


@pytest.mark.parametrize("trouble", [[(900, "pause", 60)], [(900, "fading", True), (1600, "fading", False)]])
def test_a_pause_or_a_fade_loses_no_sample_and_moves_none_in_time(board, trouble):
    feed, greeting = host(208)
    log = board((50, "connect", None), (300, "ble", greeting), *trouble, (2500, "end", None))
    samples = heard(feed, log, "ble")
    numbers = np.array([round(math.degrees(sample.values[3]) / 0.07) for sample in samples])
    assert len(numbers) > 400 and set(np.diff(numbers)) == {1}
    assert np.ptp([sample.t for sample in samples[1:]] - numbers[1:] / 208) < 0.006


@pytest.mark.parametrize(("reason", "wait_s"), [("HARD_FAULT", 1), ("WATCHDOG", 1), ("BROWNOUT", 30)])
def test_the_node_leaves_safe_mode_by_itself(tmp_path, monkeypatch, reason, wait_s):
    (tmp_path / "boot_out.txt").write_text("CircuitPython 10.1.4\nBoard ID:Seeed_XIAO_nRF52840_Sense\n")
    flashing.install(tmp_path, "node", bytes(32))
    done, reasons = [], SimpleNamespace(BROWNOUT="BROWNOUT")
    supervisor = SimpleNamespace(runtime=SimpleNamespace(safe_mode_reason=reason), SafeModeReason=reasons)
    modules = {
        "supervisor": supervisor,
        "microcontroller": SimpleNamespace(reset=lambda: done.append("reset")),
    }
    modules["time"] = SimpleNamespace(sleep=done.append)
    exec(
        (tmp_path / "safemode.py").read_text(),
        {"__builtins__": {"__import__": lambda name, *_: modules[name]}},
    )
    assert done == [wait_s, "reset"]


def test_an_overflow_is_flushed_and_hides_no_gap(board):
    feed, greeting = host(208)
    log = board((50, "usb", greeting), (500, "pause", 2000), (3000, "end", None))
    times = np.array([sample.t for sample in heard(feed, log, "usb")])
    assert times[-1] > 2.9 and np.diff(times).max() == pytest.approx(2, abs=0.05) and not of(log, "reset")


def test_it_advertises_what_the_host_looks_for_and_hides_its_files(board):
    log = board((100, "end", None))
    [(advertisement, response)] = of(log, "advertising")
    assert (
        bytes.fromhex(advertisement) == b"\x02\x01\x06\x11\x07" + uuid.UUID(PROTOCOL.gatt.service).bytes[::-1]
    )
    assert bytes.fromhex(response) == b"\x15\x09softfall right_ankle"
    assert of(log, "characteristic") == [[PROTOCOL.gatt.service, PROTOCOL.gatt.notify, 24]]
    assert of(log, "ble workflow") == [False]


def test_each_connection_has_its_own_session(board):
    (first, greeting), (second, next_greeting) = host(), host(challenge=b"d" * 16)
    log = board(
        *[(50, "connect", None), (100, "ble", greeting), (500, "disconnect", None)],
        *[(600, "connect", None), (900, "ble", next_greeting), (1400, "end", None)],
    )
    assert 0.2 < max(sample.t for sample in heard(first, log, "ble")) <= 0.5
    assert min(sample.t for sample in heard(second, log, "ble")) > 0.9
    assert not [ms for ms, kind, _ in log if kind == "ble" and 502 < ms < 900]
    assert len(of(log, "imu off")) == 1


def test_a_stranger_cannot_take_over_a_usb_session_or_hold_the_radio(board):
    feed, greeting = host()
    log = board(
        *[(50, "usb", "00a5" + greeting[:10]), (100, "usb", greeting[10:]), (300, "connect", None)],
        *[(400, "ble", host(challenge=b"x" * 16)[1]), (1000, "usb", None), (1000, "disconnect", None)],
        *[(1100, "connect", None), (17000, "end", None)],
    )
    assert heard(feed, log, "usb")[-1].t > 0.98
    assert of(log, "ble") == []
    assert [round(ms / 1000) for ms, kind, _ in log if kind == "disconnected"] == [1, 16]


def test_a_board_without_the_imu_says_so(board):
    feed, greeting = host()
    log = board((0, "imu_fitted", False), (50, "usb", greeting), (500, "end", None))
    assert heard(feed, log, "usb") == []
    assert feed.decoder.status == 1


def test_a_failing_imu_stops_the_stream_until_the_next_greeting(board):
    (feed, greeting), (again, next_greeting) = host(), host(challenge=b"d" * 16)
    log = board(
        *[(50, "usb", greeting), (400, "bus_broken", True), (500, "bus_broken", False)],
        *[(900, "usb", next_greeting), (1300, "end", None)],
    )
    assert 0.38 < heard(feed, log, "usb")[-1].t <= 0.4
    assert len(heard(again, log, "usb")) > 20
