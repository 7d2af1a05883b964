import numpy as np
import pytest

from sdtlib.numerics.enclosure import Enclosure


@pytest.fixture
def coarse_rounding(monkeypatch):
    """Give each value that is marked as rounded an error of 1 %, to see that this error reaches the result."""
    monkeypatch.setattr(Enclosure, "rounded", lambda value, roundings=1: Enclosure(value, 0.01 * np.abs(value)))
