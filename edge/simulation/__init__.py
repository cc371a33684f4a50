"""Simulated wearers, for demos, tests and training. They back no accuracy claim."""
