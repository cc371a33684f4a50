"""A card as Raspberry Pi Imager leaves it, provisioned by the real command, and packed into disk images."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_PROJECT = Path(__file__).resolve().parents[3]
_PACKAGES = ("edge", "firmware_bridge", "hil", "quantize", "studies", "training")
_BOOT_KB, _ROOT_SIZE = "524288", "3G"
COMMAND_LINE = "console=ttyAMA0 root=/dev/vda rw loglevel=4 panic=-1"


class Card:
    def __init__(self, unpacked: Path, folder: Path) -> None:
        """`unpacked` is what root.sh made. `folder` is emptied."""
        self.unpacked, self.folder = unpacked, folder
        self.boot_image, self.root_image = folder / "boot.img", folder / "root.img"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)

    def flash(self, boot_files: Mapping[str, str], *, provision_root: Path | None = None) -> None:
        """With `provision_root`, a configuration, both partitions are provisioned before they are packed."""
        boot, root = self.folder / "bootfs", self.folder / "rootfs"
        boot.mkdir()
        for name, text in {"config.txt": "arm_64bit=1\n", "cmdline.txt": COMMAND_LINE, **boot_files}.items():
            (boot / name).write_text(text)
        _run("cp", "-a", self.unpacked / "root", root)
        if provision_root:
            _provision(_PROJECT, "--boot", boot, "--root", root, "--config", provision_root)
        _run("mke2fs", "-q", "-t", "ext4", "-d", root, self.root_image, _ROOT_SIZE)
        shutil.rmtree(root)
        self._pack_boot(boot)

    @contextmanager
    def boot_partition(self) -> Iterator[Path]:
        """As if mounted on another computer."""
        boot = self.folder / "bootfs"
        boot.mkdir()
        _run("mcopy", "-s", "-i", self.boot_image, "::*", boot)
        yield boot
        self._pack_boot(boot)

    def provision_boot(self, *options: object, added_file: str | None = None) -> None:
        """With `added_file`, from a softfall that has one file more, and so counts as a newer one."""
        source = self.folder / "newer" if added_file else _PROJECT
        if added_file:
            for package in _PACKAGES:
                shutil.copytree(_PROJECT / package, source / package)
            (source / added_file).touch()
        with self.boot_partition() as boot:
            _provision(source, "--boot", boot, *options)

    def read(self, name: str) -> str:
        """A file of the boot partition; empty if there is none."""
        command = ["mtype", "-i", str(self.boot_image), f"::{name}"]
        return subprocess.run(command, capture_output=True, text=True).stdout

    def _pack_boot(self, boot: Path) -> None:
        self.boot_image.unlink(missing_ok=True)
        _run("mkfs.vfat", "-F", "32", "-C", self.boot_image, _BOOT_KB)
        _run("mcopy", "-s", "-i", self.boot_image, *boot.iterdir(), "::")
        shutil.rmtree(boot)


def _provision(source: Path, *options: object) -> None:
    program = "from edge.ctl.main import main; raise SystemExit(main())"
    command = [sys.executable, "-c", program, "provision", *map(str, options)]
    subprocess.run(
        command,
        cwd=source,
        check=True,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": str(source)},
    )


def _run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
