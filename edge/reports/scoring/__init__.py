"""Scores a trigger on labelled recordings, for `edge-ctl score` and for training alike."""
