import importlib.metadata
import zipfile
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from edge.ctl.main import main
from tests.edge.ctl.blank_card import blank_card


def write_wheel(folder, name, version="999", tag="py3-none-any", requires=(), python=">=3"):
    path = folder / f"{name.replace('-', '_')}-{version}-{tag}.whl"
    metadata = f"Name: {name}\nVersion: {version}\nRequires-Python: {python}\n" + "".join(
        f"Requires-Dist: {line}\n" for line in requires
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(f"{name}-{version}.dist-info/METADATA", metadata)
    return path


def write_wheels(parent):
    """A folder with a stand-in for all that a device installs."""
    (wheels := parent / "wheels").mkdir(exist_ok=True)
    for line in ["pip", *importlib.metadata.requires("softfall")]:
        if "extra" not in line or 'extra == "alerts"' in line:
            write_wheel(wheels, Requirement(line).name)
    return wheels


@pytest.fixture
def make_wheel():
    """Writes a wheel that holds only metadata; tests/install fetches and installs real ones."""
    return write_wheel


@pytest.fixture
def card(tmp_path, capsys):
    boot, root = blank_card(tmp_path)
    wheels = write_wheels(tmp_path)

    def provision(*options, offline=True):
        given = ["--wheels", wheels] if offline else []
        code = main(["provision", *map(str, ["--boot", boot, "--root", root, *given, *options])])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    def snapshot():
        paths = [*boot.rglob("*"), *root.rglob("*")]
        return {path: (path.lstat().st_ino, path.lstat().st_mtime_ns) for path in paths}

    return SimpleNamespace(boot=boot, root=root, wheels=wheels, provision=provision, snapshot=snapshot)
