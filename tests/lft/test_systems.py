"""Repetitions, states, python-control operands and refusals, on cases with known answers."""

import math
import operator

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.lft.parser import parse_expression

s = sdt.s
M, C, K, W = (sdt.Parameter(name, value, percent=30) for name, value in zip("mckw", (3, 0.4, 10, 5), strict=True))
KP, KI, KD = (sdt.Tunable(name, value) for name, value in [("kp", 2.0), ("ki", 0.0), ("kd", 0.3)])
POINT = 0.2 + 1.7j
PLANT = sdt.tf([1], [M, C, K])
VALUES = {"m": 2.5, "c": 0.5, "k": 12}
PLANT_VALUE = 1 / (2.5 * POINT**2 + 0.5 * POINT + 12)


@pytest.mark.parametrize(
    ("build", "repetitions"),
    [
        (lambda: PLANT, {"m": 1, "c": 1, "k": 1}),
        (lambda: sdt.tf(1 / (M * s**2 + C * s + K)), {"m": 1, "c": 1, "k": 1}),
        (lambda: sdt.ss([[0, 1], [-K / M, -C / M]], [[0], [1 / M]], [[1, 0]], 0), {"m": 1, "c": 1, "k": 1}),
        (lambda: sdt.tf((C * s + K) / (M * s**2 + C * s + K)), {"m": 1, "c": 1, "k": 1}),
        (lambda: sdt.tf(W**2 / (s**2 + 2 * C * W * s + W**2)), {"w": 2, "c": 1}),
        (lambda: sdt.tf([1, 0, 0], [1, 2 * C * W, W**2]), {"w": 2, "c": 1}),
        (lambda: sdt.tf(W / (s + W)), {"w": 1}),
        (lambda: sdt.tf((K + 1) / (K + 2)), {"k": 1}),
        (lambda: sdt.tf(K) - K, {}),
    ],
)
def test_repetitions(build, repetitions):
    assert build().repetitions == repetitions


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_an_affine_matrix_repeats_by_rank(rank):
    random = np.random.default_rng(rank)
    slope = random.normal(size=(4, rank)) @ random.normal(size=(rank, 5))
    assert sdt.tf(slope * K + np.ones((4, 5)) * M + 1).repetitions == {"k": rank, "m": 1}


@pytest.mark.parametrize(
    ("value", "poles"),
    [
        (KP + KI / s + KD * s / (0.01 * s + 1), [-100, 0]),
        (KP + KD * s / (0.01 * s + 1), [-100]),
        ((KP + KD * s) / (s + W), [-5]),
        ((KP + 1 / s) * s / (s + W), [-5]),
        (KP / s + KD / s + 1 / s**2, [0, 0]),
        ([[KP / s, KD / s]], [0]),
        ([[KP / s], [KD / s]], [0]),
        ([[s / (s + W), 1 / (s + W)]], [-5]),
        ([[KP + 1 / s, 0], [0, s / (s + 2)]], [-2, 0]),
    ],
)
def test_expressions_have_no_spurious_state(value, poles):
    np.testing.assert_allclose(np.sort(sdt.tf(value).at().poles().real), poles, atol=1e-7)


@pytest.mark.parametrize("root", [0, 1, -2, 1e-9, 1e9])
def test_coefficients_keep_a_pole_that_a_zero_cancels(root):
    for system in (sdt.tf([1, -root], [1, -root]) * PLANT, PLANT * control.tf([1, -root], [1, -root])):
        assert system.nstates == 3
        assert np.abs(system.at().poles() - root).min() <= 1e-9 * abs(root)
    assert sdt.tf([K, 0], [1, K, 0]).nstates == 2


def test_a_hidden_state_keeps_its_parameter():
    system = sdt.ss([[-1, 0], [0, K - 11]], [[1], [0]], [[1, 0]], 0)
    assert sdt.feedback(2 * system, 1).at(k=13).poles().real.max() == pytest.approx(2)
    assert (system.minimal().nstates, system.minimal().repetitions) == (1, {})


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize(
    "other", [2, np.float64(2.5), np.array([[3.0]]), control.tf([1, 2], [1, 3]), control.ss(-3, 1, 1, 2)]
)
def test_operands_on_either_side(operation, other):
    value = other(POINT) if callable(other) else np.asarray(other).item()
    for ours, expected in [(sdt.tf([1, K], [1, 1]), (POINT + 12) / (POINT + 1)), (K, 12)]:
        assert sdt.tf(operation(ours, other)).at(k=12)(POINT) == pytest.approx(operation(expected, value))
        if not (operation is operator.truediv and isinstance(other, control.TransferFunction)):
            assert sdt.tf(operation(other, ours)).at(k=12)(POINT) == pytest.approx(operation(value, expected))


def test_a_transfer_matrix_shares_its_poles():
    matrix = control.tf([[[87.8], [-86.4]], [[108.2], [-109.6]]], [[[75, 1]] * 2] * 2)
    for system in (matrix * sdt.tf(K), sdt.tf(K) * matrix, K * matrix):
        assert system.nstates == 2
        np.testing.assert_allclose(system.at(k=8)(POINT), 8 * matrix(POINT))


@pytest.mark.parametrize(
    ("factor", "value", "states"),
    [
        (s, POINT, 2),
        (s**2 + W, POINT**2 + 5, 2),
        (control.tf([1, 2], [1]), POINT + 2, 2),
        (control.tf([3, 2, 1], [1, 0]), 3 * POINT + 2 + 1 / POINT, 3),
        (W * control.tf([1, 2], [1]), 5 * (POINT + 2), 2),
        (KP + KI / s + KD * s, 2 + 0.3 * POINT, 3),
        ((s + 1) ** 3 / (1e-4 * s + 1), (POINT + 1) ** 3 / (1e-4 * POINT + 1), 3),
    ],
)
def test_an_improper_factor(factor, value, states):
    for system in (PLANT * factor, factor * PLANT, PLANT / (1 / factor)):
        assert system.at(**VALUES)(POINT) == pytest.approx(PLANT_VALUE * value, rel=1e-9)
        assert system.nstates == states
        assert [system.repetitions[name] for name in "mck"] == [1, 1, 1]
    loop = sdt.feedback(PLANT, factor)
    assert loop.at(**VALUES)(POINT) == pytest.approx(PLANT_VALUE / (1 + PLANT_VALUE * value), rel=1e-9)
    assert loop.nstates == states


def test_improper_factors_of_several_channels():
    plant = sdt.ss([[-K, 1], [2, -C]], [[1, 0], [M, 1]], [[1, K], [0, 1 / M]], 0)
    value = plant.at(**VALUES)(POINT)
    factor, number = [[s + 1, 2], [1 / s, s * K]], np.array([[POINT + 1, 2], [1 / POINT, 12 * POINT]])
    for system, expected, states in [
        (s * plant, POINT * value, 2),
        (plant * control.tf([1, 2], [1]), (POINT + 2) * value, 2),
        (factor * plant, number @ value, 3),
        (plant * factor, value @ number, 3),
        ([[1], [s]] * PLANT, [[PLANT_VALUE], [POINT * PLANT_VALUE]], 2),
    ]:
        np.testing.assert_allclose(system.at(**VALUES)(POINT, squeeze=False), expected)
        assert system.nstates == states
    expected = value[0, 0] + value[0, 1] * value[1, 0] * POINT / (1 - value[1, 1] * POINT)
    assert sdt.lft(plant, s).at(**VALUES)(POINT) == pytest.approx(expected)


def test_signals_by_name():
    system = sdt.tf([[1, 2, K], [4, 5, 6]], inputs=["f[0]", "f[1]", "g"], outputs=["x", "y"])
    assert system[["y", "x"], ["g", "f"]].at().D.tolist() == [[6, 4, 5], [10, 1, 2]]
    assert (2 * system)[-1, "f"].input_labels == ["f[0]", "f[1]"]


def test_inputs_on_which_other_tools_fail():
    assert sdt.feedback(0.5, 1).at().D.item() == pytest.approx(1 / 3)
    assert sdt.lft([[0, 1], [1, 1e9]], 0).at().D.item() == 0
    g = 1 / (s - 1) ** 4
    assert sdt.tf([[g * s**power] for power in range(-1, 4)]).nstates == 5
    x = control.tf("s")
    parts = [[x**power / (x - 1) ** 4] for power in range(-1, 4)]
    assert sdt.concatenate(parts).minimal().nstates == 5
    assert sdt.tf(control.combine_tf(parts)).nstates == 5


ANGLE = sdt.Parameter("angle", 0, plus_minus=math.pi)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sdt.tf(s + 1), "more zeros than poles"),
        (lambda: s**3 * PLANT, "more zeros than poles"),
        (lambda: s * (PLANT + (K - 10)), "more zeros than poles"),
        (lambda: s * sdt.tf(K), "more zeros than poles"),
        (lambda: sdt.feedback(1, 1, sign=1), "ill-posed"),
        (lambda: sdt.tf(1 / (K - 10)), "division by zero"),
        (lambda: sdt.tf(1 / (K - 8)).at(k=8), "ill-posed at k = 8"),
        (lambda: sdt.tf([1], [0, 0]), "denominator is zero"),
        (lambda: sdt.tf([1], [s, 1]), "cannot depend on s"),
        (lambda: PLANT.inverse(), "no proper inverse"),
        (lambda: PLANT.at(kk=1), "Did you mean 'k'"),
        (lambda: PLANT * control.tf([1], [1, 1], 0.1), "discrete"),
        (lambda: PLANT * control.tf([1, 1], [1], 0.1), "discrete"),
        (lambda: PLANT / control.tf([1], [1, 1], 0.1), "discrete"),
        (lambda: PLANT * sdt.Parameter("k", 1, percent=1), "share a name"),
        (lambda: PLANT * math.nan, "finite"),
        (lambda: PLANT * 1j, "real"),
        (lambda: sdt.tf(ANGLE * sdt.sin(ANGLE)), "both as an angle and as a number"),
        (lambda: sdt.tf(sdt.sin(ANGLE**2)), "multiples of parameters"),
        (lambda: K**0.5, "whole powers"),
        (lambda: K + sdt.cos(s) * K, "not a rational function"),
        (lambda: sdt.tf(1e200) * 1e200, "too large"),
        (lambda: sdt.tf(K / ((K + 1) ** 2 - K**2 - 2 * K - 1)), "by zero"),
        (lambda: sdt.tf(sdt.sin(8 * ANGLE) ** 64), "over 600 times"),
        (lambda: K**10**400, "too large"),
        (lambda: parse_expression("1/2 deg", {}), "unclear what deg applies to"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        build()
