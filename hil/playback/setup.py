"""The build under test: its sensors, link and model."""

import math
from dataclasses import dataclass

from edge.body import ANKLES
from edge.core.trigger import DEFAULT_OPERATING_POINT
from edge.detector import Detector
from edge.inference.interpreter import open_interpreter
from edge.inference.shipped import find_bundle
from hil.emulators import Emulator, make_emulator
from hil.playback.link import LINKS, Link


@dataclass(frozen=True)
class Setup:
    sensor: str = "witmotion"
    transport: str = "serial"
    """`serial` or `ble`."""
    link: Link = LINKS["ideal"]
    rate_hz: int | None = None
    sites: tuple[str, ...] = ANKLES
    models: tuple[str, ...] = ()
    """Bundles to prefer to the shipped ones, by name or path."""
    operating_point: str = DEFAULT_OPERATING_POINT
    seed: int = 0
    threshold_steps: int = 0
    """Moves every threshold by this many int8 steps of its model's output, on the virtual clock only."""
    auto_calibrate: bool = False
    """The device is told that the traces are in the sensors' own axes."""

    def emulators(self) -> dict[str, Emulator]:
        return {site: make_emulator(self.sensor, self.transport, self.rate_hz) for site in self.sites}

    def detector(self) -> Detector:
        bundles = [find_bundle(name) for name in self.models]
        detector = Detector(self.sites, bundles, operating_point=self.operating_point)
        for model in detector.models if self.threshold_steps else ():
            step, _ = open_interpreter(model.bundle.flatbuffer).get_output_details()[0]["quantization"]
            odds = math.exp(self.threshold_steps * step)
            model.threshold = model.threshold * odds / (1 - model.threshold + model.threshold * odds)
        return detector
