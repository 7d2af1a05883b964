import math

import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.approximation.discretization import discretize

RATE = sdt.Tunable("rate", 1.0)
LAG = sdt.tf([RATE], [1, RATE], inputs=["error"], outputs=["torque"])


def test_the_hold_matches_the_closed_form_at_the_given_values():
    sampled, pole = discretize(LAG, 0.2, "zoh", values={"rate": 3}), math.exp(-0.6)
    assert sampled(2j) == pytest.approx((1 - pole) / (2j - pole))
    assert (sampled.dt, sampled.input_labels, sampled.output_labels) == (0.2, ["error"], ["torque"])


def test_tustin_is_the_bilinear_map():
    assert discretize(LAG, 0.2)(0.5j) == pytest.approx(1 / (10 * (0.5j - 1) / (0.5j + 1) + 1))


def test_prewarping_keeps_a_notch_in_its_place():
    notch = sdt.tf([1, 0.2, 400], [1, 20, 400])
    sampled = discretize(notch, 0.1, prewarp=20)
    assert sampled.dt == 0.1
    assert sampled(np.exp(2j)) == pytest.approx(0.01)
    assert abs(discretize(notch, 0.1)(np.exp(2j))) > 0.5


@pytest.mark.parametrize(("method", "theirs"), [("zoh", "zoh"), ("tustin", "tustin"), ("backward", "backward_diff")])
def test_matrices_are_those_of_python_control(method, theirs):
    random = np.random.default_rng(0)
    a, b, c, d = (random.normal(size=size) for size in ((3, 3), (3, 2), (1, 3), (1, 2)))
    system = control.ss(a, 1e4 * b, c, d)
    ours, expected = discretize(system, 0.3, method), system.sample(0.3, theirs)
    for name in "ABCD":
        np.testing.assert_allclose(getattr(ours, name), getattr(expected, name), rtol=1e-10)


def test_matched_moves_poles_and_zeros():
    sampled = discretize(sdt.tf([1, 2], [1, 5]), 0.1, "matched")
    assert [*sampled.poles(), *sampled.zeros(), sampled.dcgain()] == pytest.approx(
        [math.exp(-0.5), math.exp(-0.2), 0.4]
    )


@pytest.mark.parametrize("law", [3 + RATE * sdt.s, [[3 + RATE * sdt.s]], control.tf([2, 3], [1])])
def test_an_ideal_derivative(law):
    values, z = {} if hasattr(law, "den") else {"rate": 2}, 0.3 + 0.8j
    assert discretize(law, 0.1, "backward", values=values)(z) == pytest.approx(3 + 20 * (1 - 1 / z))
    assert discretize(law, 0.1, values=values)(z) == pytest.approx(3 + 40 * (z - 1) / (z + 1))
    assert discretize(law, 0.1, "matched", values=values).zeros() == pytest.approx([math.exp(-0.15)])


@pytest.mark.parametrize("method", ["zoh", "tustin", "matched", "backward"])
def test_a_static_gain_stays(method):
    np.testing.assert_array_equal(discretize([[1, 2]], 0.1, method).D, [[1, 2]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"period": 0}, "period"),
        ({"period": math.nan}, "period"),
        ({"method": "euler"}, "method"),
        ({"prewarp": 32}, "Nyquist"),
        ({"prewarp": 1, "method": "zoh"}, "only"),
        ({"values": {"rat": 1}}, "Did you mean"),
        ({"values": {"rate": -20}}, "infinity"),
        ({"values": {"rate": -1e5}, "method": "zoh"}, "overflows"),
        ({"controller": discretize(LAG, 1)}, "discrete"),
        ({"controller": control.tf([1, 0], [1], 0.1)}, "discrete"),
        ({"controller": sdt.z}, "function of z"),
        ({"controller": sdt.s, "method": "zoh"}, "more zeros than poles"),
        ({"controller": RATE * sdt.s, "values": {"rat": 1}}, "Did you mean"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sdt.ModelError, match=message):
        discretize(**{"controller": LAG, "period": 0.1} | arguments)
