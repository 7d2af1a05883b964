"""The algebra of discrete systems, against that of their responses, and its refusal to mix time bases."""

import operator

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib import s, z

T, POINT = 0.1, 0.6 + 0.9j
K = sdt.Parameter("k", 0.5, range=(0.2, 0.6))
LAG = sdt.tf([1, 0.3], [1, -K], dt=T)
I2 = np.eye(2)
JOINTS = {
    "sum": (operator.add, operator.add),
    "difference": (operator.sub, operator.sub),
    "product": (operator.mul, operator.matmul),
    "quotient": (operator.truediv, lambda g, h: g @ np.linalg.inv(h)),
    "feedback": (sdt.feedback, lambda g, h: np.linalg.solve(I2 + g @ h, g)),
    "append": (sdt.append, lambda g, h: np.block([[g, 0 * I2], [0 * I2, h]])),
    "concatenate": (lambda g, h: sdt.concatenate([[g, h]]), lambda g, h: np.hstack([g, h])),
    "lft": (
        lambda g, h: sdt.lft(g, h[0, 0]),
        lambda g, h: g[:1, :1] + g[0, 1] * g[1, 0] * h[0, 0] / (1 - g[1, 1] * h[0, 0]),
    ),
}


def random_pair(seed):
    random = np.random.default_rng(seed)
    a, b, c, d, e, f, g, h = random.normal(size=(8, 2, 2))
    return sdt.ss(a * K, b, c, d, dt=T), control.ss(e, f, g, h, T)


@pytest.mark.parametrize("name", JOINTS)
def test_operations_match_those_of_the_responses_on_either_side(name):
    join, expected = JOINTS[name]
    ours, theirs = random_pair(len(name))
    responses = ours.at(k=0.3)(POINT), theirs(POINT)
    for order in (1, -1):
        case = join(*(ours, theirs)[::order]).at(k=0.3)
        assert case.dt == T
        np.testing.assert_allclose(case(POINT, squeeze=False), expected(*responses[::order]), rtol=1e-9)


@pytest.mark.parametrize("name", JOINTS)
@pytest.mark.parametrize("dt", [0, 0.2])
def test_no_operation_mixes_time_bases(name, dt):
    ours, theirs = random_pair(0)
    other = control.ss(theirs.A, theirs.B, theirs.C, theirs.D, dt)
    for pair in ((ours, other), (other, ours), (sdt.tf(other), ours), (sdt.tf(other), theirs)):
        with pytest.raises(sdt.WiringError, match="cannot mix time bases"):
            JOINTS[name][0](*pair)


def test_unary_operations_keep_the_period():
    value = (POINT + 0.3) / (POINT - 0.5)
    same = [
        LAG[0, 0],
        LAG.minimal(),
        LAG.renamed(["e"]),
        LAG.export().system(),
        LAG.substitute(k=0.5),
        sdt.tf(LAG.at()),
    ]
    for system, expected in [(-LAG, -value), (LAG**-2, value**-2), (1 / LAG, 1 / value), *((g, value) for g in same)]:
        assert system.dt == system.at().dt == T and system.at()(POINT) == pytest.approx(expected)


def test_z_gains_and_unspecified_periods_take_the_period_of_the_rest():
    value = LAG.at()(POINT)
    for factor, expected in [(1 / z, 1 / POINT), (sdt.tf(2), 2), (control.tf([1], [1, 0], True), 1 / POINT)]:
        assert (LAG * factor).dt == T and (LAG * factor).at()(POINT) == pytest.approx(value * expected)
    assert (LAG / z * (z - 1)).at()(POINT) == pytest.approx(value * (1 - 1 / POINT))
    assert (sdt.tf(1 / z, dt=0.3) + sdt.tf(1 / z, dt=3 * 0.1)).dt == 0.3
    assert sdt.tf(1 / z, dt="100 ms").dt == T


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sdt.tf(1 / z), "needs its sampling period"),
        (lambda: sdt.hinf_norm(control.tf([1], [1, 0], True)), "needs its sampling period"),
        (lambda: sdt.tf(z, dt=T), "not causal"),
        (lambda: LAG * z, "not causal"),
        (lambda: sdt.tf(1 / s, dt=T), "cannot mix"),
        (lambda: LAG / s, "cannot mix"),
        (lambda: sdt.tf(LAG, dt=0.2), "cannot mix"),
        (lambda: sdt.tf(1 / (s + z), dt=T), "z"),
        (lambda: sdt.ss(1 / z, 1, 1, dt=T), "cannot depend on z"),
        (lambda: sdt.tf([1], [1, 1], dt=-1), "above zero"),
        (lambda: sdt.tf([1], [1, 1], dt=True), "in seconds"),
        (lambda: (LAG * sdt.UncertainDynamics("d")).at(d=control.tf([1], [1, 1])), "cannot mix"),
        (lambda: (sdt.UncertainDynamics("d") / (s + 1)).at(d=LAG.at()), "cannot mix"),
        (lambda: LAG * control.frd([1, 2], [1, 2]), "cannot mix"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(sdt.ModelError, match=message):
        build()
