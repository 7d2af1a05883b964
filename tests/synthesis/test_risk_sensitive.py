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


def test_the_ten_weights_of_the_paper_enter_as_in_its_riccati_equations():
    random = np.random.default_rng(0)
    a, b, c, e, m_a, n_a, n_b, m_c = (random.normal(size=(3, 3)) for _ in range(8))
    one, zero = np.eye(3), np.zeros((3, 3))
    plant = sdt.ss(
        a,
        np.hstack([e, m_a, zero, zero, b]),
        np.vstack([one, n_a, zero, zero, c]),
        np.block([[np.zeros((6, 15))], [np.zeros((6, 12)), np.vstack([n_b, one])], [zero, zero, m_c, one, zero]]),
        inputs=[f"{name}[{i}]" for name in ("w", "w_a", "w_c", "v", "u") for i in range(3)],
        outputs=[f"{name}[{i}]" for name in ("z", "z_a", "z_b", "effort", "y") for i in range(3)],
    )
    weights = {"error_weights": {"z": 2, "z_a": 10, "z_b": 0.5}, "noise_weights": {"w_a": 3, "w_c": 0, "v": 0.1}}
    design = sdt.lqg_synthesis(plant, 3, 3, **weights)
    q, r = 2 * one + 10 * n_a.T @ n_a, one + 0.5 * n_b.T @ n_b
    gain = np.linalg.solve(r, b.T @ scipy.linalg.solve_continuous_are(a, b, q, r))
    observer = scipy.linalg.solve_continuous_are(a.T, c.T, e @ e.T + 3 * m_a @ m_a.T, 0.1 * one) @ c.T / 0.1
    for s in FREQUENCIES:
        expected = -gain @ np.linalg.solve(s * one - a + b @ gain + observer @ c, observer)
        assert design.controller(s) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"error_weights": 3}, "error_weights must map"),
        ({"error_weights": {"y[2]": 1}}, "unknown error"),
        ({"noise_weights": {0: -1}}, "cannot be negative"),
        ({"noise_weights": {0: np.nan}}, "the weight of 0"),
        ({"noise_weights": {"u": 1, 0: 2}}, "a second weight"),
        ({"error_weights": {1: 0}}, "costs nothing"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.lqg_synthesis(INTEGRATOR, **weights)


def test_on_kompsat_the_four_controllers_rank_as_the_manual_says(monkeypatch):
    monkeypatch.syspath_prepend(folder := Path(__file__).parents[2] / "benchmarks")
    study = runpy.run_path(folder / "kompsat.py")
    plant = study["weighted_plant"]()
    stated, other = (study["compare"](plant, split, 100, [0, 4.1]) for split in ("N = I", "N = A"))
    assert (np.diff([stated[name].states for name in ("PRRS", "RS", "LQG")], axis=0) > 0).all()
    assert (np.diff([stated[name].controls for name in ("LQG", "PRLQG", "PRRS")], axis=0) > 0).all()
    assert (other["PRLQG"].controls < other["LQG"].controls).all()
