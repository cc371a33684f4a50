import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.calibration import Calibration, SensorCalibration, load_calibration, save_calibration
from edge.errors import SoftfallError
from edge.samples import Trace

QUARTER_TURN = ((0.0, 1.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 0.0, 1.0))
CALIBRATION = Calibration({"belt": SensorCalibration(QUARTER_TURN, (0.1, 0.2, 0.3), "AA:BB:CC:DD:EE:01")})


@pytest.fixture
def path(tmp_path):
    save_calibration(tmp_path / "calibration.json", CALIBRATION)
    return tmp_path / "calibration.json"


def test_bias_is_removed_in_sensor_axes_before_rotating():
    sample = [1.0, 2.0, 3.0, 1.1, 2.2, 3.3]
    assert CALIBRATION.apply("belt", sample) == pytest.approx([2, -1, 3, 2, -1, 3])
    whole = CALIBRATION.apply_to_trace(Trace(np.zeros(1), {"belt": np.array([sample])}))
    assert whole.imu["belt"][0] == pytest.approx([2, -1, 3, 2, -1, 3])


def test_a_swapped_or_added_sensor_is_a_misfit():
    assert CALIBRATION.misfit({"belt": "aa:bb:cc:dd:ee:01"}) is None
    assert CALIBRATION.misfit({"belt": None}) is None
    assert "not AA:BB:CC:DD:EE:02" in CALIBRATION.misfit({"belt": "AA:BB:CC:DD:EE:02"})
    assert CALIBRATION.misfit({"left_ankle": None}) == "left_ankle is not calibrated"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_back_however_an_editor_saved_it(path, encoding):
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load_calibration(path) == CALIBRATION


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("version", 2, "upgrade"),
        ("format", "other", "not a calibration"),
        ("sites", {}, "at least one site"),
        ("sites", {"wrist": {}}, "unknown site 'wrist'"),
        ("rotation", [[1, 0, 0], [0, -1, 0], [0, 0, 1]], "mirrors"),
        ("rotation", [[0.5, 0, 0], [0, 1, 0], [0, 0, 1]], "stretches"),
        ("rotation", [[1, 0, 0]], "3 by 3"),
        ("gyro_bias", [0, 14.0, 0], "gyro_bias"),
        ("gyro_bias", [0, float("nan"), 0], "gyro_bias"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(path, key, value, cause):
    document = json.loads(path.read_text())
    (document if key in document else document["sites"]["belt"])[key] = value
    path.write_text(json.dumps(document))
    with pytest.raises(SoftfallError, match=cause):
        load_calibration(path)


def test_a_file_cut_anywhere_is_refused(path):
    text = path.read_text().rstrip()
    for length in range(0, len(text), 7):
        path.write_text(text[:length])
        with pytest.raises(SoftfallError, match=r"calibration\.json"):
            load_calibration(path)


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=9,
)


@given(rotation=JSON)
def test_no_junk_passes_for_a_rotation(tmp_path_factory, rotation):
    path = tmp_path_factory.getbasetemp() / "junk.json"
    sites = {"belt": {"rotation": rotation, "gyro_bias": [0, 0, 0]}}
    path.write_text(json.dumps({"format": "softfall-calibration", "version": 1, "sites": sites}))
    with pytest.raises(SoftfallError, match="rotation"):
        load_calibration(path)
