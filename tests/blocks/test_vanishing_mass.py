import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt


def satellite(fuel, in_orbit=False, **sections):
    tank = sdt.load_part(
        "tank", "tank", mass=fuel, inertia=[0, 0, 0], slosh_mass=0.3 * fuel, slosh_frequency=0.5, slosh_damping=0.02
    )
    blocks = {"hub": sdt.RigidBody(mass=100, inertia=[20, 25, 30], ports={"bay": [0.1, 0, -0.5]}), "tank": tank}
    blocks |= {"orbit": sdt.Orbit(rate=0.05)} if in_orbit else {}
    blocks["law"] = sdt.Transfer(input="4*hub.attitude + 15*hub.angular_rate", value=-1)
    connections = [["hub.bay", "tank"], *([["hub", "orbit"]] if in_orbit else [])]
    return sdt.Model(blocks, connections, signals={"hub.torque": "law"}, **sections)


def response(model, **values):
    return model.system("hub.wrench", ["hub.attitude", "tank.slosh.displacement"]).at(**values)(0.52j)


@pytest.mark.parametrize("in_orbit", [False, True])
@pytest.mark.parametrize("nominal", [0, 30])
def test_a_tank_that_can_be_empty_is_the_usual_one_and_its_limit(nominal, in_orbit):
    model = satellite(sdt.Parameter("fuel", nominal, range=(0, 80)), in_orbit)
    assert response(model, fuel=55) == approx(response(satellite(55.0, in_orbit)), rel=1e-9, abs=1e-12)
    nearly = response(satellite(1e-4, in_orbit))
    assert response(model, fuel=0) == approx(nearly, rel=1e-3, abs=1e-5)
    assert response(satellite(0.0, in_orbit)) == approx(nearly, rel=1e-3, abs=1e-5)
    assert model.mass_properties(fuel=0).mass == approx(100)


def test_a_limit_is_proven_down_to_an_empty_tank():
    peak = sdt.Requirement(
        norm="hinf", inputs="hub.torque[1]", outputs="hub.angular_acceleration[1]", band=(5, 50), limit=1
    )
    model = satellite(sdt.Parameter("fuel", 30, range=(0, 80)), requirements={"peak": peak})
    verdict = sdt.verify(model).requirements["peak"]
    points = 1j * np.linspace(5, 50, 500)
    assert (verdict.status, verdict.worst) == ("met", {"fuel": approx(0, abs=1e-9)})
    assert verdict.lower == approx(np.abs(points**2 / (25 * points**2 + 15 * points + 4)).max())


def test_a_mass_is_not_held_at_zero_outside_its_range_nor_taken_below():
    with pytest.raises(sdt.ModelError, match="becomes zero"):
        satellite(sdt.Parameter("fuel", 30, range=(1, 80))).check(fuel=0)
    with pytest.raises(sdt.ModelError, match="negative"):
        satellite(sdt.Parameter("fuel", 30, range=(-1, 80)))
