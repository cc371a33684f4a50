"""What a microcontroller prints to a serial monitor, rewritten as comma-separated lines."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

_FEWEST_VALUES = 3  # one quantity's axes
_STAMP = re.compile(r"\s*(\d\d?:\d\d:\d\d[.,]\d+)\s*->")
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
_LABELLED = re.compile(rf"\b([A-Za-z]\w{{0,40}})\s?[=:]\s*({_NUMBER})(?![\d:])")
_CAPTION = re.compile(r"^[^\d,;|]{1,40}[:=]")


def as_comma_separated(lines: list[str]) -> tuple[list[str], Callable[[str], str]] | None:
    """The labels, if values have them, and what rewrites a line. None for any other text.

    A line of another shape, such as a greeting at start-up, becomes blank.
    """
    filled = [line for line in lines if line.strip()]
    ((labels, count),) = Counter(_labels(line) for line in filled).most_common(1)
    is_stamped = sum(bool(_STAMP.match(line)) for line in filled) > len(filled) / 2
    if len(labels) >= _FEWEST_VALUES and count > len(filled) / 2:
        return ["time"] * is_stamped + list(labels), partial(_values, labels)
    if is_stamped:
        ((width, _),) = Counter(len(_cells(line)) for line in filled).most_common(1)
        return [], lambda line: ",".join(cells) if len(cells := _cells(line)) == width else ""
    return None


def _split(line: str) -> tuple[list[str], str]:
    stamp = _STAMP.match(line)
    return ([stamp[1].replace(",", ".")], line[stamp.end() :]) if stamp else ([], line)


def _labels(line: str) -> tuple[str, ...]:
    return tuple(label for label, _ in _LABELLED.findall(_split(line)[1]))


def _values(labels: tuple[str, ...], line: str) -> str:
    stamp, rest = _split(line)
    return (
        ",".join(stamp + [value for _, value in _LABELLED.findall(rest)]) if _labels(line) == labels else ""
    )


def _cells(line: str) -> list[str]:
    stamp, rest = _split(line)
    cells = re.findall(r"[^,;|\s]+", _CAPTION.sub("", rest))
    is_header = not any(re.fullmatch(_NUMBER, cell) for cell in cells)
    return (["time"] if is_header else stamp) + cells
