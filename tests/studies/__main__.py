"""Measures into docs/measured/, then writes docs/results.md and the README's table from what is there.

`make results STUDIES=...` runs it. bench, files, models, outages and system need an idle computer. faults and
days need the folds' models, as `make triggers` leaves them.
"""

import argparse
import importlib
import json
import os
import sys
from pathlib import Path

from tests.studies import page

STUDIES = {
    "days": "tests.studies.days",
    "faults": "tests.studies.sensor_faults",
    "learning": "tests.studies.learning",
    "gait": "tests.studies.gait",
    "checks": "tests.studies.sensor_faults",
    "alarms": "tests.studies.sensor_faults",
    "mounting": "tests.edge.calibration.sfu_study",
    **dict.fromkeys(
        ("models", "links", "soak", "outages", "bench", "files", "system"), "tests.studies.commands"
    ),
}

parser = argparse.ArgumentParser(prog="python -m tests.studies", description=__doc__)
parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; or all")
parser.add_argument(
    "--data", type=Path, default=os.environ.get("SOFTFALL_DATA", "data"), help="the public sets"
)
parser.add_argument("--traces", type=Path, default=".cache/sfu", help="from 'edge-train convert sfu'")
parser.add_argument("--runs", type=Path, default="runs", help="the triggers' run folders")
parser.add_argument("--jobs", type=int, default=2)
places = parser.parse_args()
if unknown := set(places.studies) - {*STUDIES, "all"}:
    parser.error(f"there is no study named {min(unknown)}")
for name in STUDIES if "all" in places.studies else places.studies:
    print(f"measuring: {name}", file=sys.stderr)
    figures = getattr(importlib.import_module(STUDIES[name]), name)(places)
    measured = {"triggers": page.shipped_fingerprint(), "figures": figures}
    (page.MEASURED / f"{name}.json").write_text(json.dumps(measured, separators=(",", ":")) + "\n")
for path, text in page.pages().items():
    path.write_text(text)
