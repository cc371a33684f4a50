"""A trigger's network: building, fitting and exporting it."""
