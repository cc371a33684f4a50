"""The result of one check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    check: str
    verdict: Literal["ok", "warn", "fail"]
    """`fail`: the wearer would not be protected or helped. `warn`: they would, but not as well."""
    detail: str
    fix: str = ""
