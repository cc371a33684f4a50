"""What injected sensor faults did, as figures and as a table."""

from collections.abc import Sequence

from hil.playback.injection import NOTICE_WITHIN_S, Injection
from hil.reports.summary import Data
from hil.reports.tables import Table


def summarise_injections(injections: Sequence[Injection]) -> Data:
    names = dict.fromkeys(each.fault for each in injections)
    rows = {name: _figures([each for each in injections if each.fault == name]) for name in names}
    return rows | {"all": _figures(injections)}


def injection_table(summary: Data) -> Table:
    header = ["Sensor fault", "Daily: fires", "Of them, new", f"Noticed in {NOTICE_WITHIN_S:g} s of movement"]
    return [[*header, "Falls in time", "Lost while armed"]] + [
        [
            name,
            f"{row['fires']}/{row['daily']}",
            str(len(row["new_fires"])),
            f"{row['noticed']}/{row['moved_long_enough']}",
            f"{row['in_time']}/{row['falls']}",
            f"{row['lost_unnoticed']}/{row['falls_after_movement']}",
        ]
        for name, row in summary.items()
    ]


def _figures(injections: Sequence[Injection]) -> Data:
    daily, falls = ([each for each in injections if each.is_fall == kind] for kind in (False, True))
    moved, warned = ([each for each in own if each.moved_s >= NOTICE_WITHIN_S] for own in (daily, falls))
    return {
        "daily": len(daily),
        "fires": sum(each.fired for each in daily),
        "new_fires": [
            f"{e.fault} at {e.start:.2f} s of {e.trial}" for e in daily if e.fired and not e.fired_without
        ],
        "moved_long_enough": len(moved),
        "noticed": sum(e.noticed_after_s is not None and e.noticed_after_s <= NOTICE_WITHIN_S for e in moved),
        "falls": len(falls),
        "in_time": sum(each.fired for each in falls),
        "falls_after_movement": len(warned),
        "lost_unnoticed": sum(bool(each.fired_without) and each.noticed_after_s is None for each in warned),
    }
