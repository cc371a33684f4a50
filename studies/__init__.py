"""The measurements behind docs/results.md and the README's tables."""
