"""A provisioned system under QEMU, with Debian's real kernel, bluetoothd and systemd."""
