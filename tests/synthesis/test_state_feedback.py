import itertools
import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import sdtlib as sdt
from sdtlib.analysis.lyapunov.bounds import impulse_peak

MASS = sdt.Parameter("mass", 2, percent=30)
CART = sdt.ss([[0, 1], [0, 0]], [[0, 0], [1 / MASS, 1 / MASS]], [[1, 0], [0, 1], [0, 0]], [[0, 0], [0, 0], [0, 1]])
CART = CART.renamed(["push", "force"], ["position", "speed", "effort"])
WIRES = {"controls": "force", "measured": ["position", "speed"]}


def regulator(seed, rate=1.0):
    """Return a plant with the inputs (w, u) and the outputs (x, u), two of each but four states."""
    random = np.random.default_rng(seed)
    a, b = rate * random.normal(size=(4, 4)), rate * random.normal(size=(4, 4))
    return sdt.ss(a, b, np.eye(6, 4), np.diag([0, 0, 1, 1, 0, 0], -2)[:6, :4]), a, b[:, :2], b[:, 2:]


def regulate(plant, norm):
    return sdt.state_feedback(plant, [sdt.Criterion(norm, [0, 1], slice(6))], controls=[2, 3], measured=slice(4))


@pytest.mark.parametrize(("seed", "rate"), [(1, 1e-5), (2, 1e5)])
def test_h2_design_is_the_linear_quadratic_regulator(seed, rate):
    plant, a, noise, controls = regulator(seed, rate)
    best = math.sqrt(np.trace(noise.T @ solve_continuous_are(a, controls, np.eye(4), np.eye(2)) @ noise))
    design = regulate(plant, "h2")
    assert best * (1 - 1e-9) <= sdt.worst_case_h2(design.closed_loop[:, :2]).lower <= design.bounds[0] < 1.02 * best


@pytest.mark.parametrize(("seed", "rate"), [(1, 1e5), (2, 1e-5)])
def test_hinf_design_ends_where_the_riccati_equation_does(seed, rate):
    plant, a, noise, controls = regulator(seed, rate)

    def is_reachable(level):
        weights = controls @ controls.T - noise @ noise.T / level**2
        values, vectors = np.linalg.eig(np.block([[a / rate, -weights / rate**2], [-np.eye(4), -a.T / rate]]))
        stable = vectors[:, values.real < -1e-8]
        return stable.shape[1] == 4 and np.linalg.eigvals(stable[4:] @ np.linalg.inv(stable[:4])).real.min() > 0

    design = regulate(plant, "hinf")
    assert sdt.worst_case_gain(design.closed_loop[:, :2]).lower <= design.bounds[0]
    assert is_reachable(design.bounds[0])
    assert not is_reachable(design.bounds[0] / 1.02)


@pytest.mark.parametrize("norm", ["hinf", "h2", "impulse_to_peak"])
def test_a_limit_holds_and_binds(norm):
    """For x' = w + u and u = -k x the three norms of x are 1/k, (2k)^-1/2 and 1, and the H2 norm of u is (k/2)^1/2."""
    plant = sdt.ss(0, [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
    limit, output, gain = {"hinf": (0.25, 0, 4), "h2": (0.25, 0, 8), "impulse_to_peak": (5, 1, 5)}[norm]
    criteria = [sdt.Criterion(norm, 0, output, limit=limit), sdt.Criterion("h2", 0, 1 - output)]
    design = sdt.state_feedback(plant, criteria, controls=1, measured=0, tolerance=1e-3)
    assert design.bounds[0] == limit
    assert 1 <= (-design.gain[0, 0] / gain) ** (-1 if output else 1) < 1.02


@pytest.mark.parametrize("multipliers", ["scalings", "vertices"])
def test_all_claims_hold_together_over_the_range(multipliers):
    region = sdt.LmiRegion(decay=0.5, damping=0.8, frequency=6)
    criteria = [
        sdt.Criterion("hinf", "push", "position", limit=0.5),
        sdt.Criterion("h2", "push", "effort"),
        sdt.Criterion("impulse_to_peak", "push", "effort"),
    ]
    design = sdt.state_feedback(CART, criteria, region=region, multipliers=multipliers, **WIRES)
    stiffness, friction = -design.gain[0]
    assert 1 / stiffness < 0.5
    for mass in np.linspace(*MASS.range, 7):
        assert region.contains(np.roots([mass, friction, stiffness]))
        assert math.sqrt(friction / mass + stiffness / friction) / 2**0.5 < design.bounds[1]
        assert friction / mass <= impulse_peak(design.closed_loop["effort", "push"].at(mass=mass)) * (1 + 1e-9)
        assert friction / mass < design.bounds[2]


def test_the_design_does_not_depend_on_the_units_of_mass_and_time():
    bounds = []
    for mass, rate in [(1, 1), (1e-3, 1e-4), (1e5, 1e4)]:
        region, plant = sdt.LmiRegion(damping=0.6, frequency=rate), CART * (1 / mass)
        design = sdt.state_feedback(plant, [sdt.Criterion("hinf", 0, 0)], controls=1, measured=[0, 1], region=region)
        bounds.append(design.bounds[0] * mass * rate**2)
    assert bounds == pytest.approx([bounds[0]] * 3, rel=0.02)


def test_uncertain_dynamics_in_the_actuator():
    actuator = 1 + sdt.tf([0.5, 0.1], [1, 2]) * sdt.UncertainDynamics("error")
    plant = sdt.ss(1, [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
    with pytest.raises(sdt.ModelError, match="determine 1 of the 2 states"):
        sdt.state_feedback(plant[:, 1] * actuator, controls=0, measured=0)
    plant = plant * (np.eye(2) + np.array([[0], [0.3]]) * sdt.UncertainDynamics("error") * np.array([[0, 1]]))
    design = sdt.state_feedback(plant, [sdt.Criterion("hinf", 0, [0, 1])], controls=1, measured=0)
    worst = sdt.worst_case_gain(design.closed_loop[:, 0])
    assert worst.lower <= design.bounds[0] < 1.05 * worst.upper


def test_a_gain_for_a_model_goes_back_into_it_and_is_verified():
    hub = sdt.RigidBody(mass=100, inertia=[20, 30, sdt.Parameter("inertia", 25, percent=20)])
    measured = ["hub.origin.attitude", "hub.origin.angular_rate"]
    plant = sdt.Model(blocks={"hub": hub}).system(["hub.origin.torque"], measured)
    criterion, region = (
        sdt.Criterion("hinf", "hub.origin.torque", "hub.origin.attitude"),
        sdt.LmiRegion(damping=0.6, frequency=2),
    )
    design = sdt.state_feedback(plant, [criterion], controls="hub.origin.torque", measured=measured, region=region)
    pointing = sdt.Requirement(
        norm="hinf", inputs="hub.origin.torque", outputs="hub.origin.attitude", limit=design.bounds[0]
    )
    for law in (design.gain, design.controller):
        model = sdt.Model(
            blocks={"hub": hub, "law": sdt.Transfer(input=measured, value=law)},
            signals={"hub.origin.torque": "law"},
            requirements={"pointing": pointing},
        )
        assert sdt.verify(model).met
    closed = model.system(["hub.origin.torque"], measured).at(inertia=21)(0.3j)
    np.testing.assert_allclose(closed, design.closed_loop.at(inertia=21)(0.3j), atol=1e-12)


def test_measurements_may_be_mixed_uncertain_and_too_many():
    plant = np.array([[1, 2, 0], [2, 4, 0], [0, 1e-4, 0]]) * CART * sdt.Parameter("gain", 1, percent=10)
    region = sdt.LmiRegion(decay=1, frequency=8)
    design = sdt.state_feedback(plant, controls=1, measured=slice(None), region=region)
    for mass, gain in itertools.product(MASS.range, (0.9, 1.1)):
        assert region.contains(design.closed_loop.at(mass=mass, gain=gain).poles())


@pytest.mark.parametrize("method", ["scenario", "sequential"])
def test_sampled_designs_keep_their_level(method):
    """The loop's gain 1 / (k - pole) passes its bound on a known share of the poles."""
    plant, region = sdt.ss(sdt.Parameter("pole", 1, percent=50), 1, 1), sdt.LmiRegion(frequency=3)
    design = sdt.state_feedback(
        plant, [sdt.Criterion("hinf", 0, 0)], controls=0, measured=0, region=region, method=method, tolerance=1e-4
    )
    poles = np.linspace(0.5, 1.5, 10**5) + design.gain[0, 0]
    assert 0 < np.mean((poles > -1 / design.bounds[0]) | (poles < -3)) <= design.validation.upper <= 0.1


def test_scenario_counts_are_the_least_that_meet_the_binomial_tail():
    def tail(count):
        return sum(math.comb(count, i) * 0.1**i * 0.9 ** (count - i) for i in range(20))

    count = sdt.scenario_count(0.1, 1 - 1e-9, 20)
    assert tail(count) <= 1e-9 < tail(count - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measured": "position"}, "determine 1 of the 2"),
        ({"measured": slice(None)}, "effort depends directly"),
        ({"controls": "thrust"}, "thrust"),
        ({"controls": []}, "selects no input"),
        ({"controls": [1, 1]}, "twice"),
        ({"criteria": "hinf"}, "must be a list"),
        ({"criteria": [sdt.Criterion("h2", "force", "effort")]}, "infinite"),
        ({"criteria": [sdt.Criterion("h2", "push", "nothing")]}, "nothing"),
        ({"region": sdt.LmiRegion(decay=1, frequency=1.1)}, "no gain was found that"),
        ({"criteria": [sdt.Criterion("hinf", "push", "position")]}, "gain grows without end"),
        ({"method": "best"}, "the method must be"),
        ({"method": "scenario", "accuracy": 1e-9}, "samples"),
        ({"method": "scenario", "seed": -1}, "seed"),
        ({"confidence": 1}, "confidence"),
        ({"time_limit": 0}, "within the time limit"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.state_feedback(CART, **WIRES | changes)


def test_a_control_that_may_change_sign_has_no_gain():
    with pytest.raises(sdt.ModelError, match="no gain"):
        sdt.state_feedback(sdt.ss(1, sdt.Parameter("b", 1, range=(-1, 2)), 1), controls=0, measured=0)
