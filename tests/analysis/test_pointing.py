"""Pointing indices, against their definitions in time and their exact weights in frequency."""

import numpy as np
import pytest
import scipy.integrate
import scipy.signal

import sdtlib as sdt
from sdtlib.pointing.indices import Index

INDICES = [("ape",), ("mpe", 0.7), ("rpe", 0.7), ("pde", 0.7, 2.0), ("pde", 0.7, 0.3), ("pde", 0, 0.5)]
MOTION = sdt.tf([1], [1, 0.5]) * sdt.tf([16], [1, 1.2, 16])


def exact_square(frequencies, kind, window=0.0, separation=0.0):
    mean = np.sinc(frequencies * window / 2 / np.pi) ** 2
    return {"rpe": 1 - mean, "pde": mean * 4 * np.sin(frequencies * separation / 2) ** 2}.get(kind, mean)


def nominal(system, *index, **options):
    return sdt.pointing_budget(system, *index, worst_case=False, **options).axes["y[0]"].nominal


@pytest.fixture(scope="module")
def record():
    step = 0.01
    numerator, denominator, _ = scipy.signal.cont2discrete(([16], np.polymul([1, 0.5], [1, 1.2, 16])), step)
    noise = np.random.default_rng(0).normal(size=1_500_000) / np.sqrt(step)
    return step, scipy.signal.lfilter(numerator[0], denominator, noise)


@pytest.mark.parametrize("index", INDICES, ids=str)
def test_indices_match_their_definitions_in_time(record, index):
    (step, error), (kind, window, separation) = record, (*index, 0, 0)[:3]
    length, shift = max(round(window / step), 1), round(separation / step)
    means = scipy.signal.oaconvolve(error, np.ones(length) / length, "valid")
    if kind == "rpe":
        variance = error[: len(error) // length * length].reshape(-1, length).var(axis=1).mean()
    else:
        variance = np.mean((means[shift:] - means[:-shift] if kind == "pde" else means) ** 2)
    assert nominal(MOTION, *index) == pytest.approx(np.sqrt(variance), rel=0.02)


@pytest.mark.parametrize("index", INDICES, ids=str)
def test_indices_match_the_integral_of_the_exact_weight(index):
    frequencies = np.linspace(0, 400, 200_001)
    power = np.abs(16 / np.polyval(np.polymul([1, 0.5], [1, 1.2, 16]), 1j * frequencies)) ** 2
    variance = scipy.integrate.simpson(power * exact_square(frequencies, *index), x=frequencies) / np.pi
    assert nominal(MOTION, *index) == pytest.approx(np.sqrt(variance), rel=1e-6)


def test_extreme_windows_and_white_errors():
    slow = sdt.tf([1e-4], [1, 0.014, 1e-4])
    rate = sdt.h2_norm(slow * sdt.s).upper
    assert nominal(slow, "rpe", 1e-3) == pytest.approx(rate * 1e-3 / np.sqrt(12), rel=1e-4)
    assert nominal(sdt.tf([1e3], [1, 1e3]), "mpe", 1e4) == pytest.approx(1e-2, rel=1e-4)
    for separation in (1e2, 1e7):  # Distant windows are independent.
        assert nominal(MOTION, "pde", 1e-3, separation) == pytest.approx(np.sqrt(2) * nominal(MOTION, "mpe", 1e-3))
    assert nominal(sdt.ss(np.diag([-1e-9, -1e8]), [1, 1], [[1, 0]]), "ape") == pytest.approx(np.sqrt(5e8))
    assert nominal(3, "mpe", 4) == pytest.approx(1.5)
    assert nominal(3, "pde", 4, 1) == pytest.approx(3 * np.sqrt(2) / 4)
    assert nominal(3, "rpe", 4) == nominal(3, "ape") == np.inf


@pytest.mark.parametrize("index", INDICES[1:], ids=str)
def test_rational_weights_have_the_error_that_the_manual_states(index):
    frequencies = np.geomspace(1e-2, 1e3, 2000)
    exact = np.sqrt(exact_square(frequencies, *index))
    gains = np.abs(sdt.pointing_weight(*index).at()(1j * frequencies))
    cover = abs(Index(*index).cover().matrix[-1, 0] / Index(*index).weight().matrix[-1, 0])
    assert (gains * cover >= exact * (1 - 1e-6)).all()
    low = frequencies * max(index[1:]) < (np.inf if index[0] == "rpe" else 1.5)
    assert gains[low] == pytest.approx(exact[low], rel=0.05)


def test_a_budget_by_source_with_its_worst_case():
    pole = sdt.Parameter("pole", 2, range=(1, 3))
    lag = 1 / (sdt.s + pole)
    system = sdt.tf([[lag, 2 * lag, 2 * lag]], inputs=["torque", "star[0]", "star[1]"], outputs=["roll"])
    axis = sdt.pointing_budget(system, "ape", confidence=0.9973002).axes["roll"]
    assert axis.sources == pytest.approx({"torque": 1.5, "star": 1.5 * np.sqrt(8)})
    assert axis.nominal == pytest.approx(4.5)
    assert axis.worst.lower == pytest.approx(4.5 * np.sqrt(2))
    assert axis.worst.lower <= axis.worst.upper <= 1.011 * axis.worst.lower
    assert axis.worst_sources["torque"] == pytest.approx(1.5 * np.sqrt(2))
    budget = sdt.pointing_budget(system, "rpe", 0.5, sources={"all": slice(None)})
    cases = [system.at(pole=value) for value in np.linspace(1, 3, 9)]
    reached = max(sdt.pointing_budget(case, "rpe", 0.5, worst_case=False).axes["roll"].nominal for case in cases)
    assert reached * 0.999 <= budget.axes["roll"].worst.lower <= budget.axes["roll"].worst.upper <= 1.1 * reached
    assert "proven at most" in str(budget)


def test_a_budget_with_an_unstable_case_has_no_bound():
    system = sdt.tf([1], [1, sdt.Parameter("pole", 1, range=(-1, 2))])
    worst = sdt.pointing_budget(system, "ape").axes["y[0]"].worst
    assert (worst.upper, worst.stable) == (np.inf, False)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["rpx"], {}, "Did you mean 'rpe'"),
        (["rpe"], {}, "needs a window"),
        (["ape", 1], {}, "has no window"),
        (["pde", 1, 0], {}, "separation must be"),
        (["ape"], {"confidence": 99.7}, "between 0 and 1"),
        (["ape"], {"sources": {"a": 0, "b": 0}}, "is in 2"),
    ],
)
def test_refusals_name_the_cause(arguments, options, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.pointing_budget(MOTION, *arguments, **options)


def test_spatial_errors_have_their_deviation_and_correlation_time():
    errors = [{"deviation": "2 urad", "time": "5 s"}, {"deviation": [1e-6, 3e-6], "time": 0.2}]
    tracker = sdt.StarTracker(input="attitude", noise_density=0, spatial_errors=errors)
    system = sdt.Model(blocks={"star": tracker}, inputs={"attitude": 2}).system(["star.noise"], ["star"])
    assert sdt.covariance(system) == pytest.approx(np.diag([5e-12, 13e-12]), abs=1e-20)
    drift = sdt.pointing_budget(system[0, 2], "pde", 0, 5, worst_case=False).axes["star[0]"].nominal
    assert drift == pytest.approx(2e-6 * np.sqrt(2 * (1 - np.exp(-1))))


def test_a_filter_fitted_to_a_periodogram_has_its_indices(record):
    step, error = record
    hertz, density = scipy.signal.welch(error, 1 / step, nperseg=2**14, detrend=False)
    kept = hertz < 4
    shaping = sdt.fit_spectrum(2 * np.pi * hertz[kept], density[kept], order=4)
    assert shaping.nstates == 4
    for index in INDICES:
        assert nominal(shaping, *index) == pytest.approx(nominal(MOTION, *index), rel=0.05)


@pytest.mark.parametrize("order", [1, 3])
def test_a_covering_filter_lies_above_the_spectrum(order):
    frequencies = np.geomspace(1e-4, 1, 80)
    density = 1e-6 / (1 + (frequencies / 2e-3) ** 2) * np.random.default_rng(1).uniform(0.7, 1.3, 80)
    ratio = 2 * np.abs(sdt.fit_spectrum(frequencies, density, order, cover=True).at()(1j * frequencies)) ** 2 / density
    assert ratio.min() == pytest.approx(1)
    assert ratio.max() < 3
