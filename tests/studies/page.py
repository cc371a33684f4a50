"""docs/results.md and the README's table, from the shipped bundles' scores and from docs/measured/."""

import hashlib
import json
import re
from pathlib import Path

from edge.inference.shipped import shipped_triggers
from hil.reports.injections import injection_table
from hil.reports.tables import fault_table
from training.markdown import markdown_table

ROOT = Path(__file__).resolve().parents[2]
MEASURED = ROOT / "docs" / "measured"

_SENSORS = {
    "trigger-ankles-belt": "Ankles and belt",
    "trigger-ankles": "Two ankles",
    "trigger-belt": "Belt",
    "trigger-one-ankle": "One ankle",
}
_DATA = {"sfu": "SFU", "sisfall": "SisFall", "fallalld": "FallAllD"}
_README_TABLE = re.compile(r"\| Sensors \|.*?\n\n", re.S)
_OPENING = """# Results

`make results` writes this page from `docs/measured/`; `STUDIES=NAME` first measures that part again.
Every sensor and pin was emulated, and **nothing was measured on a Raspberry Pi**. The same code's speed on
this virtual machine varies about twofold between runs. The models' accuracy is in the cards: {cards}."""


def shipped_fingerprint():
    decisive = [(each.flatbuffer, sorted(each.thresholds.items())) for each in shipped_triggers()]
    return hashlib.sha256(repr(decisive).encode()).hexdigest()[:12]


def pages():
    cards = ", ".join(f"[{path.stem}](cards/{path.name})" for path in sorted(ROOT.glob("docs/cards/*.md")))
    parts, shipped = [_OPENING.format(cards=cards)], shipped_fingerprint()
    for name, (title, write) in _PARTS.items():
        if (path := MEASURED / f"{name}.json").exists():
            measured = json.loads(path.read_text())
            stale = ["**Measured with earlier triggers than those shipped.**"] * (
                measured["triggers"] != shipped and name not in ("gait", "alarms")
            )
            parts += [f"## {title}", f"Study: `{name}`.", *stale, *write(measured["figures"])]
    readme = _README_TABLE.sub(lambda _: _headline() + "\n\n", (ROOT / "README.md").read_text(), 1)
    return {ROOT / "docs" / "results.md": "\n\n".join(parts) + "\n", ROOT / "README.md": readme}


def _headline():
    def share(figures, key):
        return f"{figures[key]['count'] / figures[key]['of']:.1%}" if key in figures else ""

    rows = []
    for bundle in shipped_triggers():
        sets = {bundle.scores["data"]: bundle.scores["operating_points"]["balanced"]}
        sets |= {name: own for name, own in bundle.scores["other_groups"].items() if name == "fallalld"}
        for name, own in sets.items():
            daily = "{count} of {of}".format_map(own["daily_firing"])
            label = f"[{_SENSORS[bundle.name]}](docs/cards/{bundle.name}.md)"
            rows.append((label, _DATA[name], share(own, "in_time"), share(own, "near_fall_firing"), daily))
    return markdown_table(
        ("Sensors", "Data", "Falls in time", "Near-falls firing", "Daily activities firing"), *rows
    )


def _faults(figures):
    yield (
        "Simulated [faults](hil.md#sensor-faults) over SFU's recordings, each person meeting a model that "
        "had not learnt from them; one that takes over from it is a shipped one, which may have. The checks' "
        "limits were set on these recordings, and the belt's [caution as a stand-in](trigger.md) was chosen "
        "after its fires here had been seen. "
        "The models did learn these kinds of fault. A *new* fire is one that the "
        "trial does not give without the fault. The aims are no fire in 10,000 with a belt, and under 0.5% "
        "without."
    )
    for model, summary in figures.items():
        yield f"### {_SENSORS[model]}"
        yield markdown_table(*injection_table(summary))


def _checks(figures):
    yield (
        "Real falls through the shipped triggers, with and without the sensor checks. *Broken* recordings "
        "read a quarter of true scale or have a gap of over 0.28 s, and are refused on purpose. The aim is "
        "a cost of 1%."
    )
    yield markdown_table(
        ("Falls", "Same first fire", "In time only without the checks", "Of those, broken"),
        *(
            (
                name,
                f"{own['same']}/{own['falls']}",
                f"{len(own['lost'])}/{own['in_time']}",
                sum(own["lost"].values()),
            )
            for name, own in figures.items()
        ),
    )


def _alarms(figures):
    yield (
        "Real recordings up to any impact, with no fault put in and no model. An alarm is one of "
        "[the running checks](safety.md#the-running-checks) naming a sensor. Their limits were set on these "
        "same recordings. Some of UMAFall's sensors really do read a quarter of true scale, or clip."
    )
    yield markdown_table(
        ("Data", "Hours", "Alarms", "Time with a sensor left out", "Time only degraded"),
        *(
            (name, own["hours"], own["alarms"], f"{own['left_out']:.2%}", f"{own['degraded']:.2%}")
            for name, own in figures.items()
        ),
    )


def _calibration(figures):
    def cells(counts):
        for kind, outcome in (("fall", "in_time"), ("near_fall", "false_fire"), ("daily", "false_fire")):
            yield f"{counts[kind].get(outcome, 0)}/{sum(counts[kind].values())}"

    yield (
        "SFU, with each person's model made without them. *Found* turns every sensor at random, and puts 20 "
        "s of that person's standing and walking first. The aim is within 3 points of the published axes."
    )
    rows = ((name, *cells(counts)) for name, counts in figures["sfu"].items())
    yield markdown_table(("Axes", "Falls in time", "Near-falls firing", "Daily activities firing"), *rows)
    yield (
        "On `moving-reality`'s stroke walks, turned at random and with no standing first, two ankles armed "
        "in {armed} of {walks} walks, after a median {median_strides:g} strides (over ten in {over_ten}, at "
        "most {most_strides}). They then stayed armed for {armed_share:.1%} of the time, and {fired} fired."
    ).format_map(figures["stroke"])


def _mounting(figures):
    yield (
        "SFU, with the shipped triggers. Sensors are turned at random and calibrated by hand from one of the "
        "person's walks; each trial's outcome is compared with that in the published axes."
    )
    rows = (
        (name, f"{own['same']}/{own['of']}", own["better"], own["worse"])
        for name, own in figures["by_hand"].items()
    )
    yield markdown_table(("Sites", "Same outcome", "Better", "Worse"), *rows)
    yield (
        f"The slip monitor gave {figures['false_alarms']} false alarms in {figures['hours']} h at three "
        "sites, raw and calibrated; two trials in which a strap really moved are left out. With a slip put "
        "into SFU's short walks, joined end to end, and the monitor by itself:"
    )
    rows = (
        (name, f"{own['noticed']}/{own['of']}", own["median_s"] or "")
        for name, own in figures["slips"].items()
    )
    yield markdown_table(("Slip", "Noticed", "Median seconds of walking"), *rows)


def _links(figures):
    yield (
        "`edge-hil replay` and `faults`, accelerated, on two ankles with 80 ms for inflation. **The model "
        "learnt from these people**, so read the tables for what a link costs. Every 7th SFU recording:"
    )
    header, *rows = (row[:5] for row in fault_table({"faults": figures["builds"]}))
    yield markdown_table(["Sensor, link", *header[1:]], *rows)
    yield "Every 3rd, as WitMotion bytes over `ble`. An outage also hides any stumble that happens during it."
    yield markdown_table(*fault_table(figures))


def _outages(figures):
    yield (
        "Every 43rd SFU recording, in real time, through bleak into `edge-run`. So few show recovery, not "
        "shares."
    )
    yield markdown_table(*fault_table({"faults": figures}))


def _bench(figures):
    yield (
        "`edge-hil bench --runs 5`, medians of interleaved runs, on a virtual machine: {processor}, {cores} "
        "cores, Python {python}. [The method](hil.md#the-benchmark). The aims are 1.5 times the floor's "
        "CPU, twice its median latency, and 80 MB."
    ).format_map(figures["pty"]["computer"])
    timed, loads = [], []
    for rig, own in figures.items():
        for name, row in (("edge-run", own), ("floor", own["floor"]), ("usual approach", own["usual"])):
            latency = (row["latency_ms"][key] for key in ("p50", "p99", "max"))
            timed.append((f"{rig}, {name}", *latency, row["cpu_percent"], row["rss_mb"], row["startup_s"]))
        for name, row in (
            ("walking", own),
            ("at rest", own["resting"]),
            ("with a wired belt", own["with_belt"]),
        ):
            loads.append(
                (f"{rig}, {name}", *(row[key] for key in ("cpu_percent", "cpu_over_floor", "rss_mb")))
            )
    yield markdown_table(
        ("Rig, process", "p50 (ms)", "p99 (ms)", "Max (ms)", "CPU (%)", "Memory (MB)", "Ready (s)"), *timed
    )
    yield markdown_table(("Rig, wearer", "CPU (%)", "Times the floor's", "Memory (MB)"), *loads)
    stages = ((name, *row.values()) for name, row in figures["pty"]["stages"].items())
    yield "Stages are timed in place, between sleeps. With warm caches, as in a replay, they are far quicker."
    yield markdown_table(("Stage", "Mean (µs)", "p99 (µs)", "Calls a second"), *stages)


def _models(figures):
    yield "`edge-quantize NAME` on the same machine: the median time for one window, on one core."
    rows = (
        (name, round(own["model_bytes"] / 1000), round(own["latency_us"])) for name, own in figures.items()
    )
    yield markdown_table(("Model", "Size (KB)", "Time (µs)"), *rows)


def _files(figures):
    yield (
        "Whole commands on the same machine, over two simulated ankles at 100 Hz that walk for 25 s of each "
        "minute. Memory is the main process's peak. The aims are 120 MB, and 400 times real time for a "
        "replay."
    )
    rows = (
        (name, f"{own['hours']:g}", own["times_real_time"], own["rss_mb"]) for name, own in figures.items()
    )
    yield markdown_table(("Command", "Hours of data", "Times real time", "Memory (MB)"), *rows)


def _soak(figures):
    readings = figures["readings"]
    yield (
        f"`edge-hil soak`: {readings[-1]['hours']:g} hours of simulated walking through one connection, from "
        f"sensors whose clocks are 0.74% fast and slow. Memory grew by {figures['growth_mb']:g} MB, and the "
        f"mean error of the sample times moved by {figures['drift_ms']:g} ms. The worst error was "
        f"{max(each['worst_offset_ms'] for each in readings):g} ms. It covers decoders, clock fit and the "
        "protection core, but not logging or storage."
    )


def _system(figures):
    yield (
        "`make hil-system`, on [an emulated arm64 system](hil.md#whole-systems), which is far slower than "
        "its host."
    )
    yield "\n".join(
        f"\n### {line[2:]}\n" if line.startswith("#") else f"- {' '.join(line.split())}"
        for line in figures["lines"]
    ).strip()
    if figures["status"]:
        yield "**The run failed.**"


def _gait(figures):
    yield (
        "`edge-ctl assess` beside gaitmap (Barth's DTW, Rampp's events) on the {feet} `stroke-walks`, and "
        "beside mobgap at the low back: El-Gohary's turns on those, and Ionescu's contacts on the {shanks} "
        "walks of `moving-reality`. Neither tool is ground truth, and ours keeps only steady strides. Ours "
        "gave no answer {unread} times; walks in which gaitmap found under ten strides are left out."
    ).format_map(figures["walks"])
    header = ("Measure", "Walks", "Their median size", "Median difference", "Median distance", "Largest")
    yield markdown_table(header, *((name, *row) for name, row in figures["measures"].items()))


_PARTS = {
    "faults": ("Sensor faults", _faults),
    "checks": ("What the sensor checks cost", _checks),
    "alarms": ("False alarms of the sensor checks", _alarms),
    "calibration": ("Automatic calibration", _calibration),
    "mounting": ("Calibration by hand, and slips", _mounting),
    "links": ("Sensors and links", _links),
    "outages": ("Faults of the computer", _outages),
    "bench": ("From the last byte to the pin", _bench),
    "models": ("Models' size and speed", _models),
    "files": ("Long files", _files),
    "soak": ("A long run", _soak),
    "gait": ("Gait measures", _gait),
    "system": ("Whole systems", _system),
}
