"""The documented listen-only command, word for word, fed by nothing but a pty and a few lines of packing."""

import json
import os
import select
import struct
import subprocess
import sysconfig
import tty
from pathlib import Path

import numpy as np
import pytest

from edge.body import ANKLES, GRAVITY

COMMAND = (
    "edge-run --sensor serial --protocol witmotion "
    "--port left_ankle={} --port right_ankle={} --listen-only --json"
)
COUNTS = 32768 / np.repeat([16 * GRAVITY, np.radians(2000)], 3)


def checksummed_frames(counts):
    frames = (
        struct.pack("<BB4h", 0x55, 0x51, *counts[:3], 0),
        struct.pack("<BB4h", 0x55, 0x52, *counts[3:], 0),
    )
    return b"".join(frame + bytes([sum(frame) % 256]) for frame in frames)


def usb_frame(counts):
    return struct.pack("<BB9h", 0x55, 0x61, *counts, 0, 0, 0)


def events_within(process, seconds):
    if select.select([process.stdout], [], [], max(0.0, seconds))[0]:
        return [json.loads(line) for line in os.read(process.stdout.fileno(), 65536).splitlines()]
    return []


@pytest.mark.parametrize("pack", [checksummed_frames, usb_frame])
def test_it_is_ready_before_any_data_writes_nothing_and_fires_before_impact(pack, real_fall, tmp_path, clock):
    terminals = [os.openpty() for _ in ANKLES]
    for _, port in terminals:
        tty.setraw(port)
    (tmp_path / "empty.toml").touch()
    program, *arguments = COMMAND.format(*(os.ttyname(port) for _, port in terminals)).split()
    environment = {**os.environ, "SOFTFALL_CONFIG": str(tmp_path / "empty.toml")}
    t = np.arange(0, real_fall.trace.duration, 0.01)
    rows = [
        np.column_stack([np.interp(t, real_fall.trace.t, axis) for axis in real_fall.trace.imu[site].T])
        * COUNTS
        for site in ANKLES
    ]
    command = [Path(sysconfig.get_path("scripts"), program), *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            assert events_within(process, 60)[0] == {"event": "ready"}
            zero, events = clock.now(), []
            for number, due in enumerate(t):
                clock.sleep_until(zero + due)
                for (ours, _), counts in zip(terminals, rows, strict=True):
                    os.write(ours, pack(counts[number].round().astype(int).tolist()))
            clock.let_run_to(np.inf)
            # Read while the process lives, which shows that events are flushed.
            while not any(event["event"] == "fire" for event in events) and (
                more := events_within(process, 60)
            ):
                events += more
            assert not select.select([ours for ours, _ in terminals], [], [], 0)[0]
        finally:
            process.terminate()
    for terminal in terminals:
        for descriptor in terminal:
            os.close(descriptor)
    fires = [event for event in events if event["event"] == "fire"]
    assert len(fires) == 1, events
    assert real_fall.impact_t - 1.2 < fires[0]["t"] < real_fall.impact_t
    assert process.returncode == 0
