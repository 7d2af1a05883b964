"""No sampled case exceeds an upper bound, and every lower bound is reached by its witness."""

import math

import numpy as np
import pytest
from pytest import approx
from random_systems import gains, peak, polynomial_system, resonant_loop, samples

import sdtlib as sdt
from sdtlib.bounding.cells import Target
from sdtlib.bounding.proof import Proof
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Case, Norm
from sdtlib.common.budget import Budget


def check(system, matrices, found):
    sampled = max(peak(matrices(values)) for values in samples(system, 60))
    assert sampled <= found.upper
    assert all(p.range[0] <= found.worst[name] <= p.range[1] for name, p in system.parameters.items())
    if found.stable:
        assert gains(matrices(found.worst), np.array([found.frequency])) == approx(found.lower, rel=1e-6)
        assert found.upper <= 1.01 * found.lower
    else:
        assert found.stable is False
        assert found.lower == math.inf
        assert np.linalg.eigvals(matrices(found.worst)[0]).real.max() >= 0


@pytest.mark.parametrize(("damping", "spread"), [(0.02, 0), (1e-3, 5), (1e-5, 0), (1e-5, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_resonant_systems(seed, damping, spread):
    system, matrices = resonant_loop(seed, damping, spread)
    check(system, matrices, sdt.worst_case_gain(system))


@pytest.mark.parametrize("seed", range(10))
def test_dense_systems_stable_or_not(seed):
    system, matrices = polynomial_system(seed)
    check(system, matrices, sdt.worst_case_gain(system))


@pytest.mark.parametrize("seed", range(6))
def test_the_proof_stands_without_the_search(seed):
    """Given a witness that is far too mild, the proof must find the worse cases itself, or fail to close."""
    system, matrices = resonant_loop(seed, 1e-4) if seed % 2 else polynomial_system(seed)
    family = Family.of(system)
    mild = Case(family.nominal, 0.01 * min(peak(matrices(family.named(family.nominal))), 1e9))
    proof = Proof(family, family.ranges(), Target(Norm("hinf"), 0.01), mild)
    proof.run(Budget())
    assert max(peak(matrices(values)) for values in samples(system, 60)) <= proof.upper


@pytest.mark.parametrize("seed", range(6))
def test_stability_margin_separates_stable_from_unstable(seed):
    system, matrices = polynomial_system(seed, size=0.25)
    margin = sdt.stability_margin(system)
    nominal = {name: parameter.nominal for name, parameter in system.parameters.items()}
    assert margin.lower <= margin.upper <= 1.01 * margin.lower
    assert np.linalg.eigvals(matrices(margin.worst)[0]).real.max() == approx(0, abs=1e-7)
    reach = [(margin.worst[n] - x) / (math.copysign(1, margin.worst[n] - x) - x) for n, x in nominal.items()]
    assert max(reach) == approx(margin.upper)
    for values in samples(system, 200):
        inside = {name: x + margin.lower * (values[name] - x) for name, x in nominal.items()}
        assert np.linalg.eigvals(matrices(inside)[0]).real.max() < 0


@pytest.mark.parametrize(("seed", "analysis"), [(0, sdt.worst_case_gain), (1, sdt.worst_case_h2)])
def test_a_tiny_island_of_instability_is_found(seed, analysis):
    """Outside a disc of radius 1e-3 the damping rises, and far from it a broad valley misleads a local search."""
    random = np.random.default_rng(seed)
    x, y = (sdt.Parameter(name, 0, plus_minus=1) for name in "xy")
    cx, cy = random.uniform(-0.9, 0.9, 2)
    distance = (x - cx) ** 2 + (y - cy) ** 2
    damping = (distance - 1e-6) / (distance + 1e-3) * (1.5 + x)
    hidden = sdt.ss([[0, 7], [-7, -damping]], [0, 0], [0, 0])
    found = analysis(hidden + sdt.tf([1], [1, 1]))
    assert (found.lower, found.upper, found.stable) == (math.inf, math.inf, False)
    assert math.hypot(found.worst["x"] - cx, found.worst["y"] - cy) <= 1.001e-3
    assert found.frequency == approx(7, rel=1e-3)
