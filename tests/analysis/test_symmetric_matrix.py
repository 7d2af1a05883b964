"""An uncertain symmetric matrix in the Lyapunov methods, against closed forms and samples."""

import numpy as np
import pytest
from scipy.linalg import sqrtm

import sdtlib as sdt
from sdtlib.lft.core import block
from sdtlib.lft.reduction import balanced_by_copies, without_spare_copies

LAG = sdt.tf([1], [1, 1]) * np.eye(2)


def positive(random, size):
    factor = random.normal(size=(size, size))
    return factor @ factor.T + 0.3 * np.eye(size)


@pytest.mark.parametrize("lyapunov", ["common", "parameter_dependent"])
@pytest.mark.parametrize(("bound", "weight", "largest"), [([0.25, 0.04], [1, 1], 0.5), ([0.04, 1], [4, 16], 0.25)])
def test_the_gain_is_set_by_the_largest_eigenvalue_in_the_set(bound, weight, largest, lyapunov):
    loop = sdt.feedback(LAG, sdt.UncertainSymmetricMatrix("e", np.diag(bound), np.diag(weight)))
    found = sdt.lyapunov_bound(loop, lyapunov=lyapunov)
    assert found.lower == pytest.approx(1 / (1 - largest))
    assert 1 / (1 - largest) <= found.upper < 1.05 / (1 - largest)
    assert sdt.hinf_norm(loop.at(**found.worst)).lower == pytest.approx(found.lower)


def test_symmetry_is_used():
    """dx/dt = -x + E y and dy/dt = -y - E x have the poles -1 ± j eig(E). A skew E of that size would destabilise."""
    change, one = sdt.UncertainSymmetricMatrix("e", 9 * np.eye(2)), np.eye(2)
    loop = sdt.feedback(sdt.append(LAG, LAG), sdt.append(change, change) * np.kron([[0, 1], [-1, 0]], one))
    assert sdt.lyapunov_poles(loop, sdt.LmiRegion(decay=0.9), lyapunov="common").proven
    assert not sdt.lyapunov_poles(loop, sdt.LmiRegion(frequency=3.1), lyapunov="common").proven
    assert sdt.lyapunov_poles(loop, sdt.LmiRegion(frequency=3.3), lyapunov="common").proven


@pytest.mark.parametrize("seed", range(4))
def test_no_matrix_of_the_set_breaks_a_bound(seed):
    random = np.random.default_rng(seed)
    bound, weight = 0.05 * positive(random, 2), positive(random, 2)
    change = sdt.UncertainSymmetricMatrix("e", bound, weight)
    plant = sdt.ss(random.normal(size=(3, 3)) - 4 * np.eye(3), random.normal(size=(3, 2)), random.normal(size=(2, 3)))
    loop, norm = sdt.feedback(change * plant + plant, change), ["hinf", "h2"][seed % 2]
    upper, values = sdt.lyapunov_bound(loop, norm).upper, []
    for _ in range(40):
        direction = random.normal(size=(2, 2))
        direction += direction.T
        edge = direction / np.linalg.norm(sqrtm(weight) @ direction @ np.linalg.inv(sqrtm(bound)), 2)
        values.append({"hinf": sdt.hinf_norm, "h2": sdt.h2_norm}[norm](loop.at(e=edge)).lower)
    assert max(values) <= upper < 1.5 * max(values)


@pytest.mark.parametrize("seed", range(5))
def test_merging_and_scaling_copies_keeps_the_function(seed):
    random = np.random.default_rng(seed)
    full, scalar = sdt.UncertainDynamics("e", (2, 2)), sdt.Parameter("k", 1, percent=10)
    shared = (sdt.feedback(full * scalar, 0.2 * random.normal(size=(2, 2))) * 1e3 * full).realization
    lft = block([[shared @ random.normal(size=(2, 3)), shared, full.realization]])
    smaller = balanced_by_copies(without_spare_copies(lft))
    case = {"e": random.normal(size=(2, 2)), "k": 1.07}
    first, second = (sdt.UncertainSystem(each) for each in (lft, smaller))
    assert first.repetitions["e"] == 5 and second.repetitions["e"] == 3
    np.testing.assert_allclose(second.at(**case).D, first.at(**case).D, rtol=1e-10)


@pytest.mark.parametrize(
    "method",
    [
        sdt.worst_case_gain,
        sdt.worst_case_h2,
        sdt.stability_margin,
        sdt.loop_margins,
        lambda loop: sdt.mu_curve(loop, [1]),
        lambda loop: sdt.save_npz("loop.npz", loop),
        lambda loop: sdt.save_mat("loop.mat", loop),
        lambda loop: sdt.reduce_order(loop, 1),
        sdt.lpv_gain,
        sdt.iqc_gain,
        sdt.UncertainSystem.export,
        lambda loop: sdt.performance_margin(loop, 2),
        lambda loop: sdt.violation_probability(loop, limit=2),
        lambda loop: sdt.monte_carlo(loop, norm="hinf"),
        lambda loop: sdt.mu_synthesis(loop, 1, 1),
        lambda loop: sdt.tune(minimize=[sdt.Hinf(sdt.feedback(loop, sdt.Tunable("k", 1, range=(0, 2)) * np.eye(2)))]),
        lambda loop: sdt.state_feedback(loop, controls=slice(None), measured=slice(None), method="scenario"),
        lambda loop: sdt.lyapunov_bound(loop, multipliers="vertices"),
        sdt.sensitivity,
        sdt.plot_singular_values,
    ],
)
def test_no_other_method_takes_it_for_dynamics_with_a_gain_of_one(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sdt.ModelError, match="symmetric matri"):
        method(sdt.feedback(LAG, 0.1 * sdt.UncertainSymmetricMatrix("e", 25 * np.eye(2))))


@pytest.mark.parametrize(
    "arguments",
    [[[[1, 1], [0, 1]]], [[[1, 2], [2, 1]]], [[1, 2]], ["big"], [np.nan], [1j], [[]], [np.eye(2), 1], [1, -1]],
)
def test_bad_sets(arguments):
    with pytest.raises(sdt.ModelError, match=r"the (bound|weight) of e"):
        sdt.UncertainSymmetricMatrix("e", *arguments)


@pytest.mark.parametrize("other", [sdt.UncertainSymmetricMatrix("e", 2), sdt.UncertainDynamics("e")])
def test_one_name_is_one_set(other):
    with pytest.raises(sdt.ModelError, match="share a name"):
        other + sdt.UncertainSymmetricMatrix("e", 1)
