"""A user's clone skips what it lacks and says so. CI may not."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_missing_recordings_are_named_and_fail_only_in_ci(tmp_path, ci, status):
    nothing = {"CI": ci, "SOFTFALL_DATA": str(tmp_path), "SOFTFALL_ARCHIVES": str(tmp_path)}
    test = Path(__file__).parent / "edge" / "core" / "test_real_falls.py"
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", test]
    done = subprocess.run(command, env=os.environ | nothing, capture_output=True, text=True)
    assert done.returncode == status
    assert "needs the sfu recordings" in done.stdout
