"""How to read a lab's exports, as one saved file."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

import tomlkit

from edge.body import AXES, SITES
from edge.errors import SoftfallError
from edge.files import FileError, read_text, write_atomic
from edge.traces import clock
from edge.traces.apple import SIGNS
from edge.traces.axes import rotation_from_axes
from edge.traces.hints import MAPPED
from edge.traces.units import parse_units

FORMAT = "softfall-import-mapping"
VERSION = 1
MAX_BYTES = 100_000
_KINDS = {"rate": (int, float), "start_together": (bool,)}


@dataclass(frozen=True)
class ImportMapping:
    """Each field is the option of `edge-ctl import` that has its name."""

    files: dict[str, list[str]] = field(default_factory=dict)
    device: dict[str, str] = field(default_factory=dict)
    axes: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    units: str | None = None
    rate: float | None = None
    sign: str | None = None
    calibration: str | None = None
    start_together: bool = False

    def check(self) -> None:
        if not self.files or not self.files.keys() <= {*SITES}:
            raise SoftfallError(f"name the files as SITE=FILE, where SITE is {' or '.join(SITES)}")
        if unused := (self.device.keys() | self.axes.keys()) - self.files.keys():
            raise SoftfallError(f"{min(unused)} has an option but no file")
        if not self.columns.keys() <= {*MAPPED} or not all(self.columns.values()):
            raise SoftfallError(f"--columns takes KEY=COLUMN, where KEY is {', '.join(MAPPED)}")
        for trio in (AXES[:3], AXES[3:]):
            named = [self.columns[key] for key in ("t", *trio) if key in self.columns]
            if len(self.columns.keys() & trio) % 3 or len({*named}) < len(named):
                raise SoftfallError("--columns must name three different columns for a quantity, or none")
        if self.rate is not None and not 0 < self.rate <= 1 / clock.SHORTEST_STEP_S:
            raise SoftfallError(f"--rate must be {clock.MIN_RATE_HZ} to {1 / clock.SHORTEST_STEP_S:.0f}")
        if self.sign not in (None, *SIGNS):
            raise SoftfallError(f"--sign must be {' or '.join(SIGNS)}")
        if self.units:
            parse_units(self.units)
        for axes in self.axes.values():
            rotation_from_axes(axes)


def save_mapping(path: Path, mapping: ImportMapping) -> None:
    given = {key: value for key, value in asdict(mapping).items() if value}
    write_atomic(path, tomlkit.dumps({"format": FORMAT, "version": VERSION} | given))


def load_mapping(path: Path) -> ImportMapping:
    try:
        stored = tomlkit.loads(read_text(path, MAX_BYTES)).unwrap()
    except tomlkit.exceptions.TOMLKitError as error:
        raise FileError(path, f"is not TOML: {error}") from None
    if stored.pop("format", FORMAT) != FORMAT or stored.pop("version", VERSION) != VERSION:
        raise FileError(
            path, f"is not an import mapping of version {VERSION}; a newer one needs a newer softfall"
        )
    if unknown := stored.keys() - {each.name for each in fields(ImportMapping)}:
        raise FileError(path, f"has the unknown key {min(unknown)}")
    for key, value in stored.items():
        is_table = isinstance(getattr(ImportMapping(), key), dict)
        if type(value) not in ((dict,) if is_table else _KINDS.get(key, (str,))):
            raise FileError(path, f"{key} has the wrong kind of value")
        if is_table:
            stored[key] = {
                name: _texts(each) if key == "files" else str(each) for name, each in value.items()
            }
    return ImportMapping(**stored)


def _texts(value: object) -> list[str]:
    return [*map(str, value)] if isinstance(value, list) else [str(value)]
