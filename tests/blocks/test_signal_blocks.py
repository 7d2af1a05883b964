"""Sensors, laws and routing, against their closed forms."""

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.blocks.filters import Notch, Pid, StateSpace
from sdtlib.blocks.routing import Selector, TorqueAllocation
from sdtlib.blocks.sensors import Accelerometer, Gyro, StarTracker

S = 0.3 + 2j
A, B, C, D = (sdt.Parameter(name, value, percent=30) for name, value in zip("abcd", (2, 3, 0.4, 5), strict=True))
CASE = {"a": 2.5, "b": 2.2, "c": 0.5, "d": 6.0}
a, b, c, d = CASE.values()
AXES = np.array([[1, 0, 1], [0, 2, 1], [-1, 0, 1], [0, -1, 3.0]])


def system(block, channels, inputs=("u",)):
    return sdt.Model({"x": block}, inputs={"u": channels}).system(inputs, "x")


def response(found):
    return np.atleast_2d(found.at(**{name: CASE[name] for name in found.parameters})(S))


def test_a_star_tracker_filters_its_signal_and_its_noise():
    found = system(StarTracker(input="u", bandwidth=[A, 7], noise_density=B), 2, ["u", "x.noise"])
    lag = np.diag([a / (S + a), 7 / (S + 7)])
    np.testing.assert_allclose(response(found), np.hstack([lag, b * lag]), atol=1e-12)
    assert (found.nstates, found.repetitions) == (2, {"a": 1, "b": 2})


@pytest.mark.parametrize("kind", [Gyro, Accelerometer])
def test_an_inertial_sensor_has_white_noise_then_drift(kind):
    sensor = kind(input="u", bandwidth=A, noise_density=B, drift_density=C, drift_time=D)
    found = system(sensor, 3, ["u", "x.noise"])
    expected = a / (S + a) * np.kron([1, b, c / (S + 1 / d)], np.eye(3))
    np.testing.assert_allclose(response(found), expected, atol=1e-12)
    assert (found.nstates, found.repetitions) == (6, dict.fromkeys("abcd", 3))


def test_a_gyro_has_the_figures_of_its_data_sheet():
    gyro = Gyro(input="u", noise_density="0.6 deg/h^0.5", drift_density="2 deg/h^1.5", drift_time="8 h")
    white, drift = (system(gyro, 1, [f"x.noise[{index}]"]).at() for index in (0, 1))
    assert np.degrees(white.D[0, 0] * 3600**0.5) == pytest.approx(0.6)  # the angle's deviation after an hour
    assert np.degrees(control.norm(drift, 2)) * 3600 == pytest.approx(2 * (8 / 2) ** 0.5)


def test_noise_can_be_driven_and_a_sensor_in_a_loop_gets_its_size():
    model = sdt.Model(
        {"x": Gyro(input="error", noise_density=2), "lag": sdt.Transfer(input="x", value="1 / (s + 1)")},
        inputs={"u": 2, "w": 2},
        signals={"error": "u - lag", "x.noise": "3 * w"},
    )
    np.testing.assert_allclose(response(model.system("w", "x")), 6 * (S + 1) / (S + 2) * np.eye(2), atol=1e-12)
    assert set(model.graph) == {"x", "lag", "u", "w", "error"}


def test_a_pid_has_only_the_states_that_its_gains_need():
    found = system(Pid(input="u", proportional=A, integral=[B, 0, 0], derivative=[C, 1, 0], derivative_bandwidth=D), 3)
    rate = S * d / (S + d)
    np.testing.assert_allclose(response(found), np.diag([a + b / S + c * rate, a + rate, a]), atol=1e-12)
    assert (found.nstates, found.repetitions) == (3, {"a": 3, "b": 1, "c": 1, "d": 2})
    assert system(Pid(input="u", integral=sdt.Tunable("gain", 0)), 1).at(gain=2)(S) == pytest.approx(2 / S)


def test_a_notch():
    found = system(Notch(input="u", frequency=A, depth=C, damping=B), 1)
    assert response(found)[0, 0] == pytest.approx((S**2 + 2 * c * b * a * S + a**2) / (S**2 + 2 * b * a * S + a**2))
    assert (found.nstates, found.repetitions) == (2, {"a": 2, "b": 1, "c": 1})


def test_a_state_space_keeps_a_hidden_state():
    found = system(StateSpace(input="u", A=[[-A, 0], [0, 1]], B=[[A, 1], [0, 0]], C=[[B, 0]], D=[[0, 4]]), 2)
    np.testing.assert_allclose(response(found), [[a * b / (S + a), b / (S + a) + 4]])
    assert (found.at().poles().real.max(), found.repetitions) == (1, {"a": 1, "b": 1})


def test_a_selector_stacks_and_picks():
    assert system(Selector(input=["u", "-u[0]"], channels=[3, 1, 1]), 3).at().D.tolist() == [
        [-1, 0, 0],
        [0, 1, 0],
        [0, 1, 0],
    ]
    assert system(Selector(input=["u", "2 * u"]), 1).at().D.tolist() == [[1], [2]]


def test_allocation_is_the_weighted_least_squares_solution():
    axes = (AXES / np.linalg.norm(AXES, axis=1, keepdims=True)).T
    found = system(TorqueAllocation(input="u", axes=AXES, weights=[A, B, 1, 1]), 3)
    roots = np.diag(np.sqrt([a, b, 1, 1]))
    np.testing.assert_allclose(response(found), -roots @ np.linalg.pinv(axes @ roots), atol=1e-12)
    assert found.repetitions == {"a": 1, "b": 1}
    failed = system(TorqueAllocation(input="u", axes=AXES, weights=[1, 1, 1, 0]), 3).at().D
    np.testing.assert_allclose(failed, np.vstack([-np.linalg.inv(axes[:, :3]), np.zeros(3)]), atol=1e-12)


def test_allocation_follows_an_axis_that_is_a_parameter():
    found = system(TorqueAllocation(input="u", axes=[[1, 0, 0], [0, 0, 1], [sdt.sin(C), sdt.cos(C), 0]]), 3)
    axes = np.array([[1, 0, 0], [0, 0, 1], [np.sin(c), np.cos(c), 0]]).T
    np.testing.assert_allclose(response(found), -np.linalg.inv(axes), atol=1e-12)
    assert found.repetitions["c"] <= 8


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (Gyro, {"noise_density": 1, "drift_time": 5}, "needs both"),
        (Gyro, {"noise_density": "1 deg/h"}, "noise_density: wrong unit"),
        (Gyro, {"noise_density": 1, "bandwidth": -1}, "bandwidth: it is negative"),
        (Gyro, {"noise_density": 1, "bandwidth": A - 1.9}, r"x.bandwidth: at a = 1.4, it becomes negative"),
        (StarTracker, {"noise_density": [1, 2]}, "x.noise_density: wrong size: there are 2 values for 3"),
        (Pid, {"derivative": [0, 1, 0]}, "derivative: .* Add a derivative_bandwidth"),
        (StateSpace, {"A": [[1]], "B": [[1], [2]], "C": [[1]]}, "B: wrong size: it is 2x1, where 1x1"),
        (StateSpace, {"A": [[1]], "B": [[1]], "C": [[1]]}, "x.input: wrong size"),
        (Selector, {"channels": [3]}, "x.channels: there is no channel 3"),
        (Selector, {"channels": []}, "channels: wrong size"),
        (TorqueAllocation, {"axes": []}, "axes: .* every axis"),
        (TorqueAllocation, {"axes": AXES, "weights": [1, 0, 1, 0]}, "axes: .* every axis"),
        (TorqueAllocation, {"axes": AXES[:3], "weights": [1, 1, sdt.Parameter("w", 1, range=(0, 1))]}, "w = 0"),
    ],
)
def test_bad_values_are_refused(kind, keys, message):
    with pytest.raises(sdt.ModelError, match=message):
        system(kind(input="u", **keys), 3)
