"""Gait by gaitmap and mobgap. It runs in an environment of their own, since they hold NumPy back.

It is given an .npz of body-frame rows at 100 Hz, named WALK/SITE, and prints JSON.
"""

import json
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from gaitmap.event_detection import RamppEventDetection
from gaitmap.stride_segmentation import BarthDtw
from gaitmap.utils.coordinate_conversion import convert_left_foot_to_fbf, convert_right_foot_to_fbf
from mobgap.initial_contacts import IcdIonescu
from mobgap.turning import TdElGohary

RATE = {"sampling_rate_hz": 100.0}


def in_degrees(rows: Any) -> Any:
    return np.hstack([rows[:, :3], np.degrees(rows[:, 3:])])


def foot(rows: Any, convert: Any) -> dict[str, float] | None:
    data = convert(
        pd.DataFrame(in_degrees(rows), columns=[f"{q}_{x}" for q in ("acc", "gyr") for x in "xyz"])
    )
    strides = BarthDtw().segment(data, **RATE).stride_list_
    if len(strides) < 10:
        return None
    events = RamppEventDetection().detect(data, strides, **RATE).min_vel_event_list_.dropna()
    seconds = (events.ic - events.pre_ic) / 100
    usual = seconds.between(0.7 * seconds.median(), 1.4 * seconds.median())
    if usual.sum() < 10:
        return None
    swing = ((events.ic - events.tc) / 100 / seconds)[usual]
    times = seconds[usual]
    return {"stride_s": times.mean(), "variability": times.std() / times.mean(), "swing": swing.median()}


def low_back(rows: Any) -> dict[str, float]:
    up_right_forward = in_degrees(rows)[:, [2, 1, 0, 5, 4, 3]] * ([1, -1, 1] * 2)
    data = pd.DataFrame(
        up_right_forward, columns=[f"{q}_{x}" for q in ("acc", "gyr") for x in ("is", "ml", "pa")]
    )
    contacts = IcdIonescu().detect(data, **RATE).ic_list_["ic"].to_numpy() / 100
    turns = TdElGohary().detect(data, **RATE).turn_list_
    return {
        "stride_s": np.median(contacts[2:] - contacts[:-2]),
        "turns": int((turns.angle_deg.abs() >= 90).sum()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ways: dict[str, Any] = {
        "left_ankle": lambda rows: foot(rows, convert_left_foot_to_fbf),
        "right_ankle": lambda rows: foot(rows, convert_right_foot_to_fbf),
        "belt": low_back,
    }
    with np.load(sys.argv[1]) as walks:
        print(json.dumps({name: ways[name.rpartition("/")[2]](walks[name]) for name in walks.files}))
