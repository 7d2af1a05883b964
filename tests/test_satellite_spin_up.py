"""Short forms of benchmarks/satellite_spin_up.py: time simulation against predictions made in frequency."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

study = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent.parent / "benchmarks" / "satellite_spin_up.py")))


@pytest.fixture(scope="module")
def model():
    return study.satellite()


def test_a_slow_spin_up_through_the_mode_stays_in_its_envelope_and_fills_it(model):
    speeds = np.linspace(36.25, 37.25, 9)
    envelope = study.envelopes(model, speeds, active=0)
    _, sight, limit = study.spin_up(model, speeds, envelope, 0.01, active=0, linear=study.delays(model), step=3.1e-3)
    assert (np.abs(sight) > limit).mean() < 0.01
    assert np.abs(sight).max(axis=0) == pytest.approx(envelope.max(axis=0), rel=0.1)


@pytest.mark.parametrize(("active", "duration"), [(0, 100), (1, 1000)])
def test_the_rms_and_the_psf_at_a_constant_speed(model, active, duration):
    hertz = 20
    sight = study.motion(model, hertz * study.HZ, duration, active, linear=study.delays(model), step=4.3e-3)[1]
    assert np.sqrt(np.mean(sight**2, axis=0)) == pytest.approx(study.predicted(model, hertz, active).rms, rel=0.1)
    psf, histogram, gaussian = study.spreads(model, hertz, sight, active)
    assert study.distance(psf, histogram) < 0.06
    assert active or study.distance(gaussian, histogram) > 0.3
