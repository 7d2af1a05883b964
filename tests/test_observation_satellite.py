"""The observation satellite, against the thesis's figures. Its proof is too slow for here."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.io.sections import shipped

pytestmark = pytest.mark.filterwarnings("ignore:.*triangle inequality")
HZ = 2 * np.pi


@pytest.fixture(scope="module")
def satellite():
    return sdt.load("observation_satellite")


def test_the_appendage_has_a_free_mode_at_36_75_hz(satellite):
    assert min(abs(mode.frequency / HZ - 36.749) for mode in satellite.modes()) < 1e-3


def test_the_printed_participation_factors_are_refused(tmp_path):
    text = shipped("models")["observation_satellite"].read_text(encoding="utf-8")
    for ours, printed in {
        "-0.3, 0, 0, 0, 0, 11.9": "-3, 0, 0, 0, 0, 119",
        "0, 1.4, 0]": "0, 14, 0]",
        "0.5, 9, 0": "5, 90, 0",
        "0.4, 6.2, 0": "4, 62, 0",
    }.items():
        assert text.count(ours) == 1
        text = text.replace(ours, printed)
    (path := tmp_path / "printed.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(sdt.ModelError, match="residual mass is not positive"):
        sdt.load(path)


def test_the_allocation_inverts_the_layout_of_the_actuators(satellite):
    # At infinite frequency a first-order Padé approximation is -1.
    wrench = -satellite.system("forward", "actuators").at().D
    np.testing.assert_allclose(wrench, np.eye(6)[:, [0, 1, 3, 4]], atol=5e-3)


def test_the_controller_meets_the_pointing_limit_that_the_passive_isolator_breaks(satellite):
    pointing = satellite.requirement_system("pointing")
    assert pointing.repetitions["wheel_speed"] == 9
    off = {name: 0 for name in satellite.tunables if not name.endswith("decay")}
    assert sdt.hinf_norm(pointing.at(wheel_speed=36.75 * HZ, **off)).lower > 15
    random = np.random.default_rng(0)
    for speed in (10, 13, 17, 36.75, 50):
        corner = {name: random.choice(parameter.range) for name, parameter in pointing.parameters.items()}
        assert sdt.hinf_norm(pointing.at(**corner | {"wheel_speed": speed * HZ})).upper < 1


def test_the_pointing_requirement_is_never_below_the_exact_relative_error(satellite):
    values = {"wheel_speed": 36.75 * HZ}
    weighted = satellite.requirement_system("pointing").at(**values)
    angles = satellite.system("imbalance", "hub.attitude[0:2]").at(**values)
    limit = np.deg2rad(0.65e-3 / 3600)
    for frequency in np.geomspace(1, 300, 40) * HZ:
        exact = np.sqrt(1 - np.sinc(frequency * 0.02 / HZ) ** 2) * np.linalg.norm(angles(1j * frequency))
        assert 1 <= limit * np.linalg.norm(weighted(1j * frequency)[:, 0]) / exact < 1.08
