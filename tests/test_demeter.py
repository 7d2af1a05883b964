import itertools

import cvxpy
import numpy as np
import pytest
from scipy.linalg import sqrtm

import sdtlib as sdt
from sdtlib.analysis.lyapunov.bounds import impulse_peak
from sdtlib.examples.demeter import COUPLING, INERTIA, root_set


def draw(system, seed=0):
    random = np.random.default_rng(seed)
    return {name: random.uniform(*parameter.range) for name, parameter in system.parameters.items()}


@pytest.mark.parametrize(("modes", "inertia"), [("shared", "symmetric"), ("separate", "entries")])
@pytest.mark.parametrize(("axes", "booms"), [([2], [1, 3]), ([1, 3], [4]), ([1, 2, 3], [1, 2, 3, 4])])
def test_variants_follow_the_second_order_equation_with_every_mode(axes, booms, modes, inertia):
    plant, s = sdt.demeter(axes, booms, modes=modes, inertia=inertia), 0.1 + 2j
    case = draw(plant)
    root, products = (
        np.array([[case.get(f"{name}_{min(i, j)}{max(i, j)}", 0) for j in axes] for i in axes])
        for name in ("root", "product")
    )
    stiffness = root @ root + products + 0j
    for boom in booms:
        frequency, damping = (case.get(f"{name}_{boom}", case.get(name)) for name in ("frequency", "damping"))
        factors = root @ COUPLING[np.subtract(axes, 1), 2 * boom - 2 : 2 * boom]
        stiffness -= factors @ factors.T * s**2 / (s**2 + 2 * damping * frequency * s + frequency**2)
    expected = np.linalg.inv(s**2 * stiffness) * 64 / (s**2 + 11.2 * s + 64)
    np.testing.assert_allclose(plant["attitude", "command"].at(**case)(s, squeeze=False), expected, rtol=1e-8)


def test_the_symmetric_root_covers_the_published_inertias():
    parameters, random = sdt.demeter(inertia="symmetric").parameters, np.random.default_rng(0)
    for _ in range(500):
        change = np.triu(np.clip(random.uniform(-2, 2, (3, 3)), -1, 1)) * np.where(np.eye(3), 0.3 * INERTIA, 3)
        root = sqrtm(INERTIA + change + np.triu(change, 1).T)
        for i, j in itertools.combinations_with_replacement(range(3), 2):
            low, high = parameters[f"root_{i + 1}{j + 1}"].range
            assert low - 1e-12 <= root[i, j] <= high + 1e-12


def test_the_quadratic_set_solves_the_papers_program_with_a_free_weight():
    nominal, roots = INERTIA[:2, :2], []
    for first, second, product in itertools.product((-1, 1), repeat=3):
        roots.append(
            sqrtm(nominal + np.array([[first, product], [product, second]]) * np.where(np.eye(2), 0.3 * nominal, 3))
        )
    center, (bound, weight) = np.mean(roots, axis=0), (cvxpy.Variable((2, 2), symmetric=True) for _ in range(2))
    holds = [(root - center) @ weight @ (root - center) << bound for root in roots]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.trace(bound)), [weight >> np.eye(2), *holds]).solve(cvxpy.CLARABEL)
    np.testing.assert_allclose(root_set([1, 2]), [center, bound.value], atol=2e-3)
    matrix = sdt.demeter([1, 2], inertia="quadratic").dynamics["root"]
    assert 0.9999 < max(matrix.reach(root - center) for root in roots) <= 1


def test_the_quadratic_form_is_the_same_plant_at_the_same_root():
    by_entries, by_matrix = (sdt.demeter([1, 3], [1, 2], inertia=kind) for kind in ("symmetric", "quadratic"))
    case = draw(by_entries)
    root = np.array([[case["root_11"], case["root_13"]], [case["root_13"], case["root_33"]]])
    same = by_matrix.at(frequency=case["frequency"], damping=case["damping"], root=root - root_set([1, 3])[0])
    assert by_matrix.repetitions["root"] == 2
    np.testing.assert_allclose(same(1j), by_entries.at(**case)(1j), atol=1e-10)


def test_a_design_for_the_quadratic_set_holds_on_its_boundary():
    plant, region = sdt.demeter([1, 2], [], inertia="quadratic", wheels=False), sdt.LmiRegion(decay=1e-4, frequency=2)
    goal = sdt.Criterion("hinf", "disturbance", "attitude")
    design = sdt.state_feedback(plant, [goal], controls="command", measured=slice(None), region=region, tolerance=0.1)
    random = np.random.default_rng(0)
    for _ in range(20):
        case = design.closed_loop["attitude", "disturbance"].at(root=plant.dynamics["root"].on_boundary(random))
        assert region.contains(case.poles())
        assert sdt.hinf_norm(case).lower < design.bounds[0]


@pytest.mark.parametrize(
    "changes", [{"axes": []}, {"axes": [0]}, {"appendages": [1, 1]}, {"modes": 2}, {"wheels": "no"}]
)
def test_bad_variants(changes):
    with pytest.raises(sdt.ModelError, match=next(iter(changes))):
        sdt.demeter(**changes)


def test_the_published_design_problem_and_the_analysis_of_its_loop():
    region = sdt.LmiRegion(decay=1e-4, fastest_decay=10)
    goals = [sdt.Criterion("hinf", 0, "attitude"), sdt.Criterion("impulse_to_peak", "initial", "momentum", weight=100)]
    design = sdt.state_feedback(
        sdt.demeter([1], [1]), goals, controls="command", measured=slice(None), region=region, multipliers="vertices"
    )
    pointing, momentum = design.closed_loop["attitude", 0], design.closed_loop["momentum", "initial"]
    worst = sdt.lyapunov_bound(pointing)
    sampled = sdt.monte_carlo(pointing, norm="hinf", samples=200).value
    assert max(sampled, worst.lower) <= worst.upper < min(1.03 * worst.lower, design.bounds[0])
    for seed in range(10):
        case = momentum.at(**draw(momentum, seed))
        assert region.contains(case.poles())
        assert impulse_peak(case) < design.bounds[1]


@pytest.mark.filterwarnings("ignore:.*triangle inequality")
def test_the_model_file_is_the_same_plant_and_meets_its_requirements():
    plant, model = sdt.demeter(), sdt.load("demeter")
    assert sdt.verify(model, tolerance=1).met
    loop, case, s = model.system(["disturbance"], ["satellite.attitude"]), draw(plant), 1.5j
    for name, parameter in plant.parameters.items():
        assert loop.parameters[name].range == pytest.approx(parameter.range, rel=1e-5)
    gains = {name: tunable.nominal for name, tunable in loop.tunables.items()}
    free, driven = (plant["attitude", source].at(**case)(s) for source in ("disturbance", "command"))
    law = (gains["Kp"] + gains["Ki"] / s + gains["Kv"] * s) * (1 + s / 6) / (1 + s / 60)
    expected = np.linalg.solve(np.eye(3) + driven * law, free)
    np.testing.assert_allclose(loop.at(**case)(s), expected, rtol=1e-3)
