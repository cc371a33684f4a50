"""The checks of `edge-ctl doctor`. None of them activates a line or changes a file."""
