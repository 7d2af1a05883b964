"""The L2 gain under varying parameters, against closed forms, simulation and the frozen worst case."""

import math

import control
import numpy as np
import pytest
from varying_simulation import simulated_gain

import sdtlib as sdt
from sdtlib.analysis.lpv.between import prove_finite, prove_positive
from sdtlib.analysis.lpv.program import GridProgram, Stack
from sdtlib.common.budget import Budget
from sdtlib.lft.realization import realize
from sdtlib.sdp.semidefinite import Term, Unknown

s = sdt.s
D = sdt.Parameter("d", 0, plus_minus=1)
K = sdt.Parameter("k", 2, range=(1, 3))
THETA = sdt.Parameter("theta", 0, range=(-math.pi, math.pi))
HIDDEN = sdt.ss(-np.eye(2), [[1], [D]], [[D, -1]])
SPRING = sdt.ss([[0, 1], [-K, -0.4]], [0, 1], [[1, 0]])
LAG = sdt.tf([1], [1, 1])


@pytest.mark.parametrize(
    "system",
    [
        HIDDEN,
        HIDDEN.minimal(),
        HIDDEN.export().system(),
        (sdt.tf(D) * LAG - LAG * sdt.tf(D)).minimal(),
        sdt.feedback(sdt.append(HIDDEN, LAG), np.zeros((2, 2)))[0, 0],
        sdt.Model(
            {
                "early": sdt.Transfer(input="u", value=D),
                "second": sdt.Transfer(input="early", value=1 / (s + 1)),
                "first": sdt.Transfer(input="u", value=1 / (s + 1)),
            },
            inputs={"u": 1},
            quantities=[D],
            signals={"y": "d*first - second"},
        ).system("u", "y"),
    ],
)
def test_no_operation_moves_a_parameter_across_an_integrator(system):
    bounds = sdt.lpv_gain(system, rates={"d": math.inf})
    assert bounds.lower < 1e-9 and 1 <= bounds.upper <= 1.01
    assert bounds.proven and bounds.stable and "proven" in str(bounds)


def test_constant_and_slow_parameters_give_the_frozen_worst_case():
    peak = 1 / (0.4 * math.sqrt(1 - 0.04))
    for rates in ({}, {"k": 0}, {"k": 1e-4}):
        bounds = sdt.lpv_gain(SPRING, rates)
        assert bounds.lower == pytest.approx(peak) and peak <= bounds.upper <= 1.011 * peak and bounds.proven
        assert abs(SPRING.at(**bounds.worst)(1j * bounds.frequency)) == pytest.approx(peak)


def test_a_parameter_without_a_rate_is_uncertain():
    bounds = sdt.lpv_gain(sdt.ss(-K, 1, 2 + D), {"d": math.inf}, tolerance=0.05)
    assert bounds.worst == pytest.approx({"k": 1, "d": 1}) and 3 <= bounds.upper <= 3.15


def test_plain_and_static_systems():
    assert sdt.lpv_gain(control.tf([2], [1, 1])).upper == pytest.approx(2, rel=1e-5)
    assert 3 <= sdt.lpv_gain(sdt.tf(K), {"k": 1}).upper <= 3.03


def test_uncertain_dynamics_count():
    system = sdt.ss(-K, 1, 1) * (1 + 0.5 * sdt.UncertainDynamics("delta"))
    assert 1.5e-9 <= sdt.lpv_gain(1e-9 * system, {"k": math.inf}, basis=[]).upper <= 1.52e-9
    # Frozen, the two terms cancel. If d switches, they can add.
    block = sdt.UncertainDynamics("delta")
    assert 2 <= sdt.lpv_gain(sdt.tf(D) * block - block * sdt.tf(D), {"d": math.inf}).upper <= 2.02
    wide = sdt.ss(-K, [[3, 4]], 1) * sdt.UncertainDynamics("delta", (2, 3))
    assert 5 <= sdt.lpv_gain(wide, {"k": math.inf}).upper <= 5.06


def test_thin_margins_light_damping_and_stiffness_do_not_stall_the_solver():
    # The circle criterion holds with a gain of 0.83, and gives the bound.
    wide = sdt.ss([[0, 1], [-3.5 - 1.5 * D, -1]], [0, 1], [[1, 0]])
    assert sdt.lpv_gain(wide, {"d": math.inf}).upper == pytest.approx(1 / (3.25**0.5 - 1.5), rel=0.01)
    light = sdt.lpv_gain(sdt.ss([[0, 1], [-K, -0.002]], [0, 1], [[1, 0]]), {"k": 1e-4}, basis=[K], prove=False)
    assert 500 < light.lower <= light.upper < 525
    stiff = sdt.ss([[-1e-4, 0], [0, -1e4 * K]], [1e-4, 1e4], [[1, 1]])
    assert 2 <= sdt.lpv_gain(stiff, {"k": math.inf}).upper <= 2.02


def test_a_gain_of_zero_is_proven_small():
    bounds = sdt.lpv_gain(sdt.ss(-K, 0, 1), {"k": 1})
    assert bounds.proven and bounds.upper < 1e-4


def test_a_pole_between_the_points_is_never_proven_away():
    cancelled = realize(1 / (D - 0.3037)) @ realize(D - 0.3037)
    assert not prove_finite(cancelled, Budget()).proven
    assert prove_finite(realize(1 / (D - 1.01)), Budget()).proven


def test_instability_frozen_or_by_variation():
    frozen = sdt.lpv_gain(sdt.ss(K - 2.5, 1, 1), {"k": 1})
    assert frozen.stable is False and frozen.upper == math.inf and frozen.worst["k"] >= 2.5
    # Switching the stiffness twice a period pumps this oscillator, although every frozen case is stable.
    pumped = sdt.lpv_gain(SPRING, {"k": math.inf})
    assert pumped.lower < 3 and pumped.upper == math.inf and pumped.stable is None and "no upper bound" in str(pumped)


@pytest.mark.parametrize("seed", range(2))
def test_never_below_a_simulated_gain(seed):
    random = np.random.default_rng(seed)
    waves = np.where(random.random((3, 3)) < 0.5, sdt.cos(THETA), sdt.sin(THETA))
    matrix = random.normal(size=(3, 3)) + 0.7 * random.normal(size=(3, 3)) * waves
    system = sdt.ss(0.3 * matrix[:2, :2] - np.eye(2), matrix[:2, 2:], matrix[2:, :2], matrix[2:, 2:])
    bounds = sdt.lpv_gain(system, {"theta": 1}, basis=[sdt.cos(THETA), sdt.sin(THETA)], tolerance=0.03)
    turn = list(np.linspace(-math.pi, math.pi, 40, endpoint=False))
    gains = [simulated_gain(system, "theta", path * 3, 2 * math.pi / 40) for path in (turn, turn[::-1])]
    assert bounds.proven and max(*gains, bounds.lower) <= bounds.upper <= 1.5 * max(*gains, bounds.lower)


def test_frozen_systems_share_their_states():
    wide = sdt.Parameter("wide", 1, range=(1e-3, 1e3))
    system = sdt.ss([[0, 1], [-wide, -1]], [0, 1], [[1, 0]])
    assert all(np.array_equal(system.at(wide=value).C, system.at().C) for value in wide.range)


def test_the_rate_bound_matters():
    sweep = list(np.linspace(-1, 1, 21))
    reached = simulated_gain(HIDDEN, "d", (sweep + sweep[::-1]) * 3, 0.2)
    bounds = sdt.lpv_gain(HIDDEN, {"d": 0.5}, basis=[D, D**2], prove=False)
    assert 0.2 < reached <= bounds.upper < 0.5
    assert not bounds.proven and bounds.meets(1) is None and "on its grid" in str(bounds)


def test_the_proof_finds_what_a_grid_misses():
    dip = 1 - 1.01 / (1 + 1e8 * (D - 0.3037) ** 2)
    assert prove_positive(realize(dip), Budget()).witness["d"] == pytest.approx(0.3037, abs=2e-5)
    assert prove_positive(realize([[1, sdt.sin(THETA) * D], [0, 0.26]]), Budget()).proven
    assert prove_positive(realize([[1, sdt.sin(THETA) * D], [0, 0.24]]), Budget()).witness


def test_the_newton_matrix_is_that_of_the_constraints():
    random = np.random.default_rng(0)
    terms = [Term(index, *random.normal(size=(2, 3, size, 4))) for index, size in ((0, 3), (1, 2), (1, 2))]
    stack = Stack(np.zeros((3, 4, 4)), np.tile(np.diag([1.0, 2, 0, 0]), (3, 1, 1)), terms)
    program = GridProgram([Unknown([size], 1) for size in (3, 2, 1)], [stack])
    program.fill_gram(gram := np.empty((10, 10)))
    assert np.tril(gram) == pytest.approx(np.tril([program.adjoint(program.apply(x)) for x in np.eye(10)]))


def test_a_parameter_that_a_derivative_took_for_constant_cannot_vary():
    read = sdt.ss(-1, 1, K)
    for system in (s * read, sdt.feedback(read, 1 + s), LAG * (s * read), (s * read).substitute(k=2 + D)):
        with pytest.raises(sdt.ModelError, match="took it for a constant"):
            sdt.lpv_gain(system, dict.fromkeys(system.parameters, 1.0))
    # Here the derivative is that of a state, and is exact.
    assert sdt.lpv_gain(sdt.feedback(SPRING, 2 * s), {"k": math.inf}).proven
    assert sdt.lpv_gain(read, {"k": math.inf}).proven


def test_no_time_gives_no_bound():
    assert sdt.lpv_gain(SPRING, {"k": 0.1}, time_limit=0).upper == math.inf


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rates": {"kk": 1}}, "Did you mean 'k'"),
        ({"rates": {"k": -1}}, "magnitude"),
        ({"rates": {"k": math.nan}}, "finite"),
        ({"rates": 0.1}, "must map"),
        ({"rates": {"k": 1}, "basis": [D]}, "not among"),
        ({"rates": {"k": 1}, "basis": [K * s]}, "depends on s"),
        ({"rates": {"k": math.inf}, "basis": [K]}, "any rate"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(sdt.ModelError, match=words):
        sdt.lpv_gain(SPRING, **arguments)
