import math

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


@pytest.mark.parametrize("method", ["zoh", "tustin"])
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
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sdt.ModelError, match=message):
        discretize(**{"controller": LAG, "period": 0.1} | arguments)
