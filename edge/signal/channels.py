"""What the signal path offers a model at each site and tick. A bundle names the channels that it reads."""

from edge.body import AXES

MOTION_CHANNELS = (
    *AXES,  # with the gyro's bias removed
    *("up_x", "up_y", "up_z"),  # the unit vector against gravity
    *("vx", "vy", "vz"),  # m/s, fading within a second
    "acceleration",  # magnitude, m/s²
    "rate",  # magnitude, rad/s
    "lift",  # vertical acceleration without gravity, m/s²
    "climb",  # vertical velocity, m/s
    "speed",  # horizontal, m/s
    "tilt",  # from upright, rad
    "log_rate",  # spreads out the slow turns with which a fall from a chair begins
    "calm",  # 1 at rest, near 0 in a swing: whether the foot bears weight
)
CHANNELS = (
    *MOTION_CHANNELS,
    "peak",  # the gate's running peak, m/s² from g; 0 while it is shut
)
LEAN_CHANNELS = (
    "lean",  # from the wearer's recent upright, rad
    "topple",  # the rate of turning about level axes, rad/s
    "twist",  # the rate of turning about the vertical, either way, rad/s
    "leaning",  # how fast the lean grows, times its sine
    "thrust",  # level acceleration, m/s²
    "load",  # acceleration along the recent upright, m/s²
    "drift",  # velocity in the direction of the lean, times its sine
    "veer",  # velocity in the direction of the topple, times its rate
)
"""The same however the sensor is turned. A lane works them out only for a model that reads them."""
ALL_CHANNELS = (*CHANNELS, *LEAN_CHANNELS)
FACING_FREE_CHANNELS = (
    *("acceleration", "rate", "lift", "climb", "speed", "tilt", "log_rate", "calm"),
    *LEAN_CHANNELS,
)
"""The same whichever way the sensor faces; and all but `tilt`, however it leans."""
