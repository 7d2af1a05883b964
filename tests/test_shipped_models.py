"""The servicer and the telescope."""

import control
import numpy as np
import pytest

import sdtlib as sdt


@pytest.fixture(scope="module")
def telescope():
    return sdt.load("telescope")


def test_the_telescope_has_the_mass_of_its_parts(telescope):
    wheels, wings, booms = 4 * (6 + 2.5), 2 * 6 * 3.62, 1600 * 4e-4 * (3.5 + 2) + 3 + 8
    assert telescope.mass_properties().mass == pytest.approx(1100 + 150 + wheels + wings + booms)


def test_the_telescope_has_a_proven_stability_margin(telescope):
    loop = telescope.requirement_system("margin")
    margin = sdt.stability_margin(loop, tolerance=3)
    # At five times its range of 20 %, the slosh frequency reaches zero.
    assert 1 < margin.lower <= margin.upper <= 5 + 1e-6
    random = np.random.default_rng(0)
    for _ in range(5):
        corner = {name: random.choice(parameter.range) for name, parameter in loop.parameters.items()}
        assert loop.at(**corner).poles().real.max() < 0


def test_the_servicer_meets_its_requirements():
    servicer = sdt.load("servicer")
    result = sdt.verify(servicer, tolerance=0.1)
    assert result.met is True
    # A steady torque is held by the softest proportional gain alone.
    assert result.requirements["client_pointing"].lower == pytest.approx(0.02 / 25 / np.radians(0.06), rel=1e-4)
    margin = result.requirements["margin"]
    peak = control.norm(servicer.requirement_system("margin").at(**margin.worst), "inf")
    assert margin.lower == pytest.approx(peak, rel=1e-4)
