"""Single changes to a file tree. Each knows whether it is still needed, so a run can be repeated."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from edge.errors import SoftfallError
from edge.files import sync_folder, write_atomic


@dataclass(frozen=True)
class Write:
    path: Path
    content: bytes
    mode: int | None = None

    def is_needed(self) -> bool:
        if self.path.is_symlink():
            raise SoftfallError(f"{self.path} is a link; replace it with an ordinary file, or remove it")
        return not self.path.is_file() or self.path.read_bytes() != self.content

    def apply(self) -> None:
        write_atomic(self.path, self.content, self.mode)

    def __str__(self) -> str:
        return f"write  {self.path}"


@dataclass(frozen=True)
class Link:
    path: Path
    target: str

    def is_needed(self) -> bool:
        return not self.path.is_symlink() or os.readlink(self.path) != self.target

    def apply(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(self.target)
        sync_folder(self.path.parent)

    def __str__(self) -> str:
        return f"link   {self.path} -> {self.target}"


@dataclass(frozen=True)
class Remove:
    path: Path

    def is_needed(self) -> bool:
        return os.path.lexists(self.path)

    def apply(self) -> None:
        self.path.unlink()
        sync_folder(self.path.parent)

    def __str__(self) -> str:
        return f"remove {self.path}"


Change = Write | Link | Remove


def apply_needed(changes: Iterable[Change], *, dry_run: bool = False) -> int:
    """Prints and makes the changes that are needed, and returns how many those are."""
    needed = [change for change in changes if change.is_needed()]
    umask = os.umask(0o022)  # the service must be able to read all this, whatever the caller's habits
    try:
        for change in needed:
            print(change, flush=True)
            if not dry_run:
                change.apply()
    finally:
        os.umask(umask)
    return len(needed)
