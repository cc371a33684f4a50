"""Exports of sensors' apps, which give neither a site nor the body frame."""

import logging
import os
import re
from pathlib import Path

import numpy as np

from edge.files import FileError, StrPath
from edge.traces.apple import with_usual_sign
from edge.traces.spool import Spool
from edge.traces.streams import Contents
from edge.traces.tables.cells import quoted

_SITE_WORDS = {"left_ankle": {"left"}, "right_ankle": {"right"}, "belt": {"belt", "waist"}}
_UPRIGHT_COSINE = 0.7
_log = logging.getLogger(__name__)


def as_body_streams(path: StrPath, contents: Contents) -> dict[str, Spool]:
    """Takes an export as a trace where that is safe: each sensor names its site and starts with z up."""
    tags = " ".join(title for title in contents.titles if "devicetag" in title.lower())
    streams: dict[str, Spool] = {}
    for device, samples in contents.streams.items():
        site = _named_site(device)
        if site is None and len(contents.streams) == 1:
            site = _named_site(tags) or _named_site(Path(path).stem)
        sensor = f"sensor {quoted(device)}" if device else "the sensor"
        if site is None or site in streams:
            cause = f"does not say on which site {sensor} was worn (left_ankle, right_ankle or belt)"
            raise FileError(path, f"{cause}; make a trace with edge-ctl import SITE=FILE", "header")
        stream = with_usual_sign(path, samples).spool
        if not starts_upright(stream):
            cause = f"{sensor} does not start with z up, so its axes are not the body's"
            raise FileError(path, f"{cause}; make a trace with edge-ctl import SITE=FILE", "first second")
        _log.warning("%s: %s is read as %s, worn with x forward and z up", os.fspath(path), sensor, site)
        streams[site] = stream
    return streams


def starts_upright(stream: Spool) -> bool:
    up = stream.between(stream[0], stream[0] + 1).values[:, :3].mean(axis=0)
    return bool(up[2] > _UPRIGHT_COSINE * np.linalg.norm(up))


def _named_site(text: str) -> str | None:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}
    sites = [site for site, names in _SITE_WORDS.items() if names & words]
    is_elsewhere = words & {"wrist", "thigh", "arm", "hand", "hip", "knee", "chest"}
    return sites[0] if len(sites) == 1 and not is_elsewhere else None
