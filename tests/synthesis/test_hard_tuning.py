"""Tuning from starts that say nothing true about the size of the gains."""

import pytest
from pytest import approx

import sdtlib as sdt

s = sdt.s


def tuned_pid(start, plant_gain, speed):
    kp, ki, kd = (sdt.Tunable(name, start) for name in ("kp", "ki", "kd"))
    controller = sdt.tf([kp], [1]) + sdt.tf([ki], [1, 0]) + sdt.tf([kd, 0], [0.05 / speed, 1])
    sensitivity = sdt.feedback(1, plant_gain * sdt.tf([speed], [1, speed]) ** 3 * controller)
    weighted = sdt.tf([speed], [1, 0.01 * speed]) * sensitivity
    return sdt.tune(sdt.Hinf(weighted), sdt.Hinf(sensitivity, 1.5), restarts=0)


@pytest.fixture(scope="module")
def well_scaled():
    return tuned_pid(1.0, 1.0, 1.0)


@pytest.mark.parametrize(
    ("start", "plant_gain", "speed"), [(1.0, 1e-6, 1), (1.0, 1e6, 1), (0.0, 1e-6, 1), (0.0, 1e6, 1), (0.0, 1, 1e-3)]
)
def test_the_optimum_does_not_depend_on_units(well_scaled, start, plant_gain, speed):
    result = tuned_pid(start, plant_gain, speed)
    assert result.met
    assert result.objective == approx(well_scaled.objective, rel=2e-3)


def test_a_norm_that_can_vanish_does():
    feedforward = sdt.Tunable("feedforward", 0.0)
    result = sdt.tune(sdt.Hinf((feedforward - 2) / (s + 1)))
    assert result.values["feedforward"] == approx(2, abs=1e-6)
