"""The `edge-ctl` command."""

from collections.abc import Sequence

from edge.command import dispatch

COMMANDS = {
    "provision": ("edge.ctl.provision", "prepare an SD card or this Pi to run at boot"),
    "scan": ("edge.ctl.scan", "find sensors and write them to the config"),
    "flash-node": ("edge.ctl.flash_node", "install the sensor-node firmware on a board"),
    "calibrate": ("edge.ctl.calibrate", "find each sensor's rotation and gyro bias"),
    "doctor": ("edge.ctl.doctor", "check the whole set-up and name the fix for each failure"),
    "test-fire": ("edge.ctl.test_fire", "pulse the fire pin once, on the bench"),
    "status": ("edge.ctl.status", "say whether the wearer is protected"),
    "arm": ("edge.ctl.arm", "let the running service arm"),
    "disarm": ("edge.ctl.disarm", "disarm the running service"),
    "pause": ("edge.ctl.pause", "disarm for a while, as for a shower"),
    "reset": ("edge.ctl.reset", "clear the latch after a fire"),
    "mark": ("edge.ctl.mark", "say what really happened, and save the last minutes"),
    "test-alert": ("edge.ctl.test_alert", "send a test alert in every configured way"),
    "model": ("edge.ctl.model", "list, install or roll back models"),
    "import": ("edge.ctl.import_traces", "turn exports of any IMU's app into a trace"),
    "score": ("edge.ctl.score", "score and compare triggers on a folder of labelled traces"),
    "report": ("edge.ctl.report", "draw a trace or black-box event as HTML"),
    "summary": ("edge.ctl.summary", "sum up the days worn: protection, fires, links and battery"),
    "assess": ("edge.ctl.assess", "write a balance and mobility report for a trace"),
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("edge-ctl", "Set up, check and look after a softfall device.", COMMANDS, argv)
