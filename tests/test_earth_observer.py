"""The Earth observer's torques, against closed forms, and short forms of benchmarks/earth_observer.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import control
import numpy as np
import pytest

import sdtlib as sdt

BENCHMARKS = Path(__file__).parent.parent / "benchmarks"
PERIOD, EARTH, RADIUS = 6120, 6378e3, 7195e3
RATE = 2 * np.pi / PERIOD


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return SimpleNamespace(**runpy.run_path(str(BENCHMARKS / "earth_observer.py")))


def test_the_gravity_gradient_is_that_of_the_turned_array():
    times = np.linspace(0, PERIOD, 23)
    # The array's inertia is 790 about its normal and 700 about its width. All else is symmetric about x and z.
    pitch = 3 * RATE**2 * (790 - 700) * np.sin(RATE * times) * np.cos(RATE * times)
    np.testing.assert_allclose(
        sdt.earth_observer_torques(times)["gravitational"], np.outer(pitch, [0, 1, 0]), atol=1e-15
    )


def test_the_magnetic_torque_is_that_of_a_dipole_in_inertial_axes():
    time, tilt = 700.0, np.radians(99)
    node, apex = np.array([1.0, 0, 0]), np.array([0, np.cos(tilt), np.sin(tilt)])
    up, forward = (np.cos(angle) * node + np.sin(angle) * apex for angle in RATE * time + np.array([0, np.pi / 2]))
    south = np.array([0, 0, -1.0])
    field = 3e-5 * (EARTH / RADIUS) ** 3 * (3 * (south @ up) * up - south)
    in_body = np.array([forward, np.cross(-up, forward), -up]) @ field
    np.testing.assert_allclose(sdt.earth_observer_torques(time)["magnetic"][0], np.cross([6, 4, 8], in_body))


def test_the_eclipse_and_the_drag_of_the_array():
    torques = sdt.earth_observer_torques(np.arange(PERIOD))
    share = np.arccos(np.sqrt(1 - (EARTH / RADIUS) ** 2) / np.cos(np.radians(30))) / np.pi
    assert np.mean(~torques["solar"].any(axis=1)) == pytest.approx(share, abs=1e-3)
    offset = 110 * 6.2 / 2600
    yaw = 0.5 * 2.2 * 5e-14 * (RATE * RADIUS) ** 2 * (27 * (6.2 - offset) - 9 * offset)
    assert torques["aerodynamic"][PERIOD // 4, 2] == pytest.approx(yaw)


@pytest.mark.parametrize("times", ["noon", [[0, 1]], [np.inf], [1j], None])
def test_bad_times(times):
    with pytest.raises(sdt.ModelError, match="the times"):
        sdt.earth_observer_torques(times)


def test_the_measured_margins_are_those_of_python_control(study):
    plant, law = control.ss(control.tf([0.02], [1, 0.6, 0.09, 0])), control.ss(control.tf([1, 0.1], [2, 1]))
    gain, phase, modulus, *_ = control.stability_margins(law * plant)
    assert study.margins(plant, law)[0, :3] == pytest.approx([20 * np.log10(gain), phase, modulus], rel=1e-3)
    assert not study.margins(plant, 100 * law).any()


def test_scheduling_pays(study):
    plant = study.nominal(study.structure([0, 2], 1))
    cases = study.grid_of_cases(plant, 12)
    scheduled, fixed = (study.fastest_design(plant, plant, rates, cases, (0.14, 0.05)) for rates in (study.RATES, {}))
    assert (scheduled.bandwidth, fixed.bandwidth) == (0.14, 0.05)


def test_a_page_takes_exactly_the_tables_of_its_study():
    with_tables = runpy.run_path(str(BENCHMARKS / "paper_study.py"))["with_tables"]
    page = "text\n<!-- table: A -->\nold\n<!-- end -->\n"
    assert with_tables(page, {"A": "| \\1 |"}) == page.replace("\nold\n", "\n\n| \\1 |\n\n")
    with pytest.raises(ValueError, match="'B'"):
        with_tables(page, {"A": "", "B": ""})
