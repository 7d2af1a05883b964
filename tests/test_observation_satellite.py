"""The observation satellite, against the thesis's figures. Its proof is too slow for here."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.io.sections import shipped

pytestmark = pytest.mark.filterwarnings("ignore:.*triangle inequality")
HZ = 2 * np.pi
BENCHMARKS = Path(__file__).parent.parent / "benchmarks"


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
    assert pointing.repetitions["wheel_speed"] == 7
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


def test_the_ranges_are_whole_and_every_name_of_the_two_resonators_is_kept(satellite):
    resonators = sdt.load(BENCHMARKS / "cases" / "observation_satellite_resonators.yaml")
    assert satellite.parameters == resonators.parameters
    assert satellite.parameters["delay_1"].range == pytest.approx((1e-4, 1e-3))
    assert satellite.parameters["isolator_kx"].range == pytest.approx((0.85 * 1.013e5, 1.15 * 1.013e5))
    for section in ("tunables", "blocks", "signals", "requirements"):
        assert set(getattr(resonators, section)) <= set(getattr(satellite, section))


def test_the_controller_has_the_thesis_form_and_the_tuning_script_closes_the_model_s_own_loops(satellite):
    script = runpy.run_path(str(BENCHMARKS / "observation_satellite.py"))
    plant, controller = script["split"](satellite)
    assert (controller.nstates, controller.repetitions) == (6, {"wheel_speed": 2})
    slow, middle, fast = (controller.at(wheel_speed=hertz * HZ) for hertz in (10, 30, 50))
    for matrix in "ABCD":
        ends = (getattr(slow, matrix) + getattr(fast, matrix)) / 2
        np.testing.assert_allclose(getattr(middle, matrix), ends, atol=1e-9 * np.abs(ends).max())
    case = {"wheel_speed": 17 * HZ, "gain_2": 3.3, "isolator_krx": 1800}
    for name, system in script["open_plants"](plant).items():
        ours = sdt.lft(system.at(**case), controller.at(wheel_speed=17 * HZ)).at()
        stated = satellite.requirement_system(name).at(**case)
        for frequency in (17 * HZ, 40 * HZ):
            share = np.linalg.norm(stated(1j * frequency), 2) / satellite.requirements[name].limit
            assert np.linalg.norm(ours(1j * frequency), 2) == pytest.approx(share, rel=1e-5)
