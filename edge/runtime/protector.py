"""The public name of `edge.protection.protector`."""

from edge.protection.protector import TICK_S, Protector

__all__ = ["TICK_S", "Protector"]
