"""docs/results.md and the README's table, from the shipped bundles' scores and from docs/measured/."""

import hashlib
import json
import re
from pathlib import Path

from edge.inference.shipped import shipped_triggers
from edge.outcome import poisson_upper_bound
from hil.reports.injections import injection_table
from hil.reports.tables import fault_table
from tests.studies import days, learning
from training.markdown import markdown_table

ROOT = Path(__file__).resolve().parents[2]
MEASURED = ROOT / "docs" / "measured"

_SENSORS = {
    "trigger-ankles-belt": "Ankles and belt",
    "trigger-ankles": "Two ankles",
    "trigger-belt": "Belt",
    "trigger-one-ankle": "One ankle",
}
_DATA = {
    "sfu": "SFU",
    "sisfall": "SisFall",
    "fallalld": "FallAllD",
    "erciyes": "Erciyes",
    "sdsu": "San Diego",
}
_SECOND_LAB = {
    "trigger-ankles-belt": "erciyes",
    "trigger-ankles": "sdsu",
    "trigger-belt": "fallalld",
    "trigger-one-ankle": "erciyes",
}
_NO_FALL = {
    "near_fall": "stumbles",
    "daily": "daily activities",
    "backward": "lyings down played backward",
    "rest": "rests",
    "remounting": "remountings",
}
_WAKING_HOURS = 16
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
                measured["triggers"] != shipped and name not in ("gait", "alarms", "mounting", "learning")
            )
            parts += [f"## {title}", f"Study: `{name}`.", *stale, *write(measured["figures"])]
    readme = (ROOT / "README.md").read_text()
    for table in (_headline(), _false_fires()):
        heading = re.escape(table[: table.index("|", 1) + 1])
        readme = re.sub(rf"^{heading}.*?\n\n", table + "\n\n", readme, count=1, flags=re.S | re.M)
    return {ROOT / "docs" / "results.md": "\n\n".join(parts) + "\n", ROOT / "README.md": readme}


def _headline():
    def percent(figures, key="in_time"):
        return f"{figures[key]['count'] / figures[key]['of']:.0%}" if key in figures else ""

    def count(figures, key):
        return "{count} of {of}".format_map(figures[key]) if key in figures else ""

    rows = []
    for bundle in shipped_triggers():
        scores, second = bundle.scores, _SECOND_LAB[bundle.name]
        sets = {
            scores["data"]: scores["operating_points"]["balanced"],
            second: scores["other_groups"][second],
        }
        for name, own in sets.items():
            people = " ({:.0%} to {:.0%})".format(*scores["over_people"]["in_time"]) * (name != second)
            radio = percent(list(scores["radio"].values())[1]) * (name != second)
            unseen = scores["labs_left_out"][name]
            rows.append(
                (
                    f"[{_SENSORS[bundle.name]}](docs/cards/{bundle.name}.md)",
                    f"{_DATA[name]}, {own['in_time']['of']}",
                    percent(own) + people,
                    percent(own, "within_150_500_ms"),
                    radio,
                    percent(unseen),
                    count(own, "near_fall_firing"),
                )
            )
    header = (
        "Sensors",
        "Lab, falls",
        "In time (range over people)",
        "Inside 150-500 ms",
        "In time over a real radio",
    )
    return markdown_table((*header, "In time with that lab left out", "Stumbles firing"), *rows)


def _false_fires():
    def pooled(groups):
        rates = [each["daily_fires_per_hour"] for each in groups if "daily_fires_per_hour" in each]
        return sum(each["fires"] for each in rates), sum(each["hours"] for each in rates)

    rows = []
    for bundle in shipped_triggers():
        scores = bundle.scores
        others = [own for name, own in scores["other_groups"].items() if "," not in name]  # whole sets only
        fires, hours = pooled([scores["operating_points"]["balanced"], *others])
        bound = poisson_upper_bound(fires) / hours * _WAKING_HOURS
        unseen = "{} in {:.1f} h".format(*pooled(scores["labs_left_out"].values()))
        rows.append((_SENSORS[bundle.name], f"{fires} in {hours:.1f} h", f"{bound:.0f}", unseen))
    header = (
        "Worn",
        "False fires in real daily activity",
        f"That still allows, in {_WAKING_HOURS} such hours",
    )
    return markdown_table((*header, "False fires with the lab left out"), *rows)


def _learning(figures):
    yield (
        "What more recordings are worth. Each model is scored in floating point, at the threshold at which "
        f"{learning.STUMBLES:.0%} of the stumbles of SFU's people left out fire, so only the rows compare."
    )
    yield markdown_table(
        ("Two ankles: SFU people learnt from", "Falls of the others in time"), *figures["people"].items()
    )
    yield markdown_table(
        ("One ankle: labs whose falls were learnt", "SFU, people left out", "Erciyes"), *figures["labs"]
    )


def _faults(figures):
    yield (
        "Simulated [faults](hil.md#sensor-faults) over SFU's recordings, each person meeting a model that "
        "had not learnt from them; one that takes over from it is a shipped one, which may have. The checks' "
        "limits were set on these recordings, and the belt's [caution as a stand-in](trigger.md) was chosen "
        "after its fires here had been seen. "
        "The models did learn these kinds of fault. A *new* fire is one that the "
        "trial does not give without the fault. The aims are no fire with a belt, and under 1% "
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


def _days(figures):
    yield (
        "SFU's recordings are joined into days, and played through the default configuration with every "
        "sensor turned at random and its gyro biased. Each person meets a trigger that had not learnt from "
        "them. Fallback triggers and the confirmer may have. Each fall comes once after each kind of moment. "
        f"One rest in {days.LONG_REST_EVERY} lasts {days.LONG_REST_S / 60:g} minutes, and the others "
        f"{days.REST_S:g} s. A rest repeats the last second of a real sitting or lying "
        "down. Getting out of bed is that lying down played backward. "
        "Getting up from the floor, turning a sensor round and the joins between trials are simulated. "
        "*Reported* means that `fall_confirmed` followed."
    )
    for model, own in figures["days"].items():
        yield f"### {_SENSORS[model]}, through the day"
        rows = (
            (
                moment,
                "cannot fire" if moment == days.LATCHED else "{in_time}/{of}".format_map(own[moment]),
                "{reported}/{of}".format_map(own[moment]),
            )
            for moment in days.MOMENTS
        )
        yield markdown_table(("What came before", "Falls in time", "Falls reported"), *rows)
        seconds = own["seconds"]
        worn = sum(seconds.values())
        fired = ", ".join(
            f"{own[kind].get('fired', 0)} of {own[kind]['of']} {name}" for kind, name in _NO_FALL.items()
        )
        yield (
            f"In {worn / 3600:.0f} hours it could fire for "
            f"{(seconds.get('armed', 0) + seconds.get('degraded', 0)) / worn:.1%} of the time, and was "
            f"latched after those falls for {seconds.get('fired', 0) / worn:.1%}. It fired in {fired}."
        )
    yield "### Recordings with no fall"
    yield (
        "Each is played from a first start, with the sensors turned at random. `bilkent` is leg exercises in "
        "a chair and in bed. `tug-phone` is rising from a chair and walking 3 m, with a phone on the thigh "
        "taken for the belt; it meets the shipped trigger, which never learnt from it. Simulated life meets "
        "the shipped triggers too, which learnt from other runs of the same generator. It includes sensors "
        "that are taken off, carried and dropped, and backs no claim of accuracy."
    )
    rows = (
        (
            name.replace("_", " "),
            f"{own['seconds'] / 60:.0f}",
            f"{own['armed_s'] / own['seconds']:.1%}",
            f"{own.get('fired', 0)}/{own['of']}",
            f"{own.get('alerted', 0)}/{own['of']}",
        )
        for name, own in figures["fall_free"].items()
    )
    yield markdown_table(("Recordings; sites", "Minutes", "Armed", "Firing", "Reported as falls"), *rows)


def _mounting(figures):
    yield (
        "SFU, with the last triggers that needed a frame. Sensors are turned at random and calibrated by "
        "hand from one of the person's walks; each trial's outcome is compared with that in the published "
        "axes."
    )
    rows = (
        (name, f"{own['same']}/{own['of']}", own["better"], own["worse"])
        for name, own in figures["by_hand"].items()
    )
    yield markdown_table(("Sites", "Same outcome", "Better", "Worse"), *rows)
    yield (
        f"At the limit that the device acts on, the slip monitor gave "
        f"{figures['false_alarms']} false alarms in {figures['hours']} h at three "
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
        "cores, Python {python}. [The method](hil.md#the-benchmark). The aims are twice the floor's "
        "CPU, 2.5 times its median latency, 4 times its p99, and 80 MB."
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
    "days": ("Whole days", _days),
    "learning": ("More people and more labs", _learning),
    "faults": ("Sensor faults", _faults),
    "checks": ("What the sensor checks cost", _checks),
    "alarms": ("False alarms of the sensor checks", _alarms),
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
