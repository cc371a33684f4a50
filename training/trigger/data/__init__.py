"""From recordings to the examples that a trigger learns from."""
