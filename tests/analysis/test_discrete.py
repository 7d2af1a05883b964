"""Analyses of discrete systems, against closed forms, Slycot, and sums and scans on the unit circle."""

import math
from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.optimize

import sdtlib as sdt
from sdtlib import z
from sdtlib.certificate.margins.arcs import check_arcs
from sdtlib.certificate.pieces import Rejected
from sdtlib.lft.discretization import substitute_integrators
from sdtlib.numerics.bilinear import warped_band

T = 0.1
NYQUIST = math.pi / T


def lag(nominal, low, high):
    return sdt.tf(1 / (z - sdt.Parameter("a", nominal, range=(low, high))), dt=T)


def random_system(seed, radius=0.9, shape=(2, 3), states=4):
    """Return a system whose A depends on two parameters, with the nominal spectral radius given."""
    random = np.random.default_rng(seed)
    a = random.normal(size=(states, states))
    a = a * (radius / np.abs(np.linalg.eigvals(a)).max())
    for name in "pq":
        a = a + 0.01 * np.outer(*random.normal(size=(2, states))) * sdt.Parameter(name, 0.2, range=(-1, 1))
    b, c, d = (random.normal(size=size) for size in ((states, shape[1]), (shape[0], states), shape))
    return sdt.ss(a, b, c, d, dt=10.0 ** random.integers(-3, 2))


def gain(case, frequency):
    return np.linalg.norm(case(np.exp(1j * frequency * case.dt), squeeze=False), 2)


def pulse_norm(case):
    square, reached = np.sum(case.D**2), case.B
    for _ in range(3000):
        square, reached = square + np.sum((case.C @ reached) ** 2), case.A @ reached
    return math.sqrt(square)


def assert_brackets(bounds, value, gap=0.0102):
    assert bounds.lower * (1 - 1e-7) <= value <= bounds.upper * (1 + 1e-7)
    assert bounds.upper <= bounds.lower * (1 + gap)


@pytest.mark.parametrize("seed", range(8))
def test_nominal_norms_agree_with_slycot_and_with_the_pulse_response(seed):
    pytest.importorskip("slycot")
    case = random_system(seed, shape=[(2, 3), (3, 1)][seed % 2]).at()
    found = sdt.hinf_norm(case)
    assert_brackets(found, control.linfnorm(case, tol=1e-12)[0], 3e-6)
    assert gain(case, found.frequency) == pytest.approx(found.lower, rel=1e-9)
    assert_brackets(sdt.h2_norm(case), control.norm(case, 2, method="slycot"), 1e-8)
    assert_brackets(sdt.h2_norm(case), pulse_norm(case), 1e-8)
    reached = control.dlyap(case.A, case.B @ case.B.T)
    np.testing.assert_allclose(sdt.covariance(case), case.C @ reached @ case.C.T + case.D @ case.D.T, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_worst_cases_are_attained_and_bound_a_grid(seed):
    system = random_system(seed, radius=0.8)
    band = (0.5 / system.dt, 2 / system.dt)
    peak, h2 = sdt.worst_case_gain(system, band), sdt.worst_case_h2(system, tolerance=0.05)
    assert band[0] <= peak.frequency <= band[1]
    assert gain(system.at(**peak.worst), peak.frequency) == pytest.approx(peak.lower, rel=1e-9)
    assert pulse_norm(system.at(**h2.worst)) == pytest.approx(h2.lower, rel=1e-8)
    cases = [system.at(p=p, q=q) for p in (-1, 0, 1) for q in (-1, 0, 1)]
    assert max(gain(case, w) for case in cases for w in np.linspace(*band, 40)) <= peak.upper < 1.011 * peak.lower
    assert max(map(pulse_norm, cases)) <= h2.upper < 1.06 * h2.lower


@pytest.mark.filterwarnings("ignore::sdtlib.ModelWarning")
def test_a_satellite_keeps_its_worst_gain_under_tustins_rule():
    model = sdt.load("flexible_satellite")
    requirement = next(iter(model.requirements.values()))
    system = model.system(requirement.inputs, requirement.outputs).substitute(theta=0.5)
    # Its states are as the assembly leaves them, with units that lie 60 powers of two apart.
    sampled = sdt.UncertainSystem(substitute_integrators(system.realization, 0.005, 0.01), dt=0.01)
    assert_brackets(sdt.worst_case_gain(sampled), sdt.worst_case_gain(system).lower)


def test_closed_forms_of_a_first_order_system():
    system = lag(-0.5, -0.8, 0.6)
    assert_brackets(peak := sdt.worst_case_gain(system), 5)
    assert (peak.frequency, peak.worst) == (NYQUIST, {"a": -0.8})
    assert_brackets(sdt.worst_case_gain(system, (3, 9)), 1 / abs(np.exp(0.3j) - 0.6))
    for band in ((20, math.inf), (20, 100), (NYQUIST, NYQUIST)):
        assert_brackets(sdt.worst_case_gain(system, band), 5)
    assert_brackets(sdt.worst_case_h2(system), 1 / math.sqrt(1 - 0.8**2))
    assert_brackets(sdt.stability_margin(system), 1.5 / 1.1)
    assert_brackets(sdt.performance_margin(system, 10, fixed_limit=True), 1.4 / 1.1)
    assert sdt.sensitivity(system).estimates["a"] == pytest.approx(math.log(0.26 / 0.2) / -math.log(0.8))


def test_the_h2_norm_holds_the_direct_term_and_does_not_depend_on_the_period():
    for dt in (1e-4, 7):
        assert sdt.h2_norm(sdt.tf(3 + 4 / z**5, dt=dt)).upper == pytest.approx(5)
        assert sdt.h2_norm(sdt.tf([[3, 4]], dt=dt)).upper == pytest.approx(5)


def test_curves_have_true_frequencies():
    system, frequencies = lag(-0.1, -0.8, 0.6), [0, 3, NYQUIST]
    curve = sdt.gain_curve(system, frequencies)
    assert curve.points.tolist() == frequencies
    np.testing.assert_allclose(curve.lower, [2.5, 1 / abs(np.exp(0.3j) - 0.6), 5])
    assert (curve.upper < 1.011 * curve.lower).all()
    # A real pole meets the circle only at its two real points.
    np.testing.assert_allclose(sdt.mu_curve(system, frequencies).lower, [0.7 / 1.1, 0, 0.7 / 0.9], rtol=1e-6)
    sweep = sdt.gain_sweep(lag(-1, -1, 0.6), "a", [-1, 0.5], band=(3, 9))
    np.testing.assert_allclose(sweep.upper, [math.inf, 1 / abs(np.exp(0.3j) - 0.5)], rtol=1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda system: sdt.worst_case_gain(system, (32, 40)),
        lambda system: sdt.gain_curve(system, [1, 32]),
        lambda system: sdt.mu_curve(system, [math.inf]),
        lambda system: sdt.monte_carlo(system, 1, (32, 40)),
    ],
)
def test_frequencies_above_nyquist_are_refused(call):
    with pytest.raises(sdt.InvalidValueError, match=r"above the Nyquist frequency, which is 31\.4159 rad/s"):
        call(lag(0, -0.5, 0.5))


def test_band_edges_are_rounded_outward():
    mpmath = pytest.importorskip("mpmath")
    random = np.random.default_rng(0)
    with mpmath.workdps(40):
        for share in (*random.random(100), *(1 - np.geomspace(1e-11, 0.1, 100))):
            period = 10 ** random.uniform(-4, 1)
            low, high = warped_band((edge := share * math.pi / period, edge), period)
            assert low < mpmath.tan(mpmath.mpf(edge) * period / 2) * 2 / period < high


@pytest.mark.parametrize(("nominal", "margin"), [(-1, 0), (-1.2, 0), (-0.5, 0.5)])
def test_a_pole_that_reaches_minus_one(nominal, margin):
    system = lag(nominal, -1.5, 0.5)
    for bounds in (sdt.worst_case_gain(system), sdt.worst_case_h2(system), found := sdt.stability_margin(system)):
        assert bounds.stable is False and bounds.frequency == NYQUIST and bounds.worst["a"] <= -1 + 1e-9
    assert found.lower <= margin == pytest.approx(found.upper)
    for limit, expected in ((None, 0.25), (4, 0.375)):
        probability = sdt.violation_probability(system, limit, tolerance=2e-3)
        assert probability.lower <= expected <= probability.upper <= probability.lower + 2e-3
    estimate = sdt.monte_carlo(system, norm="h2", samples=50)
    poles = estimate.samples["a"]
    np.testing.assert_allclose(1 / estimate.values**2, np.maximum(1 - poles**2, 0), atol=1e-9)
    assert estimate.frequency == NYQUIST


def test_a_range_that_ends_at_minus_one_is_not_stable_and_one_just_short_of_it_is():
    assert sdt.worst_case_gain(lag(0, -1, 0.5)).stable is False
    assert_brackets(sdt.worst_case_gain(lag(0, -1 + 1e-5, 0.5)), 1e5)


def test_an_unseen_pole_at_minus_one_counts():
    system = sdt.ss([[-1, 0], [0, sdt.Parameter("a", 0, plus_minus=0.5)]], [[0], [1]], [[0, 1]], dt=T)
    assert sdt.worst_case_gain(system).stable is False
    assert sdt.violation_probability(system).lower == 1


def test_an_ill_posed_case_is_not_stable():
    system = sdt.feedback(sdt.tf(z / (z - 0.1), dt=T), sdt.Parameter("k", 0, range=(-2, 0.1)))
    assert_brackets(sdt.stability_margin(system), 0.45)


@pytest.mark.parametrize("seed", range(20))
def test_an_exact_pole_on_the_circle_is_never_proven_stable(seed):
    random = np.random.default_rng(seed)
    # These roots have few bits, so the coefficients are exact. Those near -1 make the map round badly.
    others = [*random.integers(-63, 64, 2) / 64, -1 + 2.0 ** -random.integers(1, 25)]
    factor = [[1, -1], [1, 1], [1, random.integers(-15, 16) / 8, 1]][seed % 3]
    assert not sdt.hinf_norm(control.tf([1], np.polymul(np.poly(others), factor), T)).stable


def test_nor_is_an_exact_integrator_in_sheared_states():
    random = np.random.default_rng(0)
    for _ in range(100):
        a = np.diag([1, -1 + 2.0 ** -random.integers(1, 25), random.integers(-63, 64) / 64])
        for _ in range(4):
            shear = np.zeros((3, 3))
            shear[tuple(random.choice(3, 2, replace=False))] = random.integers(-2, 3)
            a = (np.eye(3) + shear) @ a @ (np.eye(3) - shear)
        assert sdt.stability_margin(sdt.ss(a, [1, 1, 1], [1, 1, 1], dt=T)).stable is False


@pytest.mark.parametrize("pole", [0.999, 0.9999, -0.9995])
def test_poles_that_cluster_near_the_circle_keep_their_digits(pole):
    coefficients = np.poly([pole] * 3)
    exact = float(1 / abs(sum(map(Fraction, coefficients * np.sign(pole) ** np.arange(4)))))
    assert_brackets(sdt.hinf_norm(control.tf([1], coefficients, 1e-3)), exact, 3e-6)
    assert_brackets(sdt.hinf_norm(sdt.tf(1 / (z - pole) ** 3, dt=1e-3)), 1 / (1 - abs(pole)) ** 3, 3e-6)


@pytest.mark.parametrize("dt", [0.1, 1e-5])
@pytest.mark.parametrize("band", [None, (0, 0.01), (2, 3)])
def test_a_witness_of_uncertain_dynamics_is_discrete_and_attains_the_bound(dt, band):
    plant = sdt.discretize(sdt.tf([[1 / (sdt.s + 1), 0.5], [0, 2 / (sdt.s + 3)]]), dt, "zoh")
    system = sdt.feedback(plant * (np.eye(2) + 0.3 * sdt.UncertainDynamics("delta", (2, 2))), 0.5)
    found = sdt.worst_case_gain(system, band)
    delta, case = found.worst["delta"], system.at(**found.worst)
    assert delta.dt == case.dt == dt and np.abs(case.poles()).max() < 1 - 1e-11
    assert max(gain(delta, w) for w in (0, found.frequency, 1, math.pi / dt)) <= 1 + 1e-9
    assert gain(case, found.frequency) == pytest.approx(found.lower, rel=1e-6)
    assert found.upper <= 1.011 * found.lower


def test_dynamics_that_destabilise_put_a_pole_on_the_circle():
    system = sdt.feedback(sdt.tf(0.1 / (z**2 - z + 0.8), dt=T), sdt.UncertainDynamics("delta"))
    found = sdt.stability_margin(system)
    assert_brackets(found, 1 / sdt.hinf_norm(system).lower)
    assert np.abs(system.at(**found.worst).poles() - np.exp(1j * found.frequency * T)).min() < 1e-6


def test_the_margins_of_an_integrator():
    margins = sdt.loop_margins(sdt.tf(sdt.Parameter("k", 0.5, range=(0.3, 1.2)) / (z - 1), dt=T))
    angle = 2 * math.asin(1.2 / 2)
    phase = (math.pi - angle) / 2
    expected = {"gain": 2 / 1.2, "phase": phase, "delay": phase / angle * T, "modulus": 0.4, "disk": 0.5}
    for kind, value in expected.items():
        assert_brackets(margin := getattr(margins, kind), value)
        assert margin.frequency == pytest.approx(angle / T if kind in ("phase", "delay") else NYQUIST)
    # The same proof does not hold for a longer delay, nor for the warped frequencies.
    (proof,) = margins.delay.certificates
    check_arcs(proof.family, "delay", proof.size, proof.pieces, T)
    for size, period in ((1.02 * proof.size, T), (proof.size, 0.0)):
        with pytest.raises(Rejected):
            check_arcs(proof.family, "delay", size, proof.pieces, period)


def test_a_gain_margin_may_end_at_zero_frequency():
    margin = sdt.loop_margins(control.tf([0.3], [1, -1.2], T), kinds="gain").gain
    assert_brackets(margin, 1.5)
    assert margin.frequency == 0


def delay_by_scan(loop):
    """Return the least phase margin over frequency, at any crossover."""
    angles = np.linspace(1e-6, math.pi, 20001)
    signs = np.sign(np.abs(loop(np.exp(1j * angles))) - 1)
    crossovers = [
        scipy.optimize.brentq(lambda angle: abs(loop(np.exp(1j * angle))) - 1, *angles[index : index + 2], xtol=1e-14)
        for index in np.flatnonzero(np.diff(signs))
    ]
    return min((np.angle(-loop(np.exp(1j * x))) % (2 * math.pi) / x * loop.dt for x in crossovers), default=math.inf)


def test_the_delay_margin_is_not_misled_by_a_crossover_near_nyquist():
    # In the image, the resonance needs the shorter delay. In truth the first crossover does.
    loop = sdt.tf(0.8 / (z - 1) - sdt.Parameter("r", 0.03, percent=5) * z / (z**2 + 1.67 * z + 0.96), dt=T)
    margin = sdt.loop_margins(loop, kinds="delay").delay
    assert_brackets(margin, min(delay_by_scan(loop.at(r=r)) for r in (0.0285, 0.03, 0.0315)))
    assert margin.frequency < NYQUIST / 2


def test_the_delay_margin_tells_which_whole_delays_are_stable():
    loop = control.tf([0.1], [1, -1], T)
    periods = int(sdt.loop_margins(loop, kinds="delay").delay.lower / T)
    radii = [np.abs(control.feedback(loop / control.tf([1, 0], 1, T) ** k).poles()).max() for k in range(periods + 2)]
    assert periods == 15 and max(radii[:-1]) < 1 < radii[-1]


def test_a_loop_gain_above_one_at_nyquist_leaves_no_delay_margin():
    margin = sdt.loop_margins(sdt.tf(2 * z / (z - 0.5), dt=T), kinds="delay").delay
    assert (margin.upper, margin.frequency, margin.stable) == (0, NYQUIST, True)


@pytest.mark.parametrize("together", [False, True])
def test_the_delays_of_two_loops_with_uncertain_dynamics_give_a_root(together):
    loop = (
        np.array([[0.5, 0.2], [-0.3, 0.7]])
        * sdt.tf(1 / (z - 1), dt=T)
        * sdt.append(1 + 0.1 * sdt.UncertainDynamics("d"), 1)
    )
    margin = sdt.loop_margins(loop, kinds="delay", together=together, tolerance=0.05).delay
    delays = margin.change if together else margin.change * (np.arange(2) == margin.channel)
    response = loop.at(**margin.worst)(np.exp(1j * margin.frequency * T)) * np.exp(-1j * margin.frequency * delays)
    assert abs(np.linalg.det(np.eye(2) + response)) < 1e-6
    assert delays.max() == margin.upper <= 1.051 * margin.lower


@pytest.mark.parametrize("seed", range(2))
def test_nominal_margins_agree_with_python_control(seed):
    random = np.random.default_rng(seed)
    plant = control.zpk([], [0, *-random.uniform(1, 5, 2)], random.uniform(2, 4))
    loop = sdt.discretize(plant, 0.2, "zoh")
    margins = sdt.loop_margins(loop, kinds=["gain", "phase", "delay"])
    factor, degrees, _, _, crossover, _ = control.stability_margins(loop, method="frd")
    assert margins.gain.upper == pytest.approx(factor, rel=1e-3)
    assert margins.phase.upper == pytest.approx(math.radians(degrees), rel=1e-3)
    assert margins.phase.frequency == pytest.approx(crossover, rel=1e-3)
    assert_brackets(margins.delay, delay_by_scan(loop), 2e-4)
