"""Bluetooth, each sensor's link and data, and the calibration."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from edge.body import ANKLES, GRAVITY, Floats
from edge.config import Config
from edge.core.consistency import Consistency
from edge.core.health import Health
from edge.core.limits import LOOK_EVERY_S, MAX_AGE_S
from edge.core.signal.resampler import RATE_HZ
from edge.core.window import Recent
from edge.doctor.finding import Finding
from edge.errors import SoftfallError
from edge.protection.buzzer import LOW_BATTERY
from edge.runtime.assembly import asked_rates, find_calibration
from edge.runtime.listening import listen
from firmware_bridge.errors import BridgeError
from firmware_bridge.links import Sensor
from firmware_bridge.links.discovery import scan_bluetooth

_LISTEN_S = 3.0
_SCAN_S = 0.5
_SLOWEST_HZ = 18
_SLOW_DELIVERY_S = 0.1
_MAX_LOSS = 0.05
_STILL = 1.0  # m/s² of spread
_CALM_PERCENTILE = 35
_RADIO_FIX = (
    "turn Wi-Fi off, which shares the radio; 'edge-ctl provision' shortens the connection interval, "
    "but a sensor that asks for a long one must be changed in its maker's app, or replaced"
)
_TRANSPORT_FIXES = {
    "ble": _RADIO_FIX,
    "serial": "try a shorter cable or another USB adapter",
    "i2c": "shorten its wires; 'edge-ctl provision' sets the bus to 400 kHz",
}
_RATE_FIX = "set rate_hz = 100 for it; on a serial link raise baud too"
_RESTART_FIX = "switch it off and on, and restore its factory ranges; if it stays so, replace it"
_CALIBRATE = "run 'edge-ctl calibrate'"


def check_bluetooth(config: Config) -> Finding:
    try:
        nearby = asyncio.run(scan_bluetooth(_SCAN_S, config.bluetooth.adapter))
    except BridgeError as error:
        fix = "sudo rfkill unblock bluetooth; sudo systemctl start bluetooth; bluetoothctl power on"
        return Finding("bluetooth", "fail", str(error), fix)
    return Finding("bluetooth", "ok", f"the adapter scans; {len(nearby)} heard nearby")


def check_calibration(config: Config, sensors: Sequence[Sensor]) -> Finding:
    try:
        calibration = find_calibration(config, sensors)
    except SoftfallError as error:
        return Finding("calibration", "fail", str(error).partition("; run ")[0], _CALIBRATE)
    if config.runtime.auto_calibrate:
        guess = f"; the stored one of {', '.join(calibration.sites)} is a first guess" if calibration else ""
        return Finding("calibration", "ok", f"none is needed{guess}")
    if calibration is None:
        return Finding("calibration", "warn", "none, which only a dry run accepts", _CALIBRATE)
    return Finding("calibration", "ok", f"covers {', '.join(calibration.sites)}")


def check_sensors(
    config: Config, sensors: Sequence[Sensor], progress: Callable[[str], None]
) -> Iterator[Finding]:
    """All are heard at once, since links that are fine alone can starve each other."""
    remaining = list(sensors)
    while remaining:
        try:
            heard = listen(config, remaining, [(f"Listening for {_LISTEN_S:g} s.", _LISTEN_S)], progress)
            break
        except BridgeError as error:
            site, _, cause = str(error).partition(": ")
            failed = next((sensor for sensor in remaining if sensor.site == site), None)
            if failed is None:
                yield Finding("sensors", "fail", str(error), f"correct [sensors] in {config.path}")
                return
            yield Finding(site, "fail", cause, _connection_fix(failed))
            remaining.remove(failed)
    for sensor in remaining:
        site = sensor.site
        if site not in heard.trace.imu:
            yield Finding(site, "fail", "connected, but no samples came", "check its protocol, baud and key")
            continue
        t, values = heard.trace.site(site)
        link = heard.health[site]._asdict() | {"rate": (len(t) - 1) / max(float(np.ptp(t)), _LISTEN_S / 2)}
        yield from judge_link(sensor, link, heard.longest_gap[site])
        if fault := fault_in(site, t, values):
            yield Finding(site, "fail", fault.said_of("it"), _RESTART_FIX)
        else:
            yield judge_data(site, values)


def check_running_sensors(sensors: Sequence[Sensor], status: Mapping[str, Any]) -> Iterator[Finding]:
    """The service holds the links, so its own view of them is judged."""
    for sensor in sensors:
        site, link = sensor.site, status["sensors"].get(sensor.site)
        if link is None:
            yield Finding(site, "fail", "added since edge-run started", "sudo systemctl restart softfall")
        elif link["health"] == "silent":
            yield Finding(site, "fail", "edge-run gets no samples from it", _connection_fix(sensor))
        elif link["health"] == "not worn":
            yield Finding(site, "warn", Health.NOT_WORN.said_of("it"), "put it on")
        elif link["health"] != "ok":
            fixes = {"stale": _RADIO_FIX, "starting": "run this again in a moment", "too slow": _RATE_FIX}
            fixes |= dict.fromkeys(("frozen", "implausible"), "switch the sensor off and on")
            fixes |= dict.fromkeys(("axis stuck", "gyro dead", "inconsistent"), _RESTART_FIX)
            fix = fixes.get(link["health"], _TRANSPORT_FIXES[sensor.link])
            yield Finding(site, "fail", f"edge-run finds it {link['health']}", fix)
        elif link["rate"] is None:
            yield Finding(site, "warn", "only just connected", "run this again in a moment")
        else:
            yield from judge_link(sensor, link, link["age"])


def judge_link(sensor: Sensor, link: Mapping[str, Any], delay: float) -> list[Finding]:
    """`link` has the fields of a feed's health; `delay` is the longest wait for data that was seen."""
    site, rate = sensor.site, link["rate"]
    asked = asked_rates([sensor]).get(site)
    transport_fix = _TRANSPORT_FIXES[sensor.link]
    found = []
    if rate < _SLOWEST_HZ:
        found.append(Finding(site, "fail", f"{rate:.0f} Hz is too slow to see a fall", _RATE_FIX))
    elif asked and rate < 0.85 * asked:
        fix = "raise baud, or lower rate_hz" if sensor.link == "serial" else transport_fix
        if (sensor.protocol, sensor.link) == ("witmotion", "ble") and rate < 0.3 * asked:
            fix = "its batches of four are cut to one by a small MTU; set rate_hz = 50, where it sends none"
        found.append(Finding(site, "warn", f"{rate:.0f} Hz arrives of the {asked} Hz asked for", fix))
    elif rate < 0.95 * RATE_HZ:
        found.append(Finding(site, "warn", f"{rate:.0f} Hz is below the models' {RATE_HZ} Hz", _RATE_FIX))
    if delay > _SLOW_DELIVERY_S:
        detail = f"data was held up for {delay * 1000:.0f} ms, which comes off the lead time"
        found.append(Finding(site, "fail" if delay > MAX_AGE_S else "warn", detail, transport_fix))
    if link["loss"] > _MAX_LOSS:
        found.append(Finding(site, "warn", f"{link['loss']:.0%} of samples are lost", transport_fix))
    if link["battery"] is not None and link["battery"] < LOW_BATTERY:
        found.append(Finding(site, "warn", f"battery at {link['battery']:.0f}%", "charge it"))
    battery = "" if link["battery"] is None else f", battery {link['battery']:.0f}%"
    summary = f"{rate:.0f} Hz, {link['loss']:.0%} lost, waits of up to {delay * 1000:.0f} ms{battery}"
    return found or [Finding(site, "ok", summary)]


def fault_in(site: str, t: Floats, values: Floats) -> Health | None:
    """What a few seconds of one sensor's samples show. Only movement can show a gyro's faults."""
    consistency, recent = Consistency(site in ANKLES), Recent()
    for rows in np.array_split(np.arange(len(t)), int(np.ptp(t) / LOOK_EVERY_S) + 1):
        for row in rows:
            recent.push(t[row], values[row].tolist())
        if window := recent.window():
            consistency.judge(window, False, None)
    return consistency.fault


def judge_data(site: str, values: Floats) -> Finding:
    """`values` are from a sensor that is being worn or lies still."""
    gravity = values[:, :3].mean(axis=0)
    is_still = np.linalg.norm(values[:, :3].std(axis=0)) < _STILL
    # In movement the sensor turns, which shrinks the mean, and swings, which adds to each reading.
    sizes = np.linalg.norm(values[:, :3], axis=1)
    strength = float(np.linalg.norm(gravity) if is_still else np.percentile(sizes, _CALM_PERCENTILE))
    least, most = (0.8, 1.2) if is_still else (0.6, 1.8)
    if not least < strength / GRAVITY < most:
        fix = "hold it still; if that does not help, restore the sensor's factory range"
        return Finding(site, "fail", f"gravity reads {strength:.1f} m/s², not 9.8", fix)
    if (values == values[0]).all():
        return Finding(
            site, "warn", "every sample is the same", "move it; if that stays so, switch it off and on"
        )
    return Finding(site, "ok", f"gravity reads {strength:.1f} m/s²")


def _connection_fix(sensor: Sensor) -> str:
    if sensor.link == "ble":
        return "charge it, switch it on and close any phone app that uses it; 'edge-ctl scan' lists addresses"
    if sensor.link == "i2c":
        return (
            "wire it as in docs/wiring.md; 'edge-ctl provision' enables the bus; 'edge-ctl scan' lists chips"
        )
    return "plug it in, and be in the dialout group; 'edge-ctl scan' lists ports"
