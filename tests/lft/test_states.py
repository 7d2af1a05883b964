"""Which states a system has, and what they mean."""

import warnings

import control
import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt


def test_given_states_keep_their_coordinates():
    k = sdt.Parameter("k", 5e3, percent=10)
    a, b, c = np.array([[0, 1], [-4.6e3, -1]]), np.array([[0], [1e-4]]), np.array([[1e3, 0]])
    plant = sdt.ss([[0, 1], [-k, -1]], b, c)
    forms = [
        plant.at(k=4.6e3),
        plant.substitute(k=4.6e3).at(),
        plant[0, 0].at(k=4.6e3),
        sdt.tf(control.ss(a, b, c, 0)).at(),
    ]
    for case in forms:
        assert np.block([[case.A, case.B], [case.C, case.D]]) == approx(np.block([[a, b], [c, 0]]))
    np.testing.assert_allclose(sdt.feedback(2 * plant, 3).at(k=4.6e3).A, a - 6 * b @ c)


@pytest.mark.parametrize("seed", range(12))
def test_a_transfer_matrix_has_each_pole_once(seed):
    random = np.random.default_rng(seed)
    states, outputs, inputs = 3 + seed % 5, *random.integers(2, 4, 2)
    a, b, c = (random.normal(size=shape) for shape in ((states, states), (states, inputs), (outputs, states)))
    plant = control.ss(a * 10.0 ** random.integers(-3, 3), b, c * 10.0 ** random.integers(-4, 4, (outputs, 1)), 0)
    with warnings.catch_warnings(action="error", category=sdt.ModelWarning):
        converted = sdt.tf(control.tf(plant))
    point = 1j * abs(plant.poles()).mean()
    assert converted.nstates == states
    assert converted.at()(point) == approx(plant(point), rel=1e-6)


def test_a_pole_that_two_weakly_coupled_channels_each_have_is_kept_and_named():
    matrix = control.tf([[[1], [1]], [[1], [1 + 1e-6]]], [[[1, -1]] * 2] * 2)
    with pytest.warns(sdt.ModelWarning, match="2 copies"):
        assert sdt.tf(matrix).nstates == 2
    assert sdt.tf(control.tf([[[1], [0]], [[0], [1e-12]]], [[[1, -1], [1]], [[1], [1, -1]]])).nstates == 2


@pytest.mark.parametrize("power", range(6, 13))
def test_a_soft_spring_beside_a_stiff_link_keeps_its_parameter(power):
    e, link = sdt.Parameter("e", 1, range=(0.5, 1.5)), 10.0**power
    stiffness = sdt.tf([[e + link * e, -link * e], [-link * e, link * e]])
    assert stiffness.repetitions == {"e": 2}
    assert stiffness.at(e=0.5).D.sum() == approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("link", "share"), [(1e10, 1e-3), (1e11, 0.01), (1e12, 0.1), (1e12, 0.01), (1e13, 1)])
@pytest.mark.parametrize("power", [1, 2])
def test_a_term_below_the_rounding_of_an_assembly_is_kept_in_a_written_matrix(link, share, power):
    e = sdt.Parameter("e", 1, percent=30) ** power
    soft, stiff = 1 - share + share * e, link * e
    a = [[0, 0, 1, 0], [0, 0, 0, 1], [-soft - stiff, stiff, -1003, 1000], [stiff, -stiff, 1000, -1000]]
    found = sdt.worst_case_gain(sdt.ss(a, [[0], [0], [1], [0]], [[1, 0, 0, 0]], 0), tolerance=share / 100)
    compliance = 1 / (1 - share + share * 0.7**power)
    assert found.lower - 1 == approx(compliance - 1, rel=0.02)
    assert found.upper >= compliance


def test_a_narrow_pocket_is_kept_or_refused():
    p = sdt.Parameter("p", 0, range=(-1, 1))
    assert sdt.tf(2 / (((p - 0.7) / 0.05) ** 2 + 1)).at(p=0.7).dcgain() == approx(2)
    with pytest.raises(sdt.ModelError, match="too narrow"):
        sdt.tf(1 + 0.1 * p - 2 / (((p - 0.7) / 0.01) ** 8 + 1))


def test_a_loop_that_no_output_sees_counts_for_stability():
    blocks = {"plant": sdt.Transfer(input="d", value="1/(s+1)")}
    blocks["inner"] = sdt.Transfer(input="plant - inner", value=sdt.Parameter("k", 0, range=(-2, 1)))
    system = sdt.Model(blocks, inputs={"d": 1}).system("d", "plant")
    assert sdt.stability_margin(system).upper == approx(0.5, rel=1e-3)
