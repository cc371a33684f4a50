"""The result of one check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """`fail`: the wearer would not be protected. `warn`: protected, but less well than they could be."""
    detail: str
    fix: str = ""
