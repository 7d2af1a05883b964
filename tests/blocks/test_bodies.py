"""The repetitions that bodies and frames state, and the check of the residual mass."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.common.errors import InvalidValueError

P = sdt.Parameter("p", 1.0, percent=20)
FACTORS = [0.3, 0.2, -1.0, 0.4, 1.1, 0.2]


def repetitions(hub=None, array=None, mode=None, turn=None):
    body = {"mass": 50, "inertia": [10, 12, 14], "center_of_mass": [0.1, 0.2, 0.3]}
    modes = [{"frequency": 5, "damping": 0.01, "participation": FACTORS} | (mode or {})]
    blocks = {
        "hub": sdt.RigidBody(**body | {"ports": {"A": [1, 2, 3]}} | (hub or {})),
        "turn": sdt.Rotation(**{"axis": [1, 2, 3], "angle": 0.4} | (turn or {})),
        "array": sdt.FlexibleAppendage(**body | {"modes": modes} | (array or {})),
    }
    return sdt.Model(blocks, [["hub.A", "turn", "array"]]).structure().repetitions["p"]


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ({"hub": {"mass": 50 * P}}, 3),
        ({"hub": {"inertia": [10 * P, 12, 14]}}, 1),
        ({"hub": {"inertia": [[10, P, 0], [P, 12, 0], [0, 0, 14]]}}, 2),
        ({"hub": {"center_of_mass": [P, 0.2, 0.3]}}, 4),
        ({"hub": {"ports": {"A": [1, P, 3]}}}, 4),
        ({"array": {"mass": 50 * P}}, 3),
        ({"mode": {"frequency": 5 * P}}, 2),
        ({"mode": {"damping": 0.01 * P}}, 1),
        ({"mode": {"participation": [P, *FACTORS[1:]]}}, 2),
        ({"turn": {"angle": P}}, 16),
    ],
)
def test_stated_repetitions(change, count):
    assert repetitions(**change) == count


def appendage(mass=10, factor=2.9, center=0.0):
    modes = [{"frequency": 5, "damping": 0.01, "participation": [0, 0, factor, 0, 0, 0]}]
    block = sdt.FlexibleAppendage(mass=mass, inertia=[2, 2, 2], center_of_mass=[center, 0, 0], modes=modes)
    return sdt.Model({"array": block})


# The residual mass is positive while factor² (1/mass + center²/2) < 1.
@pytest.mark.parametrize(
    ("key", "nominal", "limit"),
    [("mass", 10, 2.9**2), ("factor", 2.9, 10**0.5), ("center", 0.05, np.sqrt(2 / 2.9**2 - 0.2))],
)
def test_residual_mass_is_checked_up_to_the_end_of_a_range(key, nominal, limit):
    def reaching(share):
        return sdt.Parameter("p", nominal, range=sorted([nominal, nominal + share * (limit - nominal)]))

    assert appendage(**{key: reaching(0.99)}).mass_properties().mass == pytest.approx(10)
    with pytest.raises(InvalidValueError, match=r"array.modes: at p = .*residual mass is not positive"):
        appendage(**{key: reaching(1.01)})


def test_residual_mass_is_checked_inside_a_range():
    x = sdt.Parameter("x", 0.0, range=(0, 4))
    with pytest.raises(InvalidValueError, match="more mass along z"):
        appendage(mass=8.3 + (x - 2.5) ** 2)


def test_repetitions_of_a_dcm_and_of_a_sensor_beyond_it():
    body = sdt.RigidBody(mass=50, inertia=[10, 12, 14], center_of_mass=[0.1, 0.2, 0.3])
    turn = sdt.Dcm(matrix=[[sdt.cos(P), -sdt.sin(P), 0], [sdt.sin(P), sdt.cos(P), 0], [0, 0, 1]])
    model = sdt.Model({"hub": body, "turn": turn, "load": body}, [["hub", "turn", "load"]])
    assert model.structure().repetitions == {"p": 16}
    assert model.structure(outputs=["hub.acceleration", "load.attitude"]).repetitions == {"p": 20}
