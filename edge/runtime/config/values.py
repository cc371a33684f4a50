"""Turn a TOML table into a section's dataclass, checking each value against its annotation."""

import difflib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from edge.errors import SoftfallError

Section = TypeVar("Section")

_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class ConfigError(SoftfallError):
    """The configuration cannot be used; the message names the place and the cause."""


def suggestion(word: str, known: Collection[str]) -> str:
    """The tail of a message about a misspelt word."""
    if close := difflib.get_close_matches(word.lower(), known, n=1):
        return f"did you mean {close[0]}?"
    return f"choose from {', '.join(known)}"


def known_keys(table: object, known: Collection[str], place: str, noun: str) -> dict[str, Any]:
    """The table with its keys in lower case, all of them known."""
    if not isinstance(table, Mapping):
        raise ConfigError(f"{place}expected a section, not {_shown(table)}")
    folded: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() not in known:
            raise ConfigError(f"{place}unknown {noun} {_shown(key)}; {suggestion(key, known)}")
        if key.lower() in folded:
            raise ConfigError(f"{place}{noun} {key.lower()} is given twice")
        folded[key.lower()] = value
    return folded


def read_section(kind: type[Section], table: object, name: str, folder: Path) -> Section:
    """Build `kind` from the table `[name]`. Relative paths start at `folder`."""
    hints = get_type_hints(kind, include_extras=True)
    values = {}
    for key, value in known_keys(table, hints, f"[{name}] ", "key").items():
        try:
            values[key] = _convert(value, hints[key], folder)
        except ValueError as error:
            # A field that is kept out of `repr` is a secret, so its value is kept out of messages too.
            is_secret = not kind.__dataclass_fields__[key].repr  # type: ignore[attr-defined]
            raise ConfigError(
                f"[{name}] {key}: {str(error).partition(', not ')[0] if is_secret else error}"
            ) from None
    return kind(**values)


def _convert(value: Any, hint: Any, folder: Path) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):  # only ever `X | None`, and TOML has no null
        return _convert(value, arguments[0], folder)
    if origin is Annotated:
        number, limits = _convert(value, arguments[0], folder), arguments[1]
        if not limits.low <= number <= limits.high:
            raise ValueError(f"{_shown(value)} is outside {limits.low} to {limits.high}")
        return number
    if origin is Literal:
        word = _convert(value, str, folder).lower()
        if word not in arguments:
            raise ValueError(f"unknown value {_shown(value)}; {suggestion(word, arguments)}")
        return word
    if origin is tuple:
        if not isinstance(value, list):
            raise ValueError(f'expected a list such as ["a", "b"], not {_shown(value)}')
        return tuple(_convert(item, arguments[0], folder) for item in value)
    if hint is Path:
        return resolve_path(_convert(value, str, folder), folder)
    if type(value) is not hint and (type(value), hint) != (int, float):
        raise ValueError(f"expected {_WANTED[hint]}, not {_shown(value)}")
    if hint is str and "\0" in value:
        raise ValueError("contains a NUL character")
    return value


def resolve_path(text: str, folder: Path) -> Path:
    """A path as the file's author meant it: `~` expanded, and relative to the file."""
    try:
        return folder / Path(text).expanduser()
    except RuntimeError:
        raise ValueError(f"no home directory for {_shown(text)}") from None


def _shown(value: object) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
