import numpy as np
import pytest

import sdtlib as sdt


@pytest.mark.parametrize("lyapunov", ["common", "parameter_dependent"])
@pytest.mark.parametrize(("norm", "exact"), [("hinf", 1.5), ("h2", 1.5), ("impulse_to_peak", 3)])
def test_bounds_of_a_lag(norm, exact, lyapunov):
    lag = sdt.tf([3], [1, sdt.Parameter("pole", 3, range=(2, 4))])
    assert exact <= sdt.lyapunov_bound(lag, norm, lyapunov=lyapunov).upper < 1.05 * exact


def test_demeter_follows_its_equations():
    response = sdt.demeter([1], [1], wheels=False).at(root_11=5, frequency=2, damping=0.001)["attitude[0]", 0](1j)
    assert response == pytest.approx(1 / (-25 - 25 * 0.1 / (3 + 0.004j)))


def test_demeter_design_holds_on_fresh_samples():
    region = sdt.LmiRegion(decay=1e-4, fastest_decay=10)
    goals = [sdt.Criterion("hinf", 0, "attitude"), sdt.Criterion("impulse_to_peak", "initial", "momentum", weight=100)]
    design = sdt.state_feedback(sdt.demeter([1], [1]), goals, controls="command", measured=slice(None), region=region)
    assert sdt.monte_carlo(design.closed_loop["attitude", 0], design.bounds[0], samples=1000).violations == 0


@pytest.mark.parametrize("method", ["scenario", "sequential"])
def test_sampled_designs_keep_their_level(method):
    plant = sdt.ss(sdt.Parameter("pole", 1, percent=50), 1, 1)
    design = sdt.state_feedback(
        plant, controls=0, measured=0, region=sdt.LmiRegion(decay=1, frequency=3), method=method
    )
    poles = np.linspace(0.5, 1.5, 1000) + design.gain[0, 0]
    assert np.mean((poles > -1) | (poles < -3)) <= design.validation.upper <= 0.1
