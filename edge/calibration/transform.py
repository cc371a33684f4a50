"""A calibration, and applying it to samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edge.body import ordered_sites
from edge.samples import Trace

Vector = tuple[float, float, float]
MAX_GYRO_BIAS = 2.0  # rad/s; the worst real sensor seen has 1.2, and more suggests degrees


@dataclass(frozen=True)
class SensorCalibration:
    rotation: tuple[Vector, Vector, Vector] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """The body's x, y and z axes, a row each, in sensor axes."""
    gyro_bias: Vector = (0.0, 0.0, 0.0)
    """rad/s, in sensor axes."""
    sensor: str | None = None
    """The Bluetooth address of the sensor that was calibrated, where known."""

    def apply(self, values: Sequence[float]) -> list[float]:
        """One sample in the body frame. Plain floats are several times quicker than NumPy here."""
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = self.rotation
        bias_x, bias_y, bias_z = self.gyro_bias
        ax, ay, az, gx, gy, gz = values
        gx, gy, gz = gx - bias_x, gy - bias_y, gz - bias_z
        return [
            xx * ax + xy * ay + xz * az,
            yx * ax + yy * ay + yz * az,
            zx * ax + zy * ay + zz * az,
            xx * gx + xy * gy + xz * gz,
            yx * gx + yy * gy + yz * gz,
            zx * gx + zy * gy + zz * gz,
        ]


@dataclass(frozen=True)
class Calibration:
    sensors: Mapping[str, SensorCalibration]

    @property
    def sites(self) -> tuple[str, ...]:
        return ordered_sites(self.sensors)

    def apply(self, site: str, values: Sequence[float]) -> Sequence[float]:
        """One sample in the body frame; a site with no calibration is taken as given."""
        sensor = self.sensors.get(site)
        return values if sensor is None else sensor.apply(values)

    def apply_to_trace(self, trace: Trace) -> Trace:
        imu = dict(trace.imu)
        for site in imu.keys() & self.sensors.keys():
            sensor = self.sensors[site]
            to_body = np.kron(np.eye(2), sensor.rotation)
            imu[site] = (imu[site] - (0.0, 0.0, 0.0, *sensor.gyro_bias)) @ to_body.T
        return Trace(trace.t, imu, trace.pressure)

    def misfit(self, addresses: Mapping[str, str | None]) -> str | None:
        """Why this does not serve the sensors in use (site: Bluetooth address or None), if so."""
        for site, address in addresses.items():
            if site not in self.sensors:
                return f"{site} is not calibrated"
            known = self.sensors[site].sensor
            if known and address and known.upper() != address.upper():
                return f"{site} was calibrated with sensor {known}, not {address}"
        return None
