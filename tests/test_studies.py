"""A figure is marked as stale when, and only when, what it was measured on has changed."""

import shutil
from pathlib import Path

import pytest

from studies import measured
from studies.main import main

ROOT = Path(__file__).parents[1]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("edge", "firmware_bridge", "hil", "studies", "training", "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "README.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_changed_limit_marks_the_figures_and_a_changed_comment_does_not(checkout, capsys):
    limits, readme = checkout / "edge/core/limits.py", checkout / "README.md"
    mounting = measured.fingerprint(checkout, "mounting")
    assert main(["triggers"]) == 0
    limits.write_text(limits.read_text().replace("  # ", "  # so "))
    assert main([]) == 0
    assert "**Stale" not in readme.read_text()

    limits.write_text(limits.read_text().replace("MAX_AGE_S = ", "MAX_AGE_S = 2 * "))
    assert main([]) == 0
    assert "**Stale" in readme.read_text()
    assert "Study: `days`.\n\n**Stale" in (checkout / "docs/results.md").read_text()
    assert "days" in capsys.readouterr().out.splitlines()[-1]
    assert measured.fingerprint(checkout, "mounting") == mounting


def test_other_weights_change_the_fingerprint(checkout):
    before = measured.fingerprint(checkout, "days")
    shutil.copy(ROOT / "tests/released/trigger-belt.tflite", checkout / "edge/models")
    assert measured.fingerprint(checkout, "days") != before


def test_outside_a_checkout_it_says_where_to_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([]) == 1
    assert "top of a checkout" in capsys.readouterr().err
