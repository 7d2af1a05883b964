"""Monte Carlo estimates, against python-control, SciPy's statistics and closed forms."""

import math
import warnings

import control
import numpy as np
import pytest
from scipy import stats

import sdtlib as sdt
from sdtlib.analysis.probability.distributions import TruncatedNormal
from sdtlib.analysis.probability.monte_carlo import confidence_interval, monte_carlo, sample_count
from sdtlib.analysis.probability.stacks import measure
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
from sdtlib.common import budget

s = sdt.s
GAIN = sdt.Parameter("gain", 6, range=(2, 10))
POLE = sdt.Parameter("pole", 2, range=(1, 3))
LOOP = sdt.feedback(GAIN / (s + 1) ** 3)


def cases(system, estimate):
    return [system.at(**{name: x[i] for name, x in estimate.samples.items()}) for i in range(estimate.count)]


def test_sample_counts():
    assert sample_count(0.1, 1 - 1e-6, "worst_case") == 132
    assert sample_count(0.1, 1 - 1e-6) == 726
    assert monte_carlo(LOOP, accuracy=0.1, confidence=1 - 1e-6).count == 726
    assert monte_carlo(LOOP, accuracy=0.1, confidence=1 - 1e-6, purpose="worst_case").count == 132


@pytest.mark.parametrize("violations, count", [(0, 50), (3, 50), (50, 50), (220, 10000)])
def test_interval_is_exact(violations, count):
    expected = stats.binomtest(violations, count).proportion_ci(0.99, "exact")
    assert confidence_interval(violations, count, 0.99) == pytest.approx(tuple(expected), abs=1e-9)


def test_stability_of_each_sample():
    estimate = monte_carlo(LOOP, samples=3000, confidence=0.999)
    unstable = estimate.samples["gain"] > 8
    assert np.array_equal(estimate.values, np.where(unstable, math.inf, 0))
    assert estimate.probability == unstable.mean() and estimate.interval[0] < 0.25 < estimate.interval[1]
    assert estimate.worst["gain"] > 8
    assert estimate.frequency == pytest.approx(LOOP.at(**estimate.worst).poles().imag.max())
    assert f"({unstable.sum()} of 3000 samples)" in str(estimate) and "99.9 % confidence" in str(estimate)


def test_samples_follow_their_distributions():
    angle = sdt.Parameter("angle", 0, range=(-math.pi, math.pi))
    system = sdt.tf([sdt.cos(angle)], [1, POLE])
    estimate = monte_carlo(system, 0.4, samples=4000, distributions={"pole": TruncatedNormal(1.5, 0.5)})
    angles, poles = estimate.samples["angle"], estimate.samples["pole"]
    assert stats.kstest(angles, stats.uniform(-math.pi, 2 * math.pi).cdf).pvalue > 0.01
    assert stats.kstest(poles, stats.truncnorm(-1, 3, 1.5, 0.5).cdf).pvalue > 0.01
    assert abs(np.corrcoef(angles, poles)[0, 1]) < 0.05
    assert estimate.values == pytest.approx(np.abs(np.cos(angles)) / poles)
    assert estimate.violations == np.sum(np.abs(np.cos(angles)) / poles > 0.4)


@pytest.mark.parametrize("requirement, norm, order", [("margin", "hinf", "inf"), ("noise", "h2", 2)])
def test_satellite_against_python_control(requirement, norm, order):
    with warnings.catch_warnings(action="ignore", category=sdt.ModelWarning):
        system = sdt.load("flexible_satellite").requirement_system(requirement)
    estimate = monte_carlo(system, norm=norm, samples=40)
    expected = [control.norm(case, order, tol=1e-9) for case in cases(system, estimate)]
    assert estimate.values == pytest.approx(expected, rel=1e-6)
    assert control.norm(system.at(**estimate.worst), order, tol=1e-9) == pytest.approx(max(expected))


def test_narrow_resonance_is_not_missed():
    frequency = sdt.Parameter("frequency", 30, percent=50)
    system = 1 / (s + 1) + sdt.tf([1e-5 * frequency**2], [1, 2e-6 * frequency, frequency**2])
    estimate = monte_carlo(system, norm="hinf", samples=50)
    assert estimate.values == pytest.approx([control.norm(x, "inf", tol=1e-9) for x in cases(system, estimate)])
    assert estimate.values.min() > 5 and estimate.frequency == pytest.approx(estimate.worst["frequency"], rel=1e-5)


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("band", [(2, 5), (2, 2), (1e4, math.inf)])
def test_band_with_repeated_poles(order, band):
    estimate = monte_carlo(sdt.tf([1], [1, POLE]) ** order, band=band, samples=20)
    assert estimate.values == pytest.approx(np.hypot(band[0], estimate.samples["pole"]) ** -order, rel=1e-8, abs=0)
    assert estimate.frequency == band[0]


def test_peak_at_infinity_and_static_gain():
    estimate = monte_carlo(sdt.tf([GAIN, 1], [1, 1]), norm="hinf", samples=20)
    assert estimate.values == pytest.approx(estimate.samples["gain"]) and estimate.frequency == math.inf
    estimate = monte_carlo(sdt.tf([[GAIN, POLE]]), 7, samples=20)
    assert estimate.values == pytest.approx(np.hypot(estimate.samples["gain"], estimate.samples["pole"]))


def test_h2_norm():
    pole = sdt.Parameter("pole", 2, range=(-1, 3))
    estimate = monte_carlo(sdt.tf([1], [1, pole]), 1, norm="h2", samples=200)
    poles = estimate.samples["pole"]
    assert estimate.values == pytest.approx(np.where(poles > 0, (2 * np.abs(poles)) ** -0.5, math.inf))
    assert estimate.violations == np.sum(poles < 0.5)
    assert np.isinf(monte_carlo(sdt.tf([1, 0], [1, POLE]), norm="h2", samples=5).values).all()


@pytest.mark.parametrize("kind", ["stability", "hinf", "h2"])
def test_marginal_and_ill_posed_cases_are_unstable(kind):
    lag, pole = sdt.Parameter("lag", 1, range=(0, 2)), sdt.Parameter("pole", 1, range=(0, 2))
    found = measure(Family.of(sdt.tf([1], [lag, pole])), np.array([[0.0, 1], [1, 0], [1, 1]]), Norm(kind))
    assert found.unstable.tolist() == [True, True, False]


def test_plain_system():
    estimate = monte_carlo(control.tf([2], [1, 1]), 1.5, samples=10)
    assert (estimate.probability, estimate.value, estimate.worst) == (1, pytest.approx(2), {})


def test_seed_decides_the_answer(monkeypatch):
    monkeypatch.setattr(budget, "_SERIAL_SECONDS", 0)
    one, two = (monte_carlo(LOOP, 3, samples=2100, seed=5, workers=workers) for workers in (1, 2))
    assert one == two and np.array_equal(one.values, two.values)
    assert np.array_equal(monte_carlo(LOOP, samples=10, seed=5).samples["gain"], one.samples["gain"][:10])
    assert not np.array_equal(monte_carlo(LOOP, samples=10, seed=6).samples["gain"], one.samples["gain"][:10])


def test_stopping_early_keeps_the_samples_so_far():
    def interrupt(stage, done):
        raise KeyboardInterrupt

    estimate = monte_carlo(LOOP, samples=10**6, progress=interrupt)
    assert 0 < estimate.count < 10**6 and estimate.violations == np.sum(estimate.samples["gain"] > 8)
    estimate = monte_carlo(LOOP, time_limit=0)
    assert (estimate.count, estimate.interval, estimate.worst) == (0, (0, 1), None)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"samples": 0}, "number of samples"),
        ({"samples": 2.5}, "number of samples"),
        ({"samples": 10, "accuracy": 0.1}, "not both"),
        ({"accuracy": 1e-7}, "at most"),
        ({"accuracy": 2}, "accuracy"),
        ({"confidence": 95}, "confidence"),
        ({"purpose": "best"}, "purpose"),
        ({"norm": "h3"}, "the norm must be"),
        ({"norm": "h2", "band": (1, 2)}, "peak gain only"),
        ({"norm": "stability", "limit": 1}, "stability has no limit"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        monte_carlo(LOOP, **options)
