"""Guaranteed probabilities, against closed forms, quadrature and independent sampling."""

import math

import control
import numpy as np
import pytest
from scipy import integrate, stats

import sdtlib as sdt
from sdtlib.analysis.probability import branching, cuts
from sdtlib.analysis.probability.distributions import Marginal, TruncatedNormal, Uniform
from sdtlib.analysis.probability.expansion import loops_over
from sdtlib.analysis.probability.masses import Law
from sdtlib.analysis.probability.monte_carlo import monte_carlo
from sdtlib.analysis.probability.stacks import charts
from sdtlib.analysis.probability.violation import Probability, violation_probability
from sdtlib.certificate.family import Box, Family
from sdtlib.common import budget

s = sdt.s
GAIN = sdt.Parameter("gain", 6, range=(2, 10))
LOOP = sdt.feedback(GAIN / (s + 1) ** 3)  # Unstable from a gain of 8, at sqrt(3) rad/s.


def check(truth, system, *arguments, tolerance=0.01, **options):
    result = violation_probability(system, *arguments, tolerance=tolerance, **options)
    assert result.lower <= truth <= result.upper <= result.lower + tolerance
    return result


def random_system(random, outputs, inputs):
    """Two modes and a lag, with three parameters that enter A, B and D, one of them rationally."""
    first, second, third = (sdt.Parameter(name, 0, range=(-1, 1)) for name in ("first", "second", "third"))
    a = np.diag([-0.15, -0.15, -0.3, -0.3, -1.0]) + np.diag([1.0, 0, 3, 0], 1) - np.diag([1.0, 0, 3, 0], -1)

    def rank_one(rows, columns):
        return np.outer(random.normal(size=rows), random.normal(size=columns)).astype(object)

    a = a + 0.2 * rank_one(5, 5) * first + 0.3 * rank_one(5, 5) * (second / (2 + third))
    b = random.normal(size=(5, inputs)) + 0.2 * rank_one(5, inputs) * third
    d = 0.2 * rank_one(outputs, inputs) * first
    return sdt.ss(a.tolist(), b.tolist(), random.normal(size=(outputs, 5)), d.tolist())


def test_instability_of_a_uniform_gain():
    result = check(0.25, LOOP, tolerance=1e-5)
    assert LOOP.at(**result.worst).poles().real.max() > 0
    assert result.frequency == pytest.approx(np.abs(LOOP.at(**result.worst).poles().imag).max())


@pytest.mark.parametrize(
    "distribution, mean, deviation", [(TruncatedNormal(), 6, 4 / 3), (TruncatedNormal(7, 2), 7, 2)]
)
def test_instability_of_a_truncated_normal_gain(distribution, mean, deviation):
    truth = stats.truncnorm((2 - mean) / deviation, (10 - mean) / deviation, mean, deviation).sf(8)
    check(truth, LOOP, distributions={"gain": distribution}, tolerance=1e-4)


def test_two_boundaries_of_stability():
    # By Routh, s³ + a s² + b s + c is stable for 0 < c < a b; here a b is at most 4.
    a, b = sdt.Parameter("a", 1, range=(0.5, 2)), sdt.Parameter("b", 1, range=(1, 2))
    check(1 - 1.25 * 1.5 / 5, sdt.tf([1], [1, a, b, sdt.Parameter("c", 0.5, range=(-1, 4))]))


def test_a_pole_that_passes_through_infinity():
    check(0.25, sdt.tf([1], [sdt.Parameter("lag", 1, range=(-1, 3)), 1]), tolerance=1e-3)


def test_gain_with_mixed_distributions():
    numerator, pole = sdt.Parameter("numerator", 2, range=(1, 3)), sdt.Parameter("pole", 2, range=(1, 4))
    normal = stats.truncnorm(-2, 2, 2, 0.5)
    truth = integrate.quad(lambda x: normal.sf(1.2 * x) / 3, 1, 2.5)[0]
    system = sdt.tf([numerator], [1, pole])
    result = check(truth, system, 1.2, distributions={"numerator": TruncatedNormal(deviation=0.5)}, tolerance=2e-3)
    assert (result.worst, result.frequency) == (pytest.approx({"numerator": 3, "pole": 1}), 0)


def test_instability_counts_outside_the_band():
    check(0.25, LOOP, 100, (50, 60), tolerance=1e-3)


@pytest.mark.parametrize("band", [(2, 3), (2, 2), (2, math.inf)])
def test_gain_at_the_edge_of_a_band(band):
    # 1 / |2j + pole| > 0.4 for a pole below 1.5.
    check(0.25, sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 3))]), 0.4, band, tolerance=1e-3)


def test_a_narrow_resonance_that_moves():
    # The peak is 1 / (2 damping sqrt(1 - damping²)) wherever it is, and it moves by a hundred times its width.
    frequency, damping = sdt.Parameter("frequency", 10, percent=20), sdt.Parameter("damping", 0.002, percent=50)
    critical = math.sqrt((1 - math.sqrt(1 - 1 / 300**2)) / 2)
    system = sdt.tf([frequency**2], [1, 2 * damping * frequency, frequency**2])
    check((critical - 0.001) / 0.002, system, 300, tolerance=0.02)


def test_largest_singular_value_of_a_column():
    x, y = sdt.Parameter("x", 0, range=(-1, 1)), sdt.Parameter("y", 0, range=(-1, 1))
    check(1 - math.pi / 4, sdt.tf([[x / (s + 1)], [y / (s + 1)]]), 1)


def test_largest_singular_value_of_a_full_matrix():
    x, y = sdt.Parameter("x", 1, range=(0, 2)), sdt.Parameter("y", 1, range=(0, 1.5))
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    check(1 - (1.2 / 2) * (1.2 / 1.5), turn * sdt.append(x / (s + 1), 2 * y / (s + 2)) * turn, 1.2)


@pytest.mark.parametrize(
    "ends, truth", [((-math.pi, math.pi), 2 / 3), ((-math.pi / 2, math.pi), 2 / 3), ((0, 2), math.pi / 6)]
)
def test_an_angle_is_uniform_as_an_angle(ends, truth):
    check(truth, sdt.tf([[sdt.cos(sdt.Parameter("angle", 0, range=ends))]]), 0.5, tolerance=1e-3)


def test_certain_answers_are_exact():
    pole = sdt.Parameter("pole", 2, range=(1, 3))
    safe = violation_probability(sdt.tf([1], [1, pole]), 1.001)
    assert (safe.lower, safe.upper, safe.worst, safe.frequency) == (0, 0, None, None)
    assert violation_probability(sdt.tf([1], [1, -pole])).lower == 1
    assert violation_probability(sdt.tf([1], [1, pole]) * control.tf([1], [1, 0])).lower == 1


@pytest.mark.parametrize(
    "system, limit, truth",
    [
        (control.tf([1], [1, 1]), None, 0),
        (control.tf([1], [1, -1]), None, 1),
        (control.tf([1], [1, 0.2, 1]), 5.03, 0),
        (control.tf([1], [1, 0.2, 1]), 5.02, 1),
        (control.ss([], [], [], [[2.0]]), 2, 0),
    ],
)
def test_plain_systems(system, limit, truth):
    result = violation_probability(system, limit)
    assert (result.lower, result.upper, result.worst) == (truth, truth, {} if truth else None)


@pytest.mark.parametrize("seed, shape, band", [(0, (1, 1), None), (1, (2, 2), None), (2, (2, 3), (0.8, 2))])
def test_random_systems_against_sampling(seed, shape, band):
    system = random_system(np.random.default_rng(seed), *shape)
    options = {"distributions": {"second": TruncatedNormal(0.3, 0.6)}}
    values = monte_carlo(system, None, band, norm="hinf", samples=200, **options).values
    limit = float(np.quantile(values[np.isfinite(values)], 0.7))
    low, high = monte_carlo(system, limit, band, samples=10000, confidence=0.9999, seed=1, **options).interval
    result = violation_probability(system, limit, band, tolerance=0.04, **options)
    assert 0 < result.lower <= high and low <= result.upper <= result.lower + 0.04


@pytest.mark.parametrize("seed, shape", [(3, (1, 1)), (4, (3, 2))])
def test_every_cut_holds_at_its_points(seed, shape):
    """Compare the expansions, and each kind of cut, with responses from python-control."""
    random = np.random.default_rng(seed)
    system = random_system(random, *shape)
    family, inside = Family.of(system), np.zeros(4)
    for _ in range(40):
        center, radius = random.uniform(-0.7, 0.7, 3), random.uniform(0.01, 0.2, 3)
        low = random.uniform(0.3, 4)
        high = low * random.uniform(1, 1.03)
        limit = np.linalg.norm(np.atleast_2d(system.at(**family.named(center))(1j * math.sqrt(low * high))), 2)
        loops = loops_over(family, charts(family, center[None], radius[None]), np.r_[low], np.r_[high], limit)
        plain, aligned = loops.expand(), loops.aligned()
        direct, exchanged = aligned.expand(), aligned.exchanged(aligned.background()).expand()
        claims = [
            cuts.gain_below(direct),
            cuts.best(cuts.stack(cuts.exchanged_gain_below(exchanged))),
            cuts.modulus_above(direct.first_entry()),
            cuts.modulus_below(exchanged.first_entry()),
        ]
        for z in np.clip(random.uniform(-2, 2, (8, 4)), -1, 1):
            frequency = ((1 - z[3]) * low**0.5 + (1 + z[3]) * high**0.5) / (
                (1 - z[3]) / low**0.5 + (1 + z[3]) / high**0.5
            )
            response = np.atleast_2d(system.at(**family.named(center + radius * z[:3]))(1j * frequency)) / limit
            model = plain.value[0] + np.einsum(
                "i,ijk", z, plain.slopes[0] + np.einsum("j,ijkl", z, plain.curvatures[0])
            )
            assert not plain.posed[0] or (np.abs(response - model) <= plain.remainder[0]).all()
            holds = np.array([claim.slopes[0] @ z[:3] < claim.threshold[0] for claim in claims])
            assert not holds[2:].any() if np.linalg.norm(response, 2) < 1 else not holds[:2].any()
            inside += holds
    assert inside.min() > 10


def test_mass_of_a_half_space():
    x, y = sdt.Parameter("x", 0, range=(-1, 1)), sdt.Parameter("y", 0, range=(-1, 1))
    law = Law([Marginal(x, Uniform()), Marginal(y, TruncatedNormal(0.2, 0.5))], [0, 0])
    box, normal = Box(np.array([[0.0, -1]]), np.array([[1.0, 1]])), stats.truncnorm(-2.4, 1.6, 0.2, 0.5)
    for threshold in (-4, -2.5, 0.3, 2.9, 4):
        truth = integrate.quad(lambda z, t=threshold: normal.sf((z - t) / 2) / 4, -1, 1)[0]
        mass = law.of_cuts(box.low, box.high, np.array([[1.0, -2]]), np.array([threshold]))[0]
        assert truth - 0.01 <= mass <= truth + 1e-9


def test_stopping_early_keeps_the_bounds_valid():
    result = violation_probability(LOOP, time_limit=0)
    assert (result.lower, result.upper) == (0, 1)

    def interrupt(stage, done):
        if done is not None and done > 0.2:
            raise KeyboardInterrupt

    result = violation_probability(LOOP, tolerance=1e-8, progress=interrupt)
    assert 0 < result.lower < 0.25 < result.upper < 1 and result.upper - result.lower > 1e-6


def test_a_question_that_cannot_be_decided_ends(monkeypatch):
    # The gain at zero frequency equals the limit in every case.
    monkeypatch.setattr(branching, "_PATIENCE", 20)
    pole = sdt.Parameter("pole", 2, range=(1, 3))
    result = violation_probability(sdt.tf([pole], [1, pole]), 1, time_limit=math.inf)
    assert result.lower == 0


def test_workers_do_not_change_the_answer(monkeypatch):
    monkeypatch.setattr(budget, "_SERIAL_SECONDS", 0)
    monkeypatch.setattr(branching, "_LARGEST_BATCH", 2)
    assert violation_probability(LOOP, 4, workers=2) == violation_probability(LOOP, 4)


def test_printing_rounds_outwards():
    result = Probability(0.0183499, 0.0274501, 11.5, {"k": 2.0}, 7)
    assert str(result) == "probability from 1.834 % to 2.746 %; violated at 11.5 rad/s with k = 2"
    assert str(Probability(0.0, 1.0, None, None, 0)) == "probability from 0 % to 100 %"


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"limit": -1}, "limit must be above 0"),
        ({"limit": math.nan}, "limit must be a finite"),
        ({"band": (1, 2)}, "without a limit"),
        ({"limit": 1, "band": (2, 1)}, "a band is two frequencies"),
        ({"tolerance": 0}, "tolerance"),
        ({"seed": -1}, "seed"),
        ({"distributions": {"gian": Uniform()}}, "Did you mean 'gain'"),
        ({"distributions": {"gain": "normal"}}, "distribution of gain"),
        ({"distributions": TruncatedNormal()}, "by parameter name"),
        ({"distributions": {"gain": TruncatedNormal(mean=11)}}, "outside its range"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        violation_probability(LOOP, **options)


@pytest.mark.parametrize("analysis", [violation_probability, monte_carlo])
def test_uncertain_dynamics_have_no_distribution(analysis):
    with pytest.raises(sdt.ModelError, match="also depends on delta"):
        analysis(LOOP * (1 + 0.1 * sdt.UncertainDynamics("delta", shape=(1, 1))), 2)


def test_bad_deviation():
    with pytest.raises(sdt.ModelError, match="standard deviation"):
        TruncatedNormal(deviation=0)
