"""A whole folder of exports: its recordings found by pattern, imported, and given a starter label table."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from edge.errors import SoftfallError
from edge.files import FileError, write_atomic
from edge.parallel import work_through
from edge.traces.importing.mapping import ImportMapping, save_mapping
from edge.traces.importing.recording import import_recording
from edge.traces.importing.suggestions import UNKNOWN_PERSON, suggested_label
from edge.traces.labels import UNCHECKED, Label, find_label_table, write_labels
from edge.traces.reader import open_trace, read_with_warnings

MAPPING_FILE, LOG_FILE = "mapping.toml", "import.log"
NAMES = ("person", "kind", "activity", "trial")
MAX_FILES = 200_000  # under the folder; more suggests the wrong one
_LONGEST_TRIAL_S = 1800.0  # a longer recording is wear, in which no one fall is looked for
_WILDCARDS = {"**/": "(?:.*/)?", "*": "[^/]*", "?": "[^/]"}
_TOKEN = re.compile(r"(\{\w*\}|\*\*/|\*|\?)")


class _Export(NamedTuple):
    named: dict[str, str]
    files: dict[str, list[Path]]

    @property
    def trace_name(self) -> str:
        person = self.named.get("person", UNKNOWN_PERSON)
        rest = "_".join(self.named[name] for name in NAMES[1:] if name in self.named) or person
        return f"{person.strip('.') or UNKNOWN_PERSON}/{rest}.csv"


class _Imported(NamedTuple):
    label: Label
    said: list[str]
    warnings: list[str]


def import_folder(folder: Path, mapping: ImportMapping, out: Path, jobs: int) -> None:
    exports, unmatched = _find_exports(folder, mapping, out)
    out.mkdir(parents=True, exist_ok=True)
    labels: list[Label] = []
    log, skipped = [], []
    results = work_through(
        partial(_import_one, mapping, out), exports, jobs, f"importing {len(exports)} recordings"
    )
    for export, result in zip(exports, results, strict=True):
        if isinstance(result, SoftfallError):
            skipped.append(f"skipped {export.trace_name}: {result}")
            continue
        warnings = [f"{export.trace_name}: {warning}" for warning in result.warnings]
        print(
            *(result.said if not labels else ()), *warnings, sep="\n", end="\n" * bool(warnings or not labels)
        )
        labels.append(result.label)
        log += result.said + warnings
    write_atomic(
        out / LOG_FILE, "\n".join([*log, *skipped, *(f"no pattern fits {name}" for name in unmatched), ""])
    )
    print(*skipped, f"Imported {len(labels)} of {len(exports)} recordings into {out}.", sep="\n")
    if unmatched:
        print(f"No pattern fits {len(unmatched)} other files, such as {unmatched[0]}.")
    print(f"{out / LOG_FILE} says how each was read.")
    if not labels:
        raise FileError(folder, "none of its recordings could be imported")
    save_mapping(out / MAPPING_FILE, mapping)
    print(f"To import in the same way again, give --mapping {out / MAPPING_FILE}.")
    _write_starter_labels(out, labels)


def _write_starter_labels(out: Path, labels: list[Label]) -> None:
    existing = find_label_table(out)
    path = out / ("labels-suggested.csv" if existing else "labels.csv")
    write_labels(path, labels)
    falls = sum(label.kind == "fall" for label in labels)
    kept = f" {existing.name} is left as it was." if existing else ""
    print(f"{path} lists {falls} of them as falls.{kept}")
    if any(UNCHECKED in label.extra for label in labels):
        print(f"Its column '{UNCHECKED}' names what a rule suggested. Check those cells, then clear it.")
    if any(label.person == UNKNOWN_PERSON for label in labels):
        print("No pattern has {person}, so fill in that column: results are split by it.")


def _import_one(mapping: ImportMapping, out: Path, export: _Export) -> _Imported:
    path, said = out / export.trace_name, list[str]()
    _, warnings = read_with_warnings(
        path, lambda _: import_recording(export.files, mapping, path, said.append), True
    )
    if missing := mapping.files.keys() - export.files.keys():
        warnings.append(f"has no file for {', '.join(sorted(missing))}")
    trace, _ = read_with_warnings(path, open_trace, quiet=True)
    named = export.named if trace.duration < _LONGEST_TRIAL_S else {"kind": "daily"} | export.named
    return _Imported(suggested_label(path, trace.between(0, _LONGEST_TRIAL_S), named), said, warnings)


def _find_exports(folder: Path, mapping: ImportMapping, out: Path) -> tuple[list[_Export], list[str]]:
    """Files are of one recording when their paths agree in every name. Also returns the files left over."""
    patterns = [(site, _compiled(pattern)) for site, own in mapping.files.items() for pattern in own]
    if len({frozenset(pattern.groupindex) for _, pattern in patterns}) > 1 or not patterns[0][1].groupindex:
        example = "left_ankle='{person}/{trial}_left.csv'"
        raise SoftfallError(
            f"every pattern needs the same names, which tell the recordings apart, as in {example}"
        )
    found: dict[tuple[tuple[str, str], ...], dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    unmatched = []
    for name in _files_under(folder, out):
        matches = {site: match for site, pattern in patterns if (match := pattern.fullmatch(name))}
        for site, match in matches.items():
            found[tuple(sorted(match.groupdict().items()))][site].append(folder / name)
        unmatched += [name] * (not matches)
    if not found:
        held = f"it holds such as {', '.join(unmatched[:3])}" if unmatched else "it is empty"
        raise FileError(folder, f"no file fits the patterns, which start from this folder; {held}")
    exports = [_Export(dict(named), dict(files)) for named, files in sorted(found.items())]
    if len({export.trace_name.casefold() for export in exports}) < len(exports):
        raise FileError(folder, "two recordings would get one name; rename one, or change the patterns")
    return exports, unmatched


def _files_under(folder: Path, out: Path) -> Iterator[str]:
    if not folder.is_dir():
        raise FileError(folder, "is not a folder")
    if out.resolve() == folder.resolve():
        raise FileError(out, "holds the exports; choose another --out")
    count = 0
    for root, folders, names in os.walk(folder):
        folders[:] = sorted(
            name for name in folders if name[0] != "." and Path(root, name).resolve() != out.resolve()
        )
        if (count := count + len(names)) > MAX_FILES:
            raise FileError(folder, f"holds over {MAX_FILES} files")
        yield from (
            Path(root, name).relative_to(folder).as_posix() for name in sorted(names) if name[0] != "."
        )


def _compiled(pattern: str) -> re.Pattern[str]:
    parts, seen = [], set()
    for token in _TOKEN.split(pattern.replace("\\", "/")):
        if token.startswith("{") and token.endswith("}"):
            if (name := token[1:-1]) not in NAMES:
                raise SoftfallError(
                    f"{pattern}: {token} is none of {', '.join(f'{{{each}}}' for each in NAMES)}"
                )
            parts.append(f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)")
            seen.add(name)
        else:
            parts.append(_WILDCARDS.get(token) or re.escape(token))
    return re.compile("".join(parts), re.IGNORECASE)
