"""Symbolic output against formulas derived by hand."""

import numpy as np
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


def evaluated(expression, values):
    symbols = list(expression.free_symbols)
    return np.array(sympy.lambdify(symbols, expression)(*(values[symbol.name] for symbol in symbols)))


def random_case(model, seed=0):
    random = np.random.default_rng(seed)
    case = {name: random.uniform(*parameter.range) for name, parameter in model.parameters.items()}
    return case | {name: tunable.nominal * random.uniform(0.8, 1.2) for name, tunable in model.tunables.items()}


def assert_equations_give_the_transfer(model, form, port):
    case, point = random_case(model), 0.2 + 1.5j
    mass, damping, stiffness, moved = (
        evaluated(matrix, case) for matrix in (form.mass, form.damping, form.stiffness, form.ports[port])
    )
    found = point**2 * moved @ np.linalg.solve(mass * point**2 + damping * point + stiffness, moved.T)
    expected = model.structure(f"{port}.wrench", f"{port}.acceleration").at(**case)(point)
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_the_benchmark_has_its_equations_and_its_delta(satellite):
    form = satellite.symbolic("hub.P1")
    assert_equations_give_the_transfer(satellite, form, "hub.P1")
    w1, theta = sympy.symbols("w1 theta", real=True)
    assert (form.stiffness[6, 6], float(form.damping[6, 6] / w1)) == (w1**2, pytest.approx(0.01))
    assert float(form.mass[0, 6] / sympy.sin(theta)) == pytest.approx(-5.12)
    assert {block.name: block.repetitions for block in form.lft.blocks} == satellite.structure().repetitions
    assert (form.delta.shape, form.lft.entries[form.delta[-1, -1]]) == ((34, 34), sympy.tan(theta / 4))
    assert r"\delta_{\theta}\, I_{16}" in form._repr_latex_()


def test_the_equations_hold_the_terms_of_an_orbit_and_of_a_wheel():
    blocks, chains = pendulum(0.5)
    blocks |= {"orbit": sdt.Orbit(rate=0.3), "wheel": sdt.ReactionWheel(mass=1, inertia=[0.1, 0.15], speed=40)}
    model = sdt.Model(blocks, [*chains, ["hub", "orbit"], ["hub", "wheel"]])
    assert_equations_give_the_transfer(model, model.symbolic("arm"), "arm")


def test_the_benchmark_has_a_factored_transfer(satellite):
    found, case = satellite.symbolic_transfer("disturbance", "torque"), random_case(satellite)
    expected = satellite.system("disturbance", "torque").at(**case)(7j)
    np.testing.assert_allclose(evaluated(found, case | {"s": 7j}), expected, atol=1e-9)
    assert {symbol.name for symbol in found.free_symbols} == {"s", *satellite.quantities}
    assert len(str(found)) < len(sympy.latex(found)) < 3000


def test_m_and_delta_close_to_the_system_with_every_kind_of_block():
    angle, gain = sdt.Parameter("angle", 0.2, range=(-1, 2)), sdt.Tunable("gain", 3)
    lag = sdt.tf(gain * sdt.cos(angle) / (sdt.s + sdt.Parameter("k", 2, range=(1, 5))))
    system = (1 + 0.3 * sdt.UncertainDynamics("d")) * lag * (0.5 * sdt.UncertainDynamics("full", (1, 2)) + [[1, 2]])
    case = {"angle": 1.1, "gain": 4, "k": 4.5, "d": 0.7, "full": np.array([[0.3, -0.6]])}
    form, values, expected = sdt.symbolic_lft(system), case | {"s": 2j}, system.at(**case)(2j)
    values |= {symbol.name: evaluated(entry, values) for symbol, entry in form.entries.items()}
    fixed, delta = evaluated(form.M, values), evaluated(form.delta, values)
    columns, rows = delta.shape
    inner = np.linalg.solve(np.eye(rows) - fixed[:rows, :columns] @ delta, fixed[:rows, columns:])
    np.testing.assert_allclose(fixed[rows:, columns:] + fixed[rows:, :columns] @ delta @ inner, expected)
    np.testing.assert_allclose(evaluated(form.transfer, values), expected)
    assert "full" in form._repr_latex_()


def test_a_large_form_prints_briefly_and_names_stay_text():
    system = sdt.tf(np.eye(9) * sdt.Parameter("a<b>$\\x", 2, percent=10)) * sdt.tf([1], [1, 1])
    form = sdt.symbolic_lft(system)
    assert "<18x18 matrix>" in str(form.transfer)
    assert sympy.latex(form.transfer).count(r"\frac{1}{s}\, I_{9}") == 2
    assert r"\mathrm{a?b???x}" in form._repr_latex_()
    assert "<" not in form._repr_latex_()
