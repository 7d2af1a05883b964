import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.approximation.order import reduce_order

s = sdt.s
FREQUENCIES = np.r_[np.geomspace(0.013, 1e4, 80), np.linspace(1.5, 2.5, 30), np.linspace(17, 23, 90)]
SLOW, FAST = sdt.Parameter("slow", 2, percent=10), sdt.Parameter("fast", 20, range=(19, 22))


def mode(frequency, gain=1.0):
    return sdt.tf([gain * frequency**2], [1, 0.1 * frequency, frequency**2])


def structure():
    return mode(SLOW) + mode(FAST, 0.02) + mode(70, 0.004)


def response(system):
    return np.moveaxis(system(1j * FREQUENCIES, squeeze=False), -1, 0)


def samples(system, count=6):
    random = np.random.default_rng(5)
    for index in range(count):
        shares = random.random(len(system.quantities)).round(0 if index % 2 else 9)
        yield {
            name: float(np.interp(share, (0, 1), q.range if name not in system.tunables else (0.5, 9)))
            for (name, q), share in zip(system.quantities.items(), shares, strict=True)
        }


def needed(result, full):
    """Return the largest Δ that it takes to turn the result into the full system, over samples and frequencies."""
    sizes = []
    for values in samples(full):
        target = response(full.at(**values))
        if result.additive:
            error = np.linalg.norm(target - response(result.reduced.at(**values)), 2, axis=(1, 2))
            sizes.append(error / np.abs(result.weight(1j * FREQUENCIES)))
            continue
        # For one input and one output, the least Δ that gives the target is the least that makes this loop singular.
        m = response(result.system.substitute(**values).export().M)
        loop = m[:, :-1, :-1] + m[:, :-1, -1:] @ m[:, -1:, :-1] / (target - m[:, -1:, -1:])
        sizes.append(1 / np.linalg.norm(loop, 2, axis=(1, 2)))
    return np.max(sizes)


@pytest.mark.parametrize(("method", "keep_static_gain"), [("modal", True), ("balanced", False)])
def test_the_cover_is_tight_and_keeps_the_parameters(method, keep_static_gain):
    full = structure().renamed(["force"], ["position"])
    result = reduce_order(full, 2, method, keep_static_gain=keep_static_gain)
    assert result.additive
    assert 0.9 < needed(result, full) <= 1
    assert result.error == pytest.approx(0.2, rel=0.1)  # the resonance of the second mode
    assert (result.system.nstates, result.system.parameters) == (2, full.parameters)
    assert (result.system.input_labels, result.system.output_labels) == (["force"], ["position"])
    assert result.system.at(reduction_error=1)(1j) == pytest.approx(result.reduced.at()(1j) + result.weight(1j))
    assert np.abs(result.reduced.at(slow=2.2).poles()) == pytest.approx(2.2, rel=1e-3)
    assert result.reduced.at().dcgain() == pytest.approx(1.024 if keep_static_gain else 1, rel=2e-3)


def test_a_shaped_weight_is_small_where_the_model_is_good():
    full = structure()
    result = reduce_order(full, 2, "modal", weight_order=2, tolerance=0.2)
    assert 0.7 < needed(result, full) <= 1
    assert abs(result.weight(2j)) < 0.05 * result.error
    assert result.system.nstates == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_certain_system_lies_within_the_hankel_bounds(seed):
    random = np.random.default_rng(seed)
    a = random.normal(size=(8, 8))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(8)
    plant = control.ss(a, random.normal(size=(8, 3)), random.normal(size=(2, 8)), 0)
    hankel = np.sort(control.hankel_singular_values(plant).real)[::-1]
    result = reduce_order(plant, 4, keep_static_gain=bool(seed))
    assert hankel[4] <= result.error <= 2 * hankel[4:].sum()
    assert result.error == pytest.approx(control.linfnorm(plant - result.reduced.at())[0], rel=1e-4)
    assert result.system.dynamics["reduction_error"].shape == (2, 3)


@pytest.mark.parametrize("method", ["modal", "balanced"])
def test_rigid_modes_are_kept(method):
    full = sdt.tf([1], [sdt.Parameter("inertia", 5, percent=20), 0, 0]) * (1 + mode(2, 0.3) + mode(FAST, 0.01))
    result = reduce_order(full, 4, method)
    assert 0.5 < needed(result, full) <= 1
    assert np.sort(np.abs(result.system.at(inertia=4, reduction_error=0.5).poles())) == pytest.approx(
        [0, 0, 2, 2], abs=0.01
    )
    with pytest.raises(sdt.ModelError, match="2 states are unstable or marginal"):
        reduce_order(full, 1, method)


def test_the_satellite_loses_the_modes_that_one_axis_hardly_sees(satellite):
    full = satellite.structure("hub.B.torque", "hub.B.attitude")[0, 0]
    full = full.substitute(**{name: q.nominal for name, q in full.quantities.items() if name != "w1"})
    result = reduce_order(full, full.nstates - 6, tolerance=0.2)
    assert result.system.nstates == 12
    assert needed(result, full) <= 1
    assert result.system.at(reduction_error=0.5)(0.1j) == pytest.approx(full.at()(0.1j), rel=0.05)


def test_unstable_and_undamped_modes_are_kept_in_mixed_coordinates():
    plant = sdt.tf([1, 2, 3], np.poly([0.5, 3j, -3j, -1, -40, -60])).at()
    result = reduce_order(plant, 4, "modal")
    assert np.poly(result.reduced.at().poles()) == pytest.approx(np.poly([0.5, 3j, -3j, -1]))
    assert needed(result, sdt.tf(plant)) <= 1


def test_a_mode_that_the_nominal_system_hides_is_kept():
    full = mode(2) * sdt.Parameter("coupling", 0, plus_minus=1) + mode(20, 0.01)
    assert np.abs(reduce_order(full, 2).reduced.at().poles()) == pytest.approx(2, rel=0.01)


def test_the_cover_holds_for_other_values_of_a_tunable():
    full = sdt.feedback(sdt.tf(1 / (s + SLOW)) + mode(20, 0.01), sdt.Tunable("gain", 1))
    result = reduce_order(full, 1)
    assert list(result.system.tunables) == ["gain"]
    assert 0.2 < needed(result, full) <= 1


def test_uncertain_dynamics_stay():
    full = (sdt.tf(1 / (s + 1)) + mode(20, 0.01)) * (1 + 0.2 * sdt.UncertainDynamics("actuator"))
    result = reduce_order(full, 1, "modal")
    assert result.system.repetitions == {"actuator": 1, "reduction_error": 1}
    assert 0.9 < needed(result, full) <= 1


@pytest.mark.parametrize("method", ["modal", "balanced"])
def test_a_pole_that_crosses_the_axis_needs_the_bound_on_all_channels(method):
    full = sdt.tf([1], [1, sdt.Parameter("pole", 1, range=(-1, 2))]) * sdt.tf([900], [1, 40, 900])
    with pytest.raises(sdt.ModelError, match=r"unstable at pole = -.*bound='channels'"):
        reduce_order(full, 1, method)
    result = reduce_order(full, 1, method, bound="channels")
    assert not result.additive
    assert 0.05 < needed(result, full) <= 1


def test_a_pair_of_poles_is_not_split():
    assert reduce_order(mode(2) + mode(20), 3, "modal").reduced.nstates == 2


def test_removing_nothing_or_only_hidden_states_costs_next_to_nothing():
    assert reduce_order(structure(), 6).error == 0
    assert reduce_order(mode(2) + mode(2), 2).error < 1e-4
    assert reduce_order(0 * mode(2) + 3, 0).system.at().D == 3


def test_a_hidden_mode_that_can_be_unstable_is_not_dropped():
    with pytest.raises(sdt.ModelError, match="unstable"):
        reduce_order(sdt.ss([[-sdt.Parameter("pole", 1, range=(-1, 2))]], [[1]], [[0]], 3), 0)


def test_all_states_may_go():
    result = reduce_order(sdt.tf([1], [1, SLOW]), 0)
    assert pytest.approx(1 / 2.2) == result.reduced.at(slow=2.2).D
    assert 1 / 1.8 <= result.error < 1.06 / 1.8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": -1}, "order"),
        ({"order": 2.0}, "order"),
        ({"method": "hankel"}, "method"),
        ({"bound": "none"}, "bound"),
        ({"weight_order": 99}, "weight"),
        ({"name": "slow"}, "already"),
        ({"time_limit": 0}, "no bound on the error was proven"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sdt.ModelError, match=message):
        reduce_order(**{"system": structure(), "order": 2} | arguments)


@pytest.mark.parametrize("keep_static_gain", [True, False])
def test_a_band_keeps_its_own_modes(keep_static_gain):
    full = mode(SLOW, 0.01) + mode(FAST) + mode(70, 0.004)
    result = reduce_order(full, 2, "modal", band=(15, 25), keep_static_gain=keep_static_gain)
    # The slow mode is gone, and the fast one leaves its static gain if that is asked for.
    expected = 22**2 / ((1j * FREQUENCIES) ** 2 + 2.2j * FREQUENCIES + 22**2) + 0.004 * keep_static_gain
    assert response(result.reduced.at(fast=22)).ravel() == pytest.approx(expected)
    assert 0.9 < needed(result, full) <= 1


@pytest.mark.parametrize(
    ("order", "band", "kept"),
    [(4, (30, 40), [20, 70]), (3, (1, 3), [2]), (2, (100, np.inf), [70]), (4, (0, 1), [2, 20]), (1, (19, 21), [])],
)
def test_modes_outside_a_band_are_kept_by_their_distance(order, band, kept):
    poles = reduce_order(mode(2) + mode(20) + mode(70), order, "modal", band=band).reduced.at().poles()
    assert np.sort(np.abs(poles[poles.imag > 0])) == pytest.approx(kept)


@pytest.mark.parametrize(("method", "band"), [("balanced", (1, 2)), ("modal", (2, 1)), ("modal", (0, 0))])
def test_bad_bands(method, band):
    with pytest.raises(sdt.ModelError, match="band"):
        reduce_order(structure(), 2, method, band=band)
