"""The installed softfall, packed into a wheel again, so that a card gets exactly the code that is running."""

import base64
import hashlib
import importlib.metadata
import zipfile
from pathlib import Path

from edge.errors import SoftfallError

_PACKAGES = ("edge", "firmware_bridge", "hil", "quantize", "studies", "training")
_SITE = Path(__file__).resolve().parents[3]
_WHEEL = b"Wheel-Version: 1.0\nGenerator: softfall\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def pack_own_wheel(folder: Path) -> Path:
    """Writes the wheel into `folder`. The same code always gives the same bytes."""
    try:
        installed = importlib.metadata.distribution("softfall")
    except importlib.metadata.PackageNotFoundError:
        raise SoftfallError("softfall is not installed; run 'pip install .' in its folder first") from None
    stem = f"softfall-{installed.version}"
    files = {
        path.relative_to(_SITE).as_posix(): path.read_bytes()
        for package in _PACKAGES
        for path in sorted((_SITE / package).rglob("*"), key=Path.as_posix)
        if path.is_file()
        and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(_SITE).parts)
    }
    files[f"{stem}.dist-info/METADATA"] = _metadata(installed).encode()
    files[f"{stem}.dist-info/entry_points.txt"] = (installed.read_text("entry_points.txt") or "").encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL
    record = "".join(f"{name},sha256={_digest(content)},{len(content)}\n" for name, content in files.items())
    files[f"{stem}.dist-info/RECORD"] = f"{record}{stem}.dist-info/RECORD,,\n".encode()
    wheel = folder / f"{stem}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return wheel


def _metadata(installed: importlib.metadata.Distribution) -> str:
    """Built from the parsed fields, since an editable install keeps them in other files than a wheel does."""
    lines = ["Metadata-Version: 2.1", "Name: softfall", f"Version: {installed.version}"]
    for field in ("Summary", "Requires-Python", "Provides-Extra"):
        lines += [f"{field}: {value}" for value in installed.metadata.get_all(field, [])]
    lines += [f"Requires-Dist: {requirement}" for requirement in installed.requires or ()]
    return "\n".join(lines) + "\n"


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
