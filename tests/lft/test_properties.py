"""Random expressions, matrices and interconnections, against direct evaluation."""

import math
import operator
from fractions import Fraction

import control
import numpy as np
import pytest
import sympy

import sdtlib as sdt
from sdtlib.lft.angles import axis_rotation

A = sdt.Parameter("a", 2, range=(1.5, 4))
B = sdt.Parameter("b", -3, percent=20)
C = sdt.Parameter("c", 0.5, plus_minus=0.25)
GAIN = sdt.Tunable("gain", 1.5, range=(1, 3))
QUANTITIES = [A, B, C, GAIN]
POINT = 0.37 + 1.3j


def sample(random, quantities=QUANTITIES):
    return {quantity.name: random.uniform(*quantity.range) for quantity in quantities}


def frozen(system, values):
    return system.at(**{name: value for name, value in values.items() if name in system.quantities})


def response(system, values, point=POINT):
    plain = frozen(system, values)
    return plain.C @ np.linalg.solve(point * np.eye(plain.nstates) - plain.A, plain.B) + plain.D


def random_function(random, depth, dynamic):
    """Return a function that takes numbers or expressions alike, so that plain arithmetic is the reference."""
    if depth == 0:
        name, other = random.choice([quantity.name for quantity in QUANTITIES], 2)
        number = round(random.uniform(0.5, 3), 2)
        leaves = [lambda v: v[name], lambda v: number * v[name], lambda v: v[name] ** 2 + number]
        if dynamic:
            leaves += [
                lambda v: v[name] / (v["s"] + v[other] ** 2),
                lambda v: (v["s"] + v[name]) / (v[other] * v["s"] + number),
                lambda v: number + v[name] / v["s"],
            ]
        return leaves[random.integers(len(leaves))]
    left, right = random_function(random, depth - 1, dynamic), random_function(random, depth - 1, dynamic)
    operation = random.choice([operator.add, operator.sub, operator.mul, lambda x, y: x / (1 + y**2)])
    return lambda v: operation(left(v), right(v))


SYMBOLS = {quantity.name: quantity for quantity in QUANTITIES} | {"s": sdt.s}


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_random_expressions(seed, dynamic):
    random = np.random.default_rng(seed)
    function = random_function(random, 2, dynamic)
    system = sdt.tf(function(SYMBOLS))
    for values in (sample(random) for _ in range(3)):
        assert response(system, values).item() == pytest.approx(function(values | {"s": POINT}), rel=1e-8)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_random_matrices(seed, dynamic):
    random = np.random.default_rng(100 + seed)
    functions = [[random_function(random, random.integers(2), dynamic) for _ in range(3)] for _ in range(2)]
    system = sdt.tf([[function(SYMBOLS) for function in row] for row in functions])
    values = sample(random)
    expected = [[function(values | {"s": POINT}) for function in row] for row in functions]
    np.testing.assert_allclose(response(system, values), expected, rtol=1e-8)


def random_system(random, outputs, inputs, states=2):
    """Return an uncertain system, and a function that gives its response directly."""
    shape = (states + outputs, states + inputs)
    base = random.normal(size=shape).round(2) + 2 * np.eye(*shape)
    slopes = {q.name: np.outer(*(random.normal(size=n).round(1) for n in shape)).round(2) / 8 for q in (A, C, GAIN)}

    def parts(values):
        matrix = base + sum(slope * values[name] for name, slope in slopes.items())
        return matrix[:states, :states], matrix[:states, states:], matrix[states:, :states], matrix[states:, states:]

    return sdt.ss(*parts(SYMBOLS)), lambda values: control.ss(*parts(values))(POINT, squeeze=False)


@pytest.mark.parametrize("seed", range(3))
def test_algebra(seed):
    random = np.random.default_rng(seed)
    (g, g_at), (h, h_at), (p, p_at) = (random_system(random, *shape) for shape in [(2, 2), (2, 2), (3, 4)])
    values = sample(random)
    x, y, z, one, inverse = g_at(values), h_at(values), p_at(values), np.eye(2), np.linalg.inv
    for system, expected, states in [
        (g + h, x + y, 4),
        (g - g, 0 * x, 4),
        (g * h, x @ y, 4),
        (g / h, x @ inverse(y), 4),
        (g**-2, inverse(x @ x), 4),
        (A * g / C - 2, values["a"] * x / values["c"] - 2, 2),
        (sdt.feedback(g, h), inverse(one + x @ y) @ x, 4),
        (sdt.feedback(g, B, sign=1), inverse(one - values["b"] * x) @ x, 2),
        (sdt.lft(p, g), z[:1, :2] + z[:1, 2:] @ x @ inverse(one - z[1:, 2:] @ x) @ z[1:, :2], 4),
        (sdt.concatenate([[g, h], [one, g]]), np.block([[x, y], [one, x]]), 6),
        (sdt.append(g, A), np.block([[x, np.zeros((2, 1))], [0, 0, values["a"]]]), 2),
        (p[[2, 0], 1:3], z[[2, 0], 1:3], 2),
        ((g + g).minimal(), 2 * x, 2),
        (sdt.concatenate([[g], [h * g]]).minimal(), np.vstack([x, y @ x]), 4),
        (g.substitute(a=2.5), g_at(values | {"a": 2.5}), 2),
        (g.substitute(a=C, c=A / B), g_at(values | {"a": values["c"], "c": values["a"] / values["b"]}), 2),
    ]:
        np.testing.assert_allclose(response(system, values), expected, rtol=1e-8, atol=1e-10)
        assert system.nstates == states
    assert g.repetitions == {"a": 1, "c": 1}


THETA = sdt.Parameter("theta", 0.3, range=(0, 2 * math.pi))
PHI = sdt.Parameter("phi", 0, range=(-math.pi, math.pi))


@pytest.mark.parametrize(
    "function",
    [
        lambda m, x, y: m.sin(x),
        lambda m, x, y: m.cos(x + y) - m.sin(x - 2 * y + 1),
        lambda m, x, y: m.sin(3 * x) * m.cos(x) + m.cos(y) ** 2,
        lambda m, x, y: m.sin(x / 2) + m.cos(x),
        lambda m, x, y: m.cos(-0.3 * y) / (2 + m.sin(x)),
        lambda m, x, y: m.sin(x) ** 2 + m.cos(x) ** 2,
        lambda m, x, y: m.sin(x + math.pi / 2) * m.sin(y) - m.cos(2 * x),
    ],
)
def test_angles(function):
    system = sdt.tf(function(sdt, THETA, PHI))
    for theta, phi in [(0, 0), (0.3 + math.pi, math.pi), (2 * math.pi, -math.pi), (1.1, math.pi / 2), (5, -2)]:
        value = response(system, {"theta": theta, "phi": phi}).item()
        assert value == pytest.approx(function(math, theta, phi), abs=1e-10)


@pytest.mark.parametrize("function", [lambda y: y + 0.3 + math.pi, lambda y: -y, lambda y: 2 * y - 1, lambda y: y / 2])
def test_an_angle_is_replaced_by_another(function):
    system = sdt.tf([1, sdt.sin(THETA)], [1, 2 + sdt.cos(THETA)]).substitute(theta=function(PHI))
    for phi in (0, 1, math.pi / 2, math.pi):
        expected = (POINT + math.sin(function(phi))) / (POINT + 2 + math.cos(function(phi)))
        assert response(system, {"phi": phi}).item() == pytest.approx(expected)


def test_a_rotation_has_four_repetitions():
    from scipy.spatial.transform import Rotation

    axis = np.array([2, -3, 6]) / 7
    system = sdt.UncertainSystem(axis_rotation(axis, THETA))
    assert system.repetitions == {"theta": 4}
    for theta in (0, 2, 0.3 + math.pi):
        np.testing.assert_allclose(system.at(theta=theta).D, Rotation.from_rotvec(theta * axis).as_matrix(), atol=1e-13)
    cosine, sine = sdt.cos(THETA), sdt.sin(THETA)
    assert sdt.tf([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]).repetitions == {"theta": 4}


def scaled_parameter(random, name):
    nominal = float(f"{10 ** random.uniform(-9, 9):.3g}")
    low, high = [(1 - 1e-9, 1 + 1e-9), (0.5, 1.2), (1e-2, 1e6)][random.integers(3)]
    return sdt.Parameter(name, nominal, range=(nominal * low, nominal * high))


@pytest.mark.parametrize("seed", [*range(20), 68, 93, 102, 198, 203])
def test_badly_scaled_state_space_keeps_every_entry(seed):
    """Most of these states are hidden from the input or the output, and their entries must survive all the same."""
    random = np.random.default_rng(seed)
    parameters = [scaled_parameter(random, name) for name in "pq"]
    terms = 10 ** random.uniform(-9, 9, (3, 4, 4)) * (random.random((3, 4, 4)) < 0.35)
    matrix = terms[0] + terms[1] * parameters[0] + terms[2] * parameters[1]
    system = sdt.ss(matrix[:3, :3], matrix[:3, 3:], matrix[3:, :3], matrix[3:, 3:])
    values = sample(random, parameters)
    expected = terms[0] + terms[1] * values["p"] + terms[2] * values["q"]
    found = system.realization.fix(values).matrix
    np.testing.assert_allclose(found[expected != 0], expected[expected != 0], rtol=1e-9)
    assert np.abs(found[expected == 0]).max(initial=0) <= 1e-15 * expected.max()


@pytest.mark.parametrize("seed", [*range(20), 23, 38, 40, 93, 145])
def test_badly_scaled_transfer_functions(seed):
    random = np.random.default_rng(seed)
    p, q = (scaled_parameter(random, name) for name in "pq")
    x, y, z = (float(f"{10 ** random.uniform(-9, 9):.3g}") for _ in range(3))
    functions = [
        (lambda s, p, q: x / (s + p) + y * q / (s + z), 2),
        (lambda s, p, q: x * p**2 / (s**2 + 0.01 * p * s + p**2) / (q * s + 1), 3),
        (lambda s, p, q: 1 / (s + x) + p / (s + y) + q / (s + z), 3),
        (lambda s, p, q: (s + q) / ((s + x) * (s + y) * (s + z) * (s + p)), 4),
        (lambda s, p, q: x * p / (y * p + z * q) + p * q / s, 1),
    ]
    function, states = functions[seed % len(functions)]
    system = sdt.tf(function(sdt.s, p, q))
    values = sample(random, [p, q])
    assert system.nstates == states
    for form in (system, system.minimal()):
        # Exact arithmetic at real s, so that only the stored numbers are on trial.
        matrix = sympy.Matrix(form.realization.fix(values).matrix).applyfunc(sympy.Rational)
        n = form.nstates
        for point in (Fraction(10) ** power for power in range(-10, 11, 4)):
            value = matrix[n:, n:] + matrix[n:, :n] * (point * sympy.eye(n) - matrix[:n, :n]).LUsolve(matrix[:n, n:])
            assert float(value[0]) == pytest.approx(function(float(point), values["p"], values["q"]), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "function",
    [
        lambda s, x: x**3 + x,
        lambda s, x: (x**2 + 1) / (x**3 + 9),
        lambda s, x: x**2 / (s + x**3 + 2),
        lambda s, x: [[x**2, x**3], [x, 1]],
    ],
)
@pytest.mark.parametrize("center", [30, 1e6])
def test_a_small_difference_of_large_numbers_survives_expansion(function, center):
    k = sdt.Parameter("k", center + 0.5, plus_minus=1)
    found = response(sdt.tf(function(sdt.s, k - center)), {"k": center + 1.25})
    np.testing.assert_allclose(found, np.array(function(POINT, 1.25), ndmin=2), rtol=1e-9)
