"""Public sets that are read as traces with a label table: Erciyes, San Diego State and Bilkent.

Their publishers give no body frame or no impact times, so both were derived by rule beforehand; see
docs/cards/data-sets.md.
"""

from dataclasses import replace
from pathlib import Path

from edge.reports.scoring.recording import Recording
from training.datasets import own

NAMES = ("erciyes", "sdsu", "bilkent")
_IN_OWN_AXES = "bilkent"


def load(name: str, folder: Path) -> list[Recording]:
    """San Diego State's `unsure.csv`, which lists events that may be falls into a harness, is never read."""
    tables = sorted(folder.rglob("labels.csv")) if folder.name == name else []
    return [
        replace(each, dataset=name, trace=replace(each.trace, body_axes=name != _IN_OWN_AXES))
        for table in tables
        for each in own.load(table)
    ]
