"""Drivers for IMUs that are wired to the computer's I²C bus."""

from firmware_bridge.chips import lsm6ds, mpu6050

CHIPS = {protocol.name: protocol for protocol in (lsm6ds.LSM6DS3TR_C, lsm6ds.LSM6DSOX, mpu6050.MPU6050)}
