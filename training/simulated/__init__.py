"""Simulated recordings to learn from. Scores on them are reported apart, and named as simulated."""

LIFE = "simulated-life"
FAULTS = "simulated-faults"
FALLS = "simulated-falls"
SIMULATED = (LIFE, FAULTS, FALLS)
