"""A call for help arrives: through real Apprise, to real servers on this computer's loopback."""

import json
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from edge.core.interlock import State
from edge.ctl.doctor.alerts import check_alerts
from edge.errors import SoftfallError
from edge.runtime.config import ConfigError, parse_config
from edge.runtime.reporting import outbox
from edge.runtime.reporting.alert import Channel
from edge.runtime.reporting.notices import Notices
from edge.runtime.reporting.outbox import Outbox
from tests.edge.runtime.device import STANDING, until

SECRET = "s3cret-token"
LYING = (9.81, 0.0, 0.0, 0.0, 0.0, 0.0)


@pytest.fixture
def web():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            server.heard.append((server.status, self.command, body))
            self.send_response(server.status)
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.heard, server.status, server.place = [], 200, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_a_failed_alert_outlasts_a_kill_and_shows_until_it_arrives(device, web, capsys):
    def shown():
        for command in (["status"], ["doctor"], ["summary", "--json"]):
            device.order(*command)
        return capsys.readouterr().out

    web.status = 503
    urls = {"urls": [f"json://{web.place}/{SECRET}"], "heartbeat_url": f"http://{web.place}/{SECRET}"}
    device.configure(alert={**urls, "events": ["fire"]})
    device.start()
    device.fall()
    until(lambda: "alert_failed" in (device.state / "events.jsonl").read_text())
    said = shown()
    assert said.count("alerts are not getting out by URL 1 (json): the server answered with status 503") == 2
    assert '"outcome": "alert_failed"' in said and "the heartbeat fails" in said
    (fire,) = device.events("fire")
    device.stop(signal.SIGKILL)
    web.status = 200
    said += device.err.read_text() + device.out.read_text()
    device.start()
    until(lambda: "alert_sent" in (device.state / "events.jsonl").read_text())
    (body,) = (body for status, method, body in web.heard if (status, method) == (200, "POST"))
    assert "Event: fire" in body and fire["time"][17:19] + " " in json.loads(body)["message"]
    until(lambda: (200, "GET", "") in web.heard and device.status()["alerts"]["waiting"] == 0)
    assert device.status()["problems"] == [] and device.order("test-alert") == 0
    assert "only a test" in [body for _, method, body in web.heard if method == "POST"][-1]
    kept = [path.read_text(errors="replace") for path in device.state.rglob("*") if path.is_file()]
    assert SECRET not in said + capsys.readouterr().out + "".join(kept)


def test_an_alert_reaches_a_real_mqtt_broker(device, tmp_path):
    client = pytest.importorskip("paho.mqtt.client")
    if not (broker := shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")):
        pytest.skip("needs mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    device.configure(alert={"urls": [f"mqtt://127.0.0.1:{port}/home/falls?qos=1"]})
    with subprocess.Popen([broker, "-c", tmp_path / "broker.conf"], stderr=subprocess.PIPE) as process:
        try:
            next(line for line in process.stderr if b"running" in line)
            heard, listener = queue.SimpleQueue(), client.Client(client.CallbackAPIVersion.VERSION2)
            listener.on_subscribe = lambda *_: heard.put(b"")
            listener.on_message = lambda _, __, message: heard.put(message.payload)
            listener.connect("127.0.0.1", port)
            listener.subscribe("home/#")
            listener.loop_start()
            heard.get(timeout=60)
            assert device.order("test-alert") == 0
            assert b"Event: test" in heard.get(timeout=60)
            listener.disconnect()
        finally:
            process.terminate()
    assert device.order("test-alert") == 1


def test_a_restart_straight_after_a_fire_loses_neither_the_call_nor_still_down(device, tmp_path):
    script = tmp_path / "call.sh"
    script.write_text(f'#!/bin/sh\ncat > "{tmp_path}/alert-$1"\n')
    script.chmod(0o755)
    device.configure(alert={"command": ["./call.sh", "{event}"], "still_down_s": 5})
    device.start()
    device.fall()
    device.posture = LYING
    record = device.state / "last-fall.json"
    until(lambda: record.exists() and "ankle" in record.read_text())
    device.stop(signal.SIGKILL)
    fire = device.events("fire")[0]
    device.start()
    still_down = until(
        lambda: (tmp_path / "alert-still_down").exists() and (tmp_path / "alert-still_down").read_text()
    )
    assert json.loads(still_down)["event_time"] == fire["time"]
    assert any((tmp_path / f"alert-{verdict}").exists() for verdict in ("possible_fall", "fall_confirmed"))
    assert device.status()["fall"]["wearer"] == "down"
    device.posture = STANDING
    until(lambda: device.status()["fall"]["wearer"] == "up")


@pytest.mark.parametrize(
    ("content", "mode", "cause"),
    [
        (None, 0, "no such file"),
        ("#!/bin/sh\n", 0o644, "chmod +x"),
        ("#!/bin/sh\r\n", 0o755, "Windows line ends"),
        ("#!/usr/bin/env no-such-shell\n", 0o755, "no-such-shell is missing"),
        ("echo help\n", 0o755, "must begin with"),
    ],
)
def test_a_command_that_cannot_run_is_named_before_any_fall(tmp_path, content, mode, cause):
    if content:
        (tmp_path / "call.sh").write_bytes(content.encode())
        (tmp_path / "call.sh").chmod(mode)
    (finding,) = check_alerts(parse_config('alert.command = ["./call.sh"]', tmp_path / "a.toml").alert)
    assert finding.verdict == "fail" and cause in finding.detail


def test_the_start_checks_each_channel_and_never_imports_apprise(device):
    device.configure(alert={"command": ["./missing.sh"], "urls": [f"nosuchservice://{SECRET}"]})
    device.run()
    until(lambda: len(device.status()["problems"]) == 2)
    until(lambda: "missing.sh" in device.err.read_text() and "does not understand" in device.err.read_text())
    code = "import sys, edge.runtime.live; sys.exit('apprise' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "line", [f'urls = "ntfy://{SECRET}"', f'urls = ["{SECRET}"]', f'heartbeat_url = "{SECRET}"']
)
def test_a_mistake_in_an_address_does_not_show_it(tmp_path, line):
    with pytest.raises(ConfigError) as caught:
        parse_config(f"[alert]\n{line}", tmp_path / "a.toml")
    assert SECRET not in str(caught.value)


def test_only_a_file_with_urls_gets_the_new_events_unasked(tmp_path):
    texts = (
        'alert.command = ["a"]',
        'alert.urls = ["ntfy://a"]',
        'alert = {urls = ["ntfy://a"], events = ["fire"]}',
    )
    assert ["battery_low" in parse_config(text, tmp_path / "a").alert.events for text in texts] == [
        False,
        True,
        False,
    ]


def opened(send, directory=None, key="a", log=None):
    box = Outbox(
        [Channel("a channel", key, send, lambda: None)],
        directory,
        [].append if log is None else log.append,
        [].append,
    )
    box.start()
    return closing(box)


def event(name, number=0):
    return {"event": name, "time": str(number)}


def test_lesser_alerts_neither_delay_nor_push_out_a_falls():
    sent, release = [], threading.Event()

    def send(alert):
        sent.append(alert["event"])
        if alert["event"] != "still_down":
            release.wait()

    with opened(send) as box:
        for number in range(500):
            box.post(event("near_miss", number))
        box.post(event("fire"))
        box.post(event("still_down"))
        until(lambda: "still_down" in sent and "fire" in sent)
        assert sent.count("near_miss") == 1
        release.set()


def test_an_alert_is_tried_again_soon_and_for_a_day_and_then_given_up(monkeypatch):
    waits = [outbox.retry_wait_s(attempts) for attempts in range(1, outbox._MOST_ATTEMPTS)]
    assert waits[0] <= 15 and waits == sorted(waits) and sum(waits) >= 86_400
    monkeypatch.setattr(outbox, "retry_wait_s", lambda _: 0.0)
    log = []
    with opened(refuse, log=log) as box:
        box.post(event("fire"))
        until(lambda: len(log) == 2)
    assert [(each["event"], each["attempts"]) for each in log] == [
        ("alert_failed", 1),
        ("alert_given_up", len(waits) + 1),
    ]


def refuse(_):
    raise SoftfallError("no network")


def test_what_waited_for_a_wrong_address_goes_to_the_mended_one_falls_first(tmp_path):
    with opened(refuse, tmp_path) as box:
        for name in ("protection_lost", "protection_back", "fall_confirmed"):
            box.post(event(name))
        until(lambda: box.waiting == 3 and (tmp_path / "outbox.json").exists())
    sent = []
    with opened(sent.append, tmp_path, key="mended"):
        until(lambda: len(sent) == 3)
    assert [each["event"] for each in sent] == ["fall_confirmed", "protection_lost", "protection_back"]


@pytest.mark.parametrize(
    "content",
    [
        "{",
        '{"format": "softfall-outbox", "version": 2}',
        '{"format": "softfall-outbox", "version": 1, "content": [1]}',
    ],
)
def test_an_unreadable_outbox_is_set_aside_and_alerts_go_on(tmp_path, content):
    (tmp_path / "outbox.json").write_text(content)
    sent = []
    with opened(sent.append, tmp_path) as box:
        box.post(event("fire"))
        until(lambda: sent and (tmp_path / "outbox.unread").exists())
    assert (tmp_path / "outbox.unread").read_text() == content


def test_lost_protection_and_a_low_battery_are_each_told_once():
    notices, told = Notices(), []
    day = [
        (10, "armed", "", 50),
        (50, "disarmed", "silent", 19),
        (10, "armed", "", 22),
        (600, "disarmed", "paused", 18),
    ]
    day += [(10, "degraded", "", 90), (200, "disarmed", "silent", None), (10, "armed", "", 10)]
    seconds = [rest for length, *rest in day for _ in range(length)]
    for now, (state, reason, battery) in enumerate(seconds):
        told += [(now, each["event"]) for each in notices.take(now, State(state), reason, {"belt": battery})]
    assert told == [
        (10, "battery_low"),
        (741, "protection_lost"),
        (880, "protection_back"),
        (880, "battery_low"),
    ]
