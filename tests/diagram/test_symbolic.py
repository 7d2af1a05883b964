"""Symbolic output against formulas derived by hand."""

import pytest
import sympy

import sdtlib as sdt
from sdtlib.blocks.joints import RevoluteJoint

m, k, x, angle = sympy.symbols("m k x angle", real=True)
s = sympy.Symbol("s")


def pendulum(turn=0):
    blocks = {
        "hub": sdt.RigidBody(mass=100, inertia=[10, 14, 18]),
        "hinge": RevoluteJoint(axis=[0, 0, 1], angle=turn, stiffness=sdt.Parameter("k", 70, percent=30), damping=0.3),
        "arm": sdt.RigidBody(
            mass=sdt.Parameter("m", 7, percent=10),
            inertia=[2, 3, 4],
            center_of_mass=[sdt.Parameter("x", 1.3, percent=7), 0, 0],
        ),
    }
    return blocks, [["hub", "hinge", "arm"]]


def test_mass_matrix():
    model = sdt.Model(*pendulum())
    assert model.coordinates[5:] == ["hub.rz", "hinge.internal[0]"]
    arm = m * x**2 + 4
    expected = sympy.Matrix([[m + 100, m * x, m * x], [m * x, arm + 18, arm], [m * x, arm, arm]])
    assert model.symbolic_mass_matrix().extract([1, 5, 6], [1, 5, 6]) == expected


def test_an_angle():
    found = sdt.Model(*pendulum(sdt.Parameter("angle", 0.5, plus_minus=1))).symbolic_mass_matrix()[0, 6]
    point = {m: 6.5, x: 1.25, angle: -0.3}
    assert float(found.subs(point)) == pytest.approx(float((-m * x * sympy.sin(angle)).subs(point)), rel=1e-10)


def test_transfer():
    blocks, chains = pendulum()
    found = sdt.Model(blocks, [["ground", "hub"], *chains]).symbolic_transfer("hinge.motor_torque", "hinge.rate")[0]
    assert sympy.cancel(sympy.nsimplify(found) - s / ((m * x**2 + 4) * s**2 + 3 * s / 10 + k)) == 0


def test_a_large_model_is_refused():
    modes = [{"frequency": 2 + index, "damping": 0.01, "participation": [0.5, 0, 0, 0, 0, 0]} for index in range(9)]
    model = sdt.Model({"array": sdt.FlexibleAppendage(mass=9, inertia=[2, 3, 4], modes=modes)})
    with pytest.raises(sdt.ModelError, match="too large to write out"):
        model.symbolic_transfer("array.force[0]", "array.acceleration[0]")
