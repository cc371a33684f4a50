"""The sub-commands of `edge-ctl`, one to a module."""
