"""Tables for model cards."""

from collections.abc import Iterable


def markdown_table(header: Iterable[object], *rows: Iterable[object]) -> str:
    titles = list(header)
    lines: tuple[Iterable[object], ...] = (titles, ["---"] * len(titles), *rows)
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    # People and activities are users' text, which must not break out of its cell.
    return " ".join(str(value).split()).replace("|", "\\|").replace("<", "&lt;")
