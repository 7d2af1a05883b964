"""The compiled peak gains of Monte Carlo, against python-control and closed forms."""

import math
import sys

import control
import numpy as np
import pytest
import scipy.linalg
from pytest import approx

import sdtlib as sdt
from sdtlib.analysis.probability import monte_carlo as sampling
from sdtlib.analysis.probability import stacks

peak_gains = pytest.importorskip("sdtlib.numerics.compiled_peaks").peak_gains
s = sdt.s
POLE = sdt.Parameter("pole", 2, range=(-1, 3))


def random_system(random, least_damping):
    """Modes over four decades, each with a peak near 1, some close together or repeated, in a mixed basis."""
    modes, outputs, inputs = random.integers(1, [9, 6, 6])
    frequencies, dampings = 10 ** random.uniform(-2, 2, modes), least_damping ** random.random(modes)
    frequencies[-1] = frequencies[0] * (1 + random.choice([0, 1, 1e3]) * dampings[0])
    blocks = [w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(frequencies, dampings, strict=True)]
    a = scipy.linalg.block_diag(*blocks, np.diag(-(10 ** random.uniform(-2, 3, random.integers(3)))))
    b, c = random.normal(size=(len(a), inputs)) * a.diagonal()[:, None], random.normal(size=(outputs, len(a)))
    basis = np.linalg.qr(random.normal(size=a.shape))[0] if random.random() < 0.7 else np.eye(len(a))
    return basis.T @ a @ basis, basis.T @ b, c @ basis, random.normal(size=(outputs, inputs)) * random.integers(2)


def compiled(random, a, b, c, d, band=(0.0, math.inf)):
    scale = 10 ** random.uniform(-6, 6, len(a))
    system = np.block([[a * scale / scale[:, None], b / scale[:, None]], [c * scale, d]])
    return peak_gains(system[None], len(a), *band)[:, 0]


def gain(a, b, c, d, frequency):
    return np.linalg.norm(
        d if math.isinf(frequency) else c @ np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b) + d, 2
    )


def test_no_peak_is_missed():
    random, decided = np.random.default_rng(0), 0
    for _ in range(200):
        parts = random_system(random, 1e-5)
        value, frequency = compiled(random, *parts)
        if not math.isnan(value):
            decided += 1
            assert value >= control.norm(control.ss(*parts), "inf", tol=1e-9, print_warning=False) * (1 - 1e-5)
            assert value == approx(gain(*parts, frequency), rel=1e-5)
    assert decided > 190


def test_bands():
    random = np.random.default_rng(1)
    for _ in range(20):
        parts, band = random_system(random, 0.05), tuple(np.sort(10 ** random.uniform(-1, 1, 2)))
        value, frequency = compiled(random, *parts, band)
        assert band[0] <= frequency <= band[1] and value == approx(gain(*parts, frequency), rel=1e-7)
        assert value >= max(gain(*parts, point) for point in np.geomspace(*band, 50)) * (1 - 1e-6)


@pytest.mark.parametrize("growth", [0, 1e-14, 1e-9, 1e-3])
def test_no_unstable_system_is_called_stable(growth):
    random = np.random.default_rng(2)
    for _ in range(30):
        a, b, c, d = random_system(random, 1e-3)
        shifted = a + (growth - np.linalg.eigvals(a).real.max()) * np.eye(len(a))
        value = compiled(random, shifted, b, c, d)[0]
        assert value == math.inf if growth > 1e-4 else not math.isfinite(value)


@pytest.mark.parametrize("has_numba", [True, False])
@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (1 / (s + POLE), lambda pole: 1 / pole),
        (sdt.tf([1], [1, POLE]) ** 3, lambda pole: pole**-3),
        (sdt.tf([1, -POLE], [1, POLE]), lambda pole: pole**0),
        (sdt.tf([3, 1], [1, POLE]), lambda pole: np.maximum(3, 1 / pole)),
        (1e160 * sdt.append(*[1 / (s + POLE)] * 4), lambda pole: 1e160 / pole),
        (1e-120 / (s + POLE), lambda pole: 1e-120 / pole),
    ],
)
def test_cases_in_doubt_take_the_other_path(monkeypatch, system, expected, has_numba):
    monkeypatch.setattr(sampling, "_COMPILING_PAYS", 0)
    monkeypatch.setattr(stacks, "compiled_gains", stacks.compiled_gains.__wrapped__)
    if not has_numba:
        monkeypatch.setitem(sys.modules, "sdtlib.numerics.compiled_peaks", None)
    estimate = sampling.monte_carlo(system, norm="hinf", samples=30)
    poles = estimate.samples["pole"]
    assert estimate.values == approx(np.where(poles > 0, expected(poles), math.inf), rel=1e-6, abs=0)
    assert estimate.violations == np.sum(poles < 0)
