"""LQG and its variants, against SciPy, closed forms and simulation; and the KOMPSAT model."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt

INTEGRATOR = sdt.ss([[0]], [[1, 0, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
FREQUENCIES = 1j * np.array([0.1, 1, 7])


def random_parts(seed):
    random = np.random.default_rng(seed)
    a, b, c, d = (random.normal(size=shape) for shape in [(4, 4), (4, 7), (7, 4), (7, 7)])
    d[:5, :5] = 0
    return a, b, c, d


@pytest.mark.parametrize("seed", range(5))
def test_with_no_extra_parameter_it_is_scipys_lqg(seed):
    a, b, c, d = random_parts(seed)
    (b1, b2), (c1, c2), d12, d21 = np.hsplit(b, [5]), np.vsplit(c, [5]), d[:5, 5:], d[5:, :5]
    s = scipy.linalg.solve_continuous_are(a, b2, c1.T @ c1, d12.T @ d12, s=c1.T @ d12)
    p = scipy.linalg.solve_continuous_are(a.T, c2.T, b1 @ b1.T, d21 @ d21.T, s=b1 @ d21.T)
    gain = np.linalg.solve(d12.T @ d12, b2.T @ s + d12.T @ c1)
    observer = np.linalg.solve(d21 @ d21.T, c2 @ p + d21 @ b1.T).T
    expected = sdt.ss(a - b2 @ gain - observer @ (c2 - d[5:, 5:] @ gain), observer, -gain).at()
    plant = sdt.ss(a, b, c, d)
    design = sdt.lqg_synthesis(plant, 2, 2)
    assert design.controller(FREQUENCIES) == pytest.approx(expected(FREQUENCIES), rel=1e-7)
    assert design.cost == pytest.approx(sdt.h2_norm(sdt.lft(plant, design.controller)).upper ** 2)


@pytest.mark.parametrize("risk", [-3, 0.5, 0.99])
def test_the_risk_sensitive_gain_of_an_integrator(risk):
    gain = 1 / np.sqrt(1 - risk)
    controller = sdt.lqg_synthesis(INTEGRATOR, risk=risk).controller
    assert controller(FREQUENCIES) == pytest.approx(-gain / (FREQUENCIES + gain + 1))


@pytest.mark.parametrize("risk", [1.001, 50, 1e12])
def test_the_breakdown_value_is_named(risk):
    with pytest.raises(sdt.ModelError, match=r"breakdown value, (1|0\.999\d),"):
        sdt.lqg_synthesis(INTEGRATOR, risk=risk)


def uncertain_pole(scale=1.0):
    pole = sdt.Parameter("pole", 0, plus_minus=1)
    return sdt.ss([[pole]], [[scale, 0, scale]], [[1 / scale], [0], [1 / scale]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize("scale", [1, 1e5])
def test_the_parameter_robust_weights_have_their_stated_size_in_any_coordinates(scale):
    # The LQG loop costs 2, of which the state takes 3/2. So doubling it adds 4/3 to the state's weight.
    gain = np.sqrt(1 + 4 / 3)
    controller = sdt.lqg_synthesis(uncertain_pole(scale), uncertainty_cost=1).controller
    assert controller(FREQUENCIES) == pytest.approx(-gain / (FREQUENCIES + gain + 1))
    controller = sdt.lqg_synthesis(uncertain_pole(scale), uncertainty_noise=1).controller
    assert controller(FREQUENCIES) == pytest.approx(-gain / (FREQUENCIES + gain + 1))


def test_covariances_match_a_simulation():
    plant = uncertain_pole()
    loop = sdt.lft(plant, sdt.lqg_synthesis(plant, risk=0.2, uncertainty_cost=0.5).controller)
    frozen, random, step = loop.at(pole=0.2), np.random.default_rng(0), 0.05
    states = np.zeros((2, 8000))
    half = scipy.linalg.expm(step / 2 * frozen.A)
    for _ in range(200):
        states = half @ (half @ states + np.sqrt(step) * frozen.B @ random.normal(size=states.shape))
    assert sdt.covariance(loop, pole=0.2) == pytest.approx(np.cov(frozen.C @ states), rel=0.05)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({(1, 1): 1}, {}, "reaches an error directly"),
        ({(2, 3): 0}, {}, "costs nothing"),
        ({(3, 2): 0}, {}, "has no noise"),
        ({(0, 3): 0}, {}, "no stabilising regulator|no stable Kalman"),
        ({(0, 1): 0}, {}, "no stable Kalman filter"),
        ({}, {"uncertainty_cost": 1}, "nothing to be robust against"),
        ({}, {"uncertainty_noise": -1}, "negative"),
        ({}, {"controls": 3}, "number of controls"),
    ],
)
def test_refusals_name_the_cause(change, options, message):
    matrix = np.array([[0.0, 1, 0, 1], [1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 1, 0]])
    for place, value in change.items():
        matrix[place] = value
    with pytest.raises(sdt.ModelError, match=message):
        sdt.lqg_synthesis(sdt.ss(matrix[:1, :1], matrix[:1, 1:], matrix[1:, :1], matrix[1:, 1:]), **options)


def test_an_unstable_system_has_no_covariance():
    with pytest.raises(sdt.ModelError, match="no steady state"):
        sdt.covariance(1 / sdt.s)


def test_kompsat_follows_the_linearised_euler_equations():
    n, inertia, wheel, lean = 0.0010636, np.array([290.0, 330, 210]), 0.0077, np.radians(54.74)
    axes = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]).T * np.sin(lean) / np.sqrt(2)
    axes = np.vstack([axes, np.full(4, np.cos(lean))])
    x, y, z = total = inertia + np.diag(4 * 0.004 * np.eye(3) + (wheel - 0.004) * axes @ axes.T)
    turn = n * np.array([[0, 0, -1], [0, 0, 0], [1, 0, 0]])
    free = sdt.load("kompsat").system(["disturbance", "motors"], ["hub.attitude", "speeds"])
    free = free.at(stiffness=0, damping=0, unloading=0)
    for s in 1j * np.array([2e-4, 3e-3, 0.1]):
        body = np.diag(total) * s**2 + turn * (x + z - y) * s + n**2 * np.diag([4 * (y - z), 3 * (x - z), y - x])
        spin = wheel * s * axes.T @ (s * np.eye(3) + turn)
        equations = np.block([[body, wheel * (s * np.eye(3) + turn) @ axes], [spin, wheel * s * np.eye(4)]])
        expected = np.linalg.inv(equations)
        assert free(s) == pytest.approx(expected, rel=2e-3, abs=1e-6 * np.abs(expected).max())


def test_kompsat_meets_its_requirements():
    assert sdt.verify(sdt.load("kompsat"), tolerance=0.1).met is True


def test_on_kompsat_the_four_controllers_rank_as_the_manual_says():
    results = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "kompsat.py")["compare"]()
    far = {name: states[-1] for name, (_, states, _) in results.items()}
    assert far["PRRS"] < far["PRLQG"] < far["LQG"]
    assert far["PRRS"] < far["RS"] < far["LQG"]
    assert all((np.diff(controls) > 0).all() for _, _, controls in results.values())
