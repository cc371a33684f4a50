"""A chart as a file of its own. Its colours are written out, since editors know no CSS variables."""

import re
from collections.abc import Mapping

from edge.reports.drawing.page import Html, tag

_COLOURS = {
    "blue": "#0b6bb5",
    "orange": "#c96a00",
    "green": "#12805c",
    "purple": "#8e4ba8",
    "red": "#c62828",
    "grey": "#6f7b87",
    "ink": "#17202a",
}
_STYLE = (
    "text{font:12px sans-serif;fill:#56626e}line{stroke:#d9dee3}"
    "path{fill:none;stroke:currentColor;stroke-width:1.4;stroke-linecap:round;vector-effect:non-scaling-stroke}"
    ".span{fill:currentColor;stroke:none;opacity:.16}.level{stroke-dasharray:5 4}.dots{stroke-width:5}"
)
_PLOT_WIDTH, _MARGIN, _LINE = 640, 48, 16
_PAINT = re.compile(r'style="--c:var\(--(\w+)\)(;fill:var\(--c\))?"')


def svg_file(title: str, legend: Mapping[str, str], plot: Html, height: int) -> str:
    """`legend` gives each label's colour."""
    top, width = _LINE * (len(legend) + 2), _PLOT_WIDTH + 2 * _MARGIN
    heading = tag("text", title, x=_MARGIN, y=_LINE, style=f"font-weight:bold;fill:{_COLOURS['ink']}")
    keys = [
        tag("text", label, x=_MARGIN, y=_LINE * row, style=f"fill:{_COLOURS[colour]}")
        for row, (label, colour) in enumerate(legend.items(), 2)
    ]
    painted = _PAINT.sub(
        lambda found: f'style="{"fill" if found[2] else "color"}:{_COLOURS[found[1]]}"', plot
    )
    inner = tag("svg", Html(painted), x=_MARGIN, y=top, width=_PLOT_WIDTH, height=height, overflow="visible")
    paper = tag("rect", width="100%", height="100%", fill="#fff")
    size = {"width": width, "height": top + height + _MARGIN}
    return tag(
        "svg", tag("style", _STYLE), paper, heading, *keys, inner, xmlns="http://www.w3.org/2000/svg", **size
    )
