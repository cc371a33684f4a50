"""Keeps each study's figures with a fingerprint of what they were measured on."""

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from edge.files import write_atomic
from edge.inference.bundle import load_bundle
from studies.catalogue import STUDIES, Figures

FOLDER = Path("docs", "measured")


def save(root: Path, name: str, made_with: str, figures: Figures) -> None:
    content = json.dumps({"made_with": made_with, "figures": figures}, separators=(",", ":"))
    write_atomic(root / FOLDER / f"{name}.json", content + "\n")


def load(root: Path, name: str) -> dict[str, Any]:
    """Empty for a study that has never been run."""
    path = root / FOLDER / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def is_stale(root: Path, name: str) -> bool:
    return load(root, name).get("made_with") != fingerprint(root, name)


def fingerprint(root: Path, name: str) -> str:
    """It changes with code, limits, weights and thresholds, but not with comments, layout or imports."""
    study, digests = STUDIES[name], []
    # The README's tables only show what training measured.
    own = () if name == "triggers" else (f"studies/{study.module}.py",)
    for place in (*own, *study.depends_on):
        paths = list((root / place).rglob("*.py") if (root / place).is_dir() else root.glob(place))
        if not paths:
            raise FileNotFoundError(f"the study {name} depends on {place}, which is not there")
        digests += [_digest(path, path.read_bytes()) for path in paths]
    return hashlib.sha256(" ".join(sorted(digests)).encode()).hexdigest()[:12]


@cache
def _digest(path: Path, content: bytes) -> str:
    meaning: list[object]
    if path.suffix == ".py":
        meaning = list(_meaning(ast.parse(content)))
    else:
        bundle = load_bundle(path)
        meaning = [bundle.flatbuffer, sorted(bundle.thresholds.items())]
    return hashlib.sha256(ascii(meaning).encode()).hexdigest()


def _meaning(node: object) -> Iterator[object]:
    """Unlike `ast.dump`, it is the same in every version of Python."""
    match node:
        case ast.Import() | ast.ImportFrom() | ast.Expr(ast.Constant(str())) | ast.Constant("") | None:
            return
        case ast.AST():
            yield type(node).__name__
            for _, value in ast.iter_fields(node):
                yield from _meaning(value)
            yield ")"
        case list():
            for each in node:
                yield from _meaning(each)
        case _:
            yield node
