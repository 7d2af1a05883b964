"""Damping the resonances near a band changes the inputs that describe the graph, and not the graph."""

import numpy as np
import pytest
import scipy.linalg
from pytest import approx

from sdtlib.numerics import bands
from sdtlib.numerics.damping import damped
from sdtlib.numerics.enclosure import Enclosure
from sdtlib.numerics.frozen import frequency_response
from sdtlib.numerics.modal import Modes, centers, enclose_parts

BAND = (0.9, 1.1)


def resonant(seed, damping=1e-3, inputs=4):
    """Collocated modes, two of them in the band, beside a triple pole. The response is positive real."""
    random = np.random.default_rng(seed)
    frequencies = [0.95, 1.04, 0.3, 4.0]
    a = scipy.linalg.block_diag(*(np.array([[-damping, w], [-w, -damping]]) for w in frequencies))
    a = scipy.linalg.block_diag(a, np.eye(3, k=1) - 2 * np.eye(3))
    b = random.normal(size=(len(a), inputs)) / np.sqrt(inputs)
    return a, b, b.T, 0.1 * np.eye(inputs)


def passivity(inputs, margin):
    """The form Re(y* u) - margin |u|²."""
    return Enclosure(np.kron([[0, 0.5], [0.5, -margin]], np.eye(inputs)).astype(complex))


@pytest.mark.parametrize("seed", range(4))
def test_the_graph_and_the_form_on_it_are_the_same(seed):
    parts, random = resonant(seed), np.random.default_rng(seed)
    form = random.normal(size=(8, 8)) + 1j * random.normal(size=(8, 8))
    form += form.conj().T
    found = damped(Modes.of(enclose_parts(parts)), BAND, form)
    modes = found.modes
    assert modes.coupling.max() < 1e-9
    assert not ((np.abs(modes.poles - 1j) < 0.1) & (modes.poles.real > -0.01)).any()
    for frequency in (0.5, 0.95, 1.0):
        outputs = frequency_response(*centers((modes.a, modes.b, modes.c, modes.d)), frequency)
        inputs = np.eye(4) + found.feedback @ outputs[4:]
        assert outputs[:4] == approx(frequency_response(*parts, frequency) @ inputs, abs=1e-8)
        new, old = np.vstack([outputs, np.eye(4)]), np.vstack([outputs[:4], inputs])
        assert new.conj().T @ found.form(Enclosure(form)).center @ new == approx(old.conj().T @ form @ old, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_is_that_of_a_dense_grid_and_takes_fewer_intervals(seed, monkeypatch):
    parts, counts = resonant(seed, inputs=32), []
    responses = [frequency_response(*parts, frequency) for frequency in np.linspace(*BAND, 201)]
    least = min(np.linalg.eigvalsh(each + each.conj().T)[0] / 2 for each in responses)
    examine = bands._IntervalTest._examine
    monkeypatch.setattr(
        bands._IntervalTest, "_examine", lambda test, ends: counts.append(len(ends)) or examine(test, ends)
    )

    def is_proven(margin):
        counts.clear()
        return bands.BandTest(enclose_parts(parts)).unproven_share(BAND, (passivity(32, margin),) * 2) is None

    assert not is_proven(1.01 * least)
    assert is_proven(0.5 * least)
    with_damping = sum(counts)
    monkeypatch.setattr(bands, "damped", lambda *arguments: None)
    assert is_proven(0.5 * least) and sum(counts) > 3 * with_damping


def test_a_pole_on_the_axis_is_not_hidden_by_its_damping():
    parts = enclose_parts(resonant(0, damping=0.0, inputs=32))
    positive = Enclosure(np.eye(64, dtype=complex))  # This form is positive on any graph.
    assert bands.BandTest(parts).unproven_share(BAND, (positive, positive)) is not None
