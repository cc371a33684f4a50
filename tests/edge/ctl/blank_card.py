"""A folder tree with the parts of a freshly flashed Raspberry Pi OS Lite card that provisioning looks at."""

BOOT_CONFIG = "dtparam=audio=on\ndtoverlay=vc4-kms-v3d\n\n[cm4]\notg_mode=1\n"
BLUEZ_CONFIG = (
    "[General]\nName = mine\n\n[LE]\n#MinConnectionInterval=\nMaxConnectionInterval = 40\n\n[GATT]\n"
)
AARCH64_PROGRAM = b"\x7fELF\x02\x01\x01".ljust(16, b"\0") + b"\x02\x00\xb7\x00"


def blank_card(folder, python="3.11"):
    """Returns the boot and root partitions."""
    files = {
        "bootfs/config.txt": BOOT_CONFIG.encode(),
        "bootfs/cmdline.txt": b"console=tty1 root=PARTUUID=0a1b2c3d-02 rootwait resize\n",
        "bootfs/user-data": b"#cloud-config\nhostname: belt\n",
        "rootfs/etc/bluetooth/main.conf": BLUEZ_CONFIG.encode(),
        "rootfs/etc/systemd/system.conf": b"[Manager]\n",
        f"rootfs/usr/bin/python{python}": AARCH64_PROGRAM,
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (folder / "rootfs/usr/bin/python3").symlink_to(f"python{python}")
    return folder / "bootfs", folder / "rootfs"
