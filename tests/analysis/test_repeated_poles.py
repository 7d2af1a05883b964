"""Lags in series have equal poles, and no modal form."""

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.numerics.frozen import Frozen


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("gap", [0, 1e-13, 1e-9, 1e-5])
def test_the_response_of_a_chain_of_lags(order, gap):
    poles, frequencies = -1 - gap * np.arange(order), np.array([0, 0.5, 3])
    chain = Frozen.of(np.diag(poles) + np.eye(order, k=1), np.eye(order)[:, -1:], np.eye(order)[:1], np.zeros((1, 1)))
    assert chain.gains(frequencies) == pytest.approx(
        1 / np.abs(1j * frequencies[:, None] - poles).prod(axis=1), rel=1e-6
    )


def test_monte_carlo_finds_the_peak_of_a_chain_of_lags():
    pole = sdt.Parameter("pole", 2, range=(1, 3))
    estimate = sdt.monte_carlo(sdt.ss([[-pole, 1], [0, -pole]], [[0], [1]], [[-pole, 1]]), 1, samples=50)
    assert estimate.values == pytest.approx(0.5 / estimate.samples["pole"], rel=1e-6)
