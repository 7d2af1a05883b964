import math
from fractions import Fraction

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.lyapunov.inequalities import Matrix, excess

LAG = sdt.tf([3], [1, sdt.Parameter("pole", 3, range=(2, 4))])


@pytest.mark.parametrize("multipliers", ["scalings", "vertices"])
@pytest.mark.parametrize("lyapunov", ["common", "parameter_dependent"])
@pytest.mark.parametrize(("norm", "exact"), [("hinf", 1.5), ("h2", 1.5), ("impulse_to_peak", 3)])
def test_bounds_of_a_lag(norm, exact, lyapunov, multipliers):
    assert exact <= sdt.lyapunov_bound(LAG, norm, lyapunov=lyapunov, multipliers=multipliers).upper < 1.02 * exact


@pytest.mark.parametrize("seed", range(3))
def test_stiff_systems_in_poor_units_have_tight_bounds(seed):
    random = np.random.default_rng(seed)
    rates = np.logspace(-3, 3, 5) * 10.0 ** random.integers(-5, 6)
    basis = 10.0 ** random.uniform(-3, 3, (5, 1)) * random.normal(size=(5, 5))
    inverse, drive, view = np.linalg.inv(basis), rates * random.uniform(1, 2, 5), random.uniform(1, 2, 5) * 1e4
    system = sdt.Parameter("gain", 1, percent=20) * sdt.ss(
        basis * -rates @ inverse, basis @ drive[:, None], view[None] @ inverse
    )
    residues = 1.2 * drive * view
    exact = {"hinf": np.sum(residues / rates), "h2": np.sqrt(residues @ (1 / (rates + rates[:, None])) @ residues)}
    for norm, value in exact.items():
        assert value <= sdt.lyapunov_bound(system, norm, lyapunov="common").upper < 1.03 * value


def test_a_wide_range_of_stiffness_needs_a_function_that_depends_on_it():
    system = sdt.tf([1], [1, 0.2, sdt.Parameter("stiffness", 2, range=(1, 3))])
    exact = 1 / (0.2 * math.sqrt(0.99))
    assert sdt.lyapunov_bound(system, lyapunov="common").upper == math.inf
    assert exact <= sdt.lyapunov_bound(system).upper < 1.03 * exact


@pytest.mark.parametrize("multipliers", ["scalings", "vertices"])
def test_instability_between_the_corners_is_not_missed(multipliers):
    place = sdt.Parameter("place", 0, range=(-1, 1))
    system = sdt.tf([1], [1, (place - 0.4) ** 2 - 1e-4])
    found = sdt.lyapunov_bound(system, multipliers=multipliers)
    assert found.lower < found.upper == math.inf
    assert str(sdt.lyapunov_poles(system, multipliers=multipliers)).startswith("undecided")


@pytest.mark.parametrize(
    ("name", "edge", "inside"),
    [("decay", 0.5, 0.95), ("fastest_decay", 0.75, 1.05), ("damping", 0.25, 0.95), ("frequency", 2, 1.05)],
)
def test_each_side_of_a_region_is_where_the_poles_end(name, edge, inside):
    system = sdt.tf([1], [1, sdt.Parameter("friction", 1.2, range=(1, 1.5)), sdt.Parameter("k", 3.5, range=(3, 4))])
    assert sdt.lyapunov_poles(system, sdt.LmiRegion(**{name: edge * inside})).proven
    region = sdt.LmiRegion(**{name: edge / inside})
    refuted = sdt.lyapunov_poles(system, region)
    assert not refuted.proven
    assert not region.contains(system.at(**refuted.worst).poles())


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 2)])
def test_uncertain_dynamics_against_the_small_gain_theorem(shape):
    error = np.ones((1, shape[0])) * sdt.UncertainDynamics("error", shape=shape) * np.ones((shape[1], 1))
    loop, exact = sdt.feedback(control.tf(1, [1, 2]), error), 1 / (2 - math.sqrt(math.prod(shape)))
    assert exact <= sdt.lyapunov_bound(loop, lyapunov="common").upper < 1.02 * exact
    assert sdt.lyapunov_poles(loop, lyapunov="common").proven
    assert not sdt.lyapunov_poles(sdt.feedback(control.tf(1, [1, 2]), 2.01 * error), lyapunov="common").proven
    with pytest.raises(sdt.ModelError, match="only stability and 'hinf'"):
        sdt.lyapunov_bound(loop, "h2", lyapunov="common")


def test_an_angle_enters_as_an_angle():
    system = sdt.tf([1], [1, 2 + sdt.sin(sdt.Parameter("angle", 0, range=(-0.5, 1)))])
    exact = 1 / (2 - math.sin(0.5))
    assert exact <= sdt.lyapunov_bound(system).upper < 1.02 * exact


def test_the_check_never_passes_what_exact_arithmetic_fails():
    random, passed = np.random.default_rng(0), 0
    for _ in range(300):
        left = random.normal(size=(2, 1)) + 10 ** random.uniform(-12, -2) * random.normal(size=(2, 2))
        value = np.diag([1, random.choice([-1, 1]) * 10 ** random.uniform(-8, 0)])
        if excess([(-left, Matrix(np.zeros((2, 2), int), value), left)], np.ones(1)) < 0:
            exact = np.vectorize(Fraction)
            (a, b), (_, d) = exact(left) @ exact(value) @ exact(left).T
            assert a > 0
            assert a * d > b * b
            passed += 1
    assert passed > 30


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sdt.lyapunov_bound(LAG, "h3"), "the norm must be"),
        (lambda: sdt.lyapunov_bound(LAG, lyapunov="any"), "the Lyapunov function must be"),
        (lambda: sdt.lyapunov_bound(LAG, tolerance=0), "tolerance"),
        (lambda: sdt.lyapunov_bound(2.0), "no states"),
        (lambda: sdt.lyapunov_poles(control.ss(-np.eye(100), np.ones((100, 1)), np.ones(100), 0)), "too large"),
        (lambda: sdt.lyapunov_poles(LAG, 0.5), "must be an LmiRegion"),
        (lambda: sdt.LmiRegion(decay=2, frequency=1), "empty"),
        (lambda: sdt.LmiRegion(damping=1), "damping"),
        (lambda: sdt.LmiRegion(frequency=math.nan), "frequency"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sdt.ModelError, match=message):
        call()


def test_no_time_or_no_finite_norm_gives_no_bound():
    assert sdt.lyapunov_bound(LAG, time_limit=0).upper == math.inf
    assert sdt.lyapunov_bound(LAG + 1, "h2").upper == math.inf
