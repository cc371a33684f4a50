import http.client
import json
import math
import os
import signal
import socket
from contextlib import ExitStack, closing

import pytest

from edge.errors import SoftfallError
from edge.web.status import SensorStatus, Snapshot, StatusServer
from tests.edge.web.looking import MARKUP, assert_fits_a_phone_without_errors, box_of, text_of, wait_for

SNAPSHOT = Snapshot(
    t=100.0,
    state="degraded",
    reason="right_ankle is silent",
    dry_run=False,
    sensors={"left_ankle": SensorStatus("ok", 99.6, 0.02, 0.03, 15), "right_ankle": SensorStatus("silent")},
    samples=[("left_ankle", 95 + i / 100, (0, 0, 10 + 8 * math.sin(i / 9), 0, 0, 0)) for i in range(500)],
    scores=[(99.8, math.nan), (99.9, 0.1), (100.0, 0.25)],
    threshold=0.8,
    model="one-ankle",
)


@pytest.fixture
def server():
    with closing(StatusServer(port=0)) as server:
        yield server


def request(server, method="GET", path="/status.json", headers=None):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        connection.request(method, path, headers=headers or {})
        reply = connection.getresponse()
        return reply.status, reply.read()


def state_after(server, snapshot):
    server.publish(snapshot)
    return json.loads(request(server)[1])["state"]


def test_it_listens_on_loopback_and_a_taken_port_is_one_clear_error(server):
    assert server.url == f"http://127.0.0.1:{server.port}/"
    with pytest.raises(SoftfallError, match=f"port {server.port}: Address already in use$"):
        StatusServer(port=server.port)


def test_it_only_shows(server):
    assert {request(server, method, "/")[0] for method in ("POST", "PUT", "DELETE", "PATCH")} == {501}
    assert {request(server, path=path)[0] for path in ("/arm", "/fire", "/serving.py")} == {404}
    assert request(server, "HEAD", "/") == (200, b"")


def test_it_answers_only_to_its_own_names(server):
    assert request(server, headers={"Host": "localhost:8750"})[0] == 200
    assert request(server, headers={"Host": "elsewhere.invalid"})[0] == 403


def test_idle_clients_do_not_keep_others_out(server):
    with ExitStack() as stack:
        for _ in range(50):
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port))).sendall(b"GET / HT")
        wait_for(lambda: state_after(server, SNAPSHOT) == "degraded")


def test_publishing_never_waits_for_a_stalled_or_dead_server(server):
    server.process.send_signal(signal.SIGSTOP)
    for _ in range(30):  # Many times what the pipe holds.
        server.publish(SNAPSHOT)
    server.process.send_signal(signal.SIGCONT)
    wait_for(lambda: state_after(server, SNAPSHOT._replace(state="fired")) == "fired")
    server.process.kill()
    server.process.wait()
    server.publish(SNAPSHOT)


def test_the_server_has_low_priority_and_ends_with_its_owner(server):
    request(server)
    assert os.getpriority(os.PRIO_PROCESS, server.process.pid) >= 10
    server.process.stdin.close()
    assert server.process.wait(30) == 0


def shown(browser, server, snapshot, title):
    wait_for(lambda: server.publish(snapshot) or text_of(browser, "#state") == title)


def test_the_page_shows_the_device_on_a_phone(browser, server):
    server.add_event(MARKUP)
    browser.get(server.url)
    shown(browser, server, SNAPSHOT, "Degraded")
    page = text_of(browser)
    for part in ("right_ankle is silent", "100 Hz", "2%", "30 ms", "15%", "Fall score 0.25", MARKUP):
        assert part in page
    assert box_of(browser, "#signals .left_ankle")["width"] == pytest.approx(500, abs=5)
    assert browser.find_elements("css selector", "button, form, input, a") == []
    assert_fits_a_phone_without_errors(browser)


def test_a_silent_sensor_and_a_fire_are_not_passed_over(browser, server):
    gone = {"left_ankle": SensorStatus("silent", 99.6, 0.0, 1.4, 80)}
    browser.get(server.url)
    shown(browser, server, SNAPSHOT._replace(state="fired", sensors=gone), "Fired")
    assert text_of(browser, "#sensors").split()[3:5] == ["–", "all"]
    assert "replace the cartridge, then run edge-ctl reset" in text_of(browser, "#banner")
    assert_fits_a_phone_without_errors(browser)
    shown(browser, server, SNAPSHOT, "Degraded")
    assert "reset" not in text_of(browser, "#banner")


def test_the_page_looks_protected_only_while_the_wearer_is(browser, server):
    def is_green():
        return browser.find_element("id", "banner").get_attribute("class") == "good"

    armed = SNAPSHOT._replace(state="armed", reason="")
    browser.get(server.url)
    shown(browser, server, armed._replace(dry_run=True), "Armed (dry run)")
    assert not is_green()
    for mishap in (lambda: None, server.close):  # The trigger freezes; then the server goes too.
        shown(browser, server, armed, "Armed")
        wait_for(lambda: server.publish(armed) or is_green())
        mishap()
        wait_for(lambda: text_of(browser, "#state") == "No contact")
        assert not is_green()
