import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from pytest import approx

from sdtlib.numerics.equations import gramian, gramian_factor, gramians
from sdtlib.numerics.frozen import Frozen
from sdtlib.numerics.grids import pole_grid
from sdtlib.numerics.peaks import find_peaks


@pytest.mark.parametrize("seed", range(5))
def test_gramians_and_their_factor_agree_with_scipy_in_any_units(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.normal(size=(5, 5)) - 4 * np.eye(5), random.normal(size=(5, 2)), random.normal(size=(3, 5))
    units = 10.0 ** random.integers(-6, 7, 5)
    scaled = a * units[:, None] / units, b * units[:, None], c / units
    reached, seen = gramians(*scaled)
    factor = gramian_factor(*scaled[:2])
    for found in reached, gramian(*scaled[:2]), (factor @ factor.conj().T).real:
        assert found / np.outer(units, units) == approx(scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T))
    assert seen * np.outer(units, units) == approx(scipy.linalg.solve_continuous_lyapunov(a.T, -c.T @ c))


def test_a_slow_pole_beside_a_fast_one_keeps_its_variance():
    assert gramian(np.diag([-1e-12, -1e9]), np.ones((2, 1))).diagonal() == approx([0.5e12, 0.5e-9], rel=1e-9, abs=0)


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-8])
def test_the_grid_resolves_a_resonance_of_any_width(damping):
    system = Frozen.of(np.array([[0, 1], [-1, -2 * damping]]), np.eye(2)[:, 1:], np.eye(2)[:1], np.zeros((1, 1)))
    peak = 1 / (2 * damping * math.sqrt(1 - damping**2))
    assert system.gains(pole_grid(system.poles)).max() > 0.95 * peak
    assert system.gains(np.array(find_peaks(system)))[0] == approx(peak, rel=1e-6)


def test_sampled_peak_gains_need_no_numba():
    program = """
import sys
sys.modules["numba"] = None
import numpy as np
import sdtlib as sdt
from sdtlib.analysis.probability.stacks import measure
from sdtlib.certificate.family import Family
from sdtlib.certificate.norms import Norm
family = Family(sdt.tf([1], [1, sdt.Parameter("k", 2, percent=50)]).realization)
print(measure(family, family.array({"k": 2.5})[None], Norm("hinf"), compiled=True).values[0])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert float(done.stdout) == approx(0.4)
