"""A card that was provisioned through its boot partition alone, beside Raspberry Pi Imager's settings."""

import asyncio

from hil.qemu.system.card import COMMAND_LINE, Card
from hil.qemu.system.guest import BOOT_S, Guest, booted, switched_on
from hil.qemu.system.stage import Stage

_HOST_NAME = "named-in-imager"
_FIRST_RUN = f"""#!/bin/sh
echo {_HOST_NAME} >/etc/hostname
rm -f /boot/firmware/firstrun.sh
sed -i 's| systemd\\.[^ ]*||g' /boot/firmware/cmdline.txt
"""
_IMAGERS_WORDS = (
    "systemd.run=/boot/firstrun.sh systemd.run_success_action=reboot systemd.unit=kernel-command-line.target"
)
_CLOUD_INIT = {
    "user-data": f"#cloud-config\nhostname: {_HOST_NAME}\n",
    "meta-data": "instance-id: first\ndsmode: local\n",
    "network-config": "network: {config: disabled}\n",
}


async def beside_first_run(stage: Stage, card: Card) -> None:
    files = {"firstrun.sh": _FIRST_RUN, "cmdline.txt": f"{COMMAND_LINE} {_IMAGERS_WORDS}"}
    await asyncio.to_thread(_prepare, card, files)
    with card.boot_partition() as boot:  # as Raspberry Pi OS's initramfs does when it finds those words
        (boot / "cmdline.txt").write_text(
            (boot / "cmdline.txt").read_text().replace("/boot/", "/boot/firmware/")
        )
    async with switched_on(card, stage.adapter) as (_, qemu):
        await asyncio.wait_for(qemu.wait(), BOOT_S)
    async with booted(card, stage.adapter) as guest:
        await _check(stage, guest, "firstrun.sh")


async def beside_cloud_init(stage: Stage, card: Card) -> None:
    await asyncio.to_thread(_prepare, card, _CLOUD_INIT)
    async with booted(card, stage.adapter) as guest:
        await _check(stage, guest, "cloud-init")


def _prepare(card: Card, files: dict[str, str]) -> None:
    card.flash(files)
    card.provision_boot()


async def _check(stage: Stage, guest: Guest, theirs: str) -> None:
    waits = await guest.reaches("disarmed", "no sensor is configured", BOOT_S)
    stage.check(f"beside {theirs}, the first boot installs softfall with no network", waits)
    stage.check("Imager's settings are applied", (await guest.ask("cat /etc/hostname"))[1] == _HOST_NAME)
    stage.check("cmdline.txt is as it was", await guest.run("cat /boot/firmware/cmdline.txt") == COMMAND_LINE)
