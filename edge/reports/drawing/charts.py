"""Charts as inline SVG. They stretch to any width while their text keeps its size.

A colour is one of `COLOURS`, which follow the light or dark theme.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.reports.drawing.page import Html, join, tag
from edge.reports.drawing.png import heat_image
from edge.reports.drawing.svg import svg_file

COLOURS = ("blue", "orange", "green", "purple", "red", "grey", "ink")
Range = tuple[float, float]

_SIDE = 2000
"""Shapes are drawn on a square of this many units, which is then stretched over the plot."""


class Series(NamedTuple):
    """A line, broken at each NaN; or with `dots`, a scatter."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str | None = None
    dots: bool = False


class Span(NamedTuple):
    """A shaded stretch of x."""

    start: float
    end: float
    label: str
    colour: str = "grey"


class Marker(NamedTuple):
    """A vertical line."""

    x: float
    label: str
    colour: str = "red"


class Level(NamedTuple):
    """A dashed horizontal line."""

    y: float
    label: str
    colour: str = "grey"


class Note(NamedTuple):
    """A word beside a point."""

    x: float
    y: float
    text: str
    colour: str = "ink"


class Figure(Html):
    """Markup for a page, with the same chart as an SVG file in `svg`."""

    svg = ""


class _Shape(NamedTuple):
    kind: str
    label: str
    colour: str
    outline: str


def spans_where(x: ArrayLike, condition: ArrayLike, label: str, colour: str = "grey") -> list[Span]:
    """One span for each run in which `condition` holds."""
    at = np.asarray(x, float)
    edges = np.flatnonzero(np.diff(np.asarray(condition, int), prepend=0, append=0)).reshape(-1, 2)
    return [Span(at[first], at[min(after, len(at) - 1)], label, colour) for first, after in edges]


def line_chart(
    title: str,
    series: Sequence[Series],
    *,
    x_label: str = "time (s)",
    spans: Iterable[Span] = (),
    markers: Iterable[Marker] = (),
    levels: Sequence[Level] = (),
    x_range: Range | None = None,
    y_range: Range | None = None,
    height: int = 150,
    notes: Iterable[Note] = (),
) -> Figure:
    """Put the unit in the title. A long series is thinned so that its peaks remain."""
    x_range = _widened(x_range or _extent([line.x for line in series]))
    if y_range is None:
        low, high = _extent([*(line.y for line in series), [level.y for level in levels]])
        y_range = low - (high - low) * 0.04, high + (high - low) * 0.04
    y_range = _widened(y_range)
    downward = y_range[::-1]
    shapes = [
        _Shape("span", span.label, span.colour, f"M{left} 0V{_SIDE}H{max(right, left + 1)}V0z")
        for span in spans
        for left, right in [_units([span.start, span.end], x_range)]
        if right >= 0 and left <= _SIDE
    ]
    for line, fallback in zip(series, cycle(COLOURS)):
        outline = _outline(line, x_range, downward)
        shapes.append(_Shape("dots" if line.dots else "line", line.label, line.colour or fallback, outline))
    shapes += [
        _Shape("level", level.label, level.colour, f"M0 {_units(level.y, downward)}H{_SIDE}")
        for level in levels
    ]
    shapes += _marker_shapes(markers, x_range)
    y_ticks = {text: 1 - share for text, share in _ticks(y_range, 5 if height >= 150 else 4).items()}
    words = []
    for x, y, text, colour in notes:
        across, down = _units(x, x_range) / _SIDE, _units(y, downward) / _SIDE
        side = {"dx": -7, "text_anchor": "end"} if across > 0.8 else {"dx": 7}
        style = f"{_paint(colour)};fill:var(--c)"
        words.append(tag("text", text, x=f"{across:.2%}", y=f"{down:.2%}", dy=14, style=style, **side))
    return _figure(title, shapes, x_label, _ticks(x_range, 6), y_ticks, height, words=words)


def heatmap(
    title: str,
    values: ArrayLike,
    *,
    x_range: Range,
    y_ticks: Mapping[str, float],
    x_label: str = "time (s)",
    markers: Iterable[Marker] = (),
    height: int = 150,
) -> Html:
    """Row 0 is drawn at the bottom, and brighter is larger. `y_ticks` maps a label to a row index."""
    grid = np.asarray(values, float)
    x_range = _widened(x_range)
    image = tag("image", href=heat_image(grid[::-1]), width=_SIDE, height=_SIDE, preserveAspectRatio="none")
    ticks = {text: 1 - (row + 0.5) / len(grid) for text, row in y_ticks.items()}
    return _figure(title, _marker_shapes(markers, x_range), x_label, _ticks(x_range, 6), ticks, height, image)


def bar_chart(title: str, values: Mapping[str, float], *, unit: str = "", colour: str = "blue") -> Html:
    """Horizontal bars, each with its value written out. A negative value gets a red bar."""
    longest = max((abs(value) for value in values.values() if math.isfinite(value)), default=0) or 1
    cells = []
    for label, value in values.items():
        share = abs(value) / longest if math.isfinite(value) else 0
        bar = tag("i", style=f"{_paint('red' if value < 0 else colour)};width:{share:.1%}")
        written = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
        cells += [tag("span", label), tag("span", bar), tag("span", f"{written} {unit}")]
    return tag("figure", tag("figcaption", tag("b", title)), tag("div", *cells, class_="bars"))


def _figure(
    title: str,
    shapes: Sequence[_Shape],
    x_label: str,
    x_ticks: Mapping[str, float],
    y_ticks: Mapping[str, float],
    height: int,
    background: Html | None = None,
    words: Sequence[Html] = (),
) -> Figure:
    groups: dict[tuple[str, str, str], dict[str, None]] = {}
    for shape in shapes:
        groups.setdefault(shape[:3], {})[shape.outline] = None
    keys, paths = [], []
    for (kind, label, colour), outlines in groups.items():
        if label:
            keys.append(tag("span", label, class_=f"key {kind}", style=_paint(colour)))
        paths.append(tag("path", d="".join(outlines), class_=kind, style=_paint(colour), data_label=label))
    axes = [tag("text", x_label, x="50%", y=height + 32, text_anchor="middle")]
    for text, share in x_ticks.items():
        x = f"{share:.2%}"
        axes.append(tag("line", x1=x, x2=x, y2=height + 4))
        axes.append(tag("text", text, x=x, y=height + 17, text_anchor="middle"))
    for text, share in y_ticks.items():
        y = round(share * height, 1)
        axes.append(tag("line", x2="100%", y1=y, y2=y))
        axes.append(tag("text", text, x=-6, y=y, dy=4, text_anchor="end"))
    drawing = tag("svg", background, *paths, viewBox=f"0 0 {_SIDE} {_SIDE}", preserveAspectRatio="none")
    plot = tag("svg", *axes, drawing, *words, width="100%", height=height, role="img", aria_label=title)
    figure = Figure(tag("figure", tag("figcaption", tag("b", title), *keys), tag("div", plot, class_="plot")))
    legend = {label: colour for _, label, colour in groups if label}
    figure.svg = svg_file(title, legend, join([*axes, drawing, *words]), height)
    return figure


def _paint(colour: str) -> str:
    if colour not in COLOURS:
        raise ValueError(f"unknown colour {colour!r}; the colours are {', '.join(COLOURS)}")
    return f"--c:var(--{colour})"


def _marker_shapes(markers: Iterable[Marker], x_range: Range) -> list[_Shape]:
    return [
        _Shape("marker", marker.label, marker.colour, f"M{_units(marker.x, x_range)} 0V{_SIDE}")
        for marker in markers
        if x_range[0] <= marker.x <= x_range[1]
    ]


def _extent(arrays: Iterable[ArrayLike]) -> Range:
    values = np.concatenate([np.zeros(0), *(np.asarray(array, float) for array in arrays)])
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)


def _widened(extent: Range) -> Range:
    low, high = extent
    return extent if high - low > 1e-9 * max(abs(high), 1) else (low - 1, high + 1)


def _units(values: ArrayLike, extent: Range) -> NDArray[np.int64]:
    shares = (np.asarray(values, float) - extent[0]) / (extent[1] - extent[0])
    return np.asarray(np.rint(np.clip(shares, -10, 10) * _SIDE), np.int64)


def _ticks(extent: Range, most: int) -> dict[str, float]:
    """Round values within the extent, each with how far along it lies."""
    low, high = extent
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor * (most + 1) > high - low)
    values = (step * count for count in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1))
    return {f"{value:.10g}": (value - low) / (high - low) for value in values}


def _outline(line: Series, x_range: Range, y_range: Range) -> str:
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    drawn = np.isfinite(x) & np.isfinite(y)
    strokes = np.cumsum(~drawn)[drawn]
    across, down = _units(x[drawn], x_range), _units(y[drawn], y_range)
    if line.dots:
        return "".join(dict.fromkeys(f"M{a} {b}h0" for a, b in zip(across, down, strict=True)))
    if len(across) > _SIDE and (np.diff(across) >= 0).all():
        # Within a pair of units only the lowest and the highest point can be seen.
        starts = np.flatnonzero(np.diff(across // 2, prepend=across[0] // 2 - 1))
        down = np.column_stack([np.minimum.reduceat(down, starts), np.maximum.reduceat(down, starts)]).ravel()
        across, strokes = across[starts].repeat(2), strokes[starts].repeat(2)
    points = zip(np.diff(strokes, prepend=-1).tolist(), across.tolist(), down.tolist(), strict=True)
    return "".join(f"M{a} {b}l0 0" if lifted else f"L{a} {b}" for lifted, a, b in points)
