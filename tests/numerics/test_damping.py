"""Damping the resonances near a band changes the inputs that describe the graph, and not the graph."""

import numpy as np
import pytest
import scipy.linalg
from exact_arithmetic import exact, extremes, holds, inverse
from pytest import approx

from sdtlib.numerics import bands
from sdtlib.numerics.damping import Damped, _has_no_pole, damped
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


@pytest.mark.parametrize("uncertain", [None, 0, 1, 2, 3])
def test_the_damped_system_encloses_that_of_every_member(uncertain):
    """The outputs are the states, so the new C shows the change of states."""
    random = np.random.default_rng(0)
    a = np.diag([1j - 1e-3, 1.05j - 1e-3, 5j - 1]) + 1e-5 * random.normal(size=(3, 3))
    parts = list(enclose_parts((a, random.normal(size=(3, 2)), np.eye(3), np.zeros((3, 2)))))
    if uncertain is not None:
        parts[uncertain] = parts[uncertain].widened(1e-9)
    found = damped(Modes(*parts, 3), BAND, np.eye(5))
    modes, change = found.modes, exact(found.modes.c.center[:3])
    feedback, back = exact(np.c_[found.feedback, np.zeros(2)]), inverse(change)
    for a, b, c, d in zip(*(extremes(part, 2) for part in parts), strict=True):
        assert holds(modes.a, back @ (a + b @ feedback) @ change) and holds(modes.b, back @ b)
        assert holds(modes.c[:3], (c + d @ feedback) @ change) and holds(modes.d[:3], d)
    assert max(modes.a.radius.max(), modes.b.radius.max()) < 1e-6


def test_an_endless_radius_leaves_nothing_to_damp():
    a, b, c, d = enclose_parts(one_mode(1e-3))
    with np.errstate(all="ignore"):
        assert damped(Modes(a, b, c, d, 1), (0.4, 0.6), np.eye(2))
        assert damped(Modes(a, b.widened(np.inf), c, d, 1), (0.4, 0.6), np.eye(2)) is None


def test_the_form_in_the_new_inputs_encloses_that_of_every_member():
    found, form = Damped(None, np.array([[1 / 3]])), Enclosure(np.array([[0.1, 0.7], [0.7, 0.3]])).widened(1e-9)
    change = exact([[1, 0, 0], [0, 1 / 3, 1]])
    assert all(holds(found.form(form), change.T @ member @ change) for member in extremes(form, 2))


@pytest.mark.parametrize(
    ("a", "radius", "is_clear"),
    [
        ([[-0.01 + 1j]], 0.005, True),
        ([[-0.01 + 1j]], 0.01, False),
        ([[0.89j, 0], [0, 1.11j]], 0.0, True),
        ([[1j * np.nextafter(0.9, 0)]], 0.0, False),  # With a corner, the ends of the band are rounded.
        ([[1j * np.nextafter(1.1, 2)]], 0.0, False),
        ([[-0.01 + 1j, 0.5], [1e-5, -0.01 + 1j]], 0.0, True),
        ([[-0.01 + 1j, 0.5], [2e-4, -0.01 + 1j]], 0.0, False),  # The poles are -0.01 + j ± 0.01.
        ([[-0.01 + 1j, 0], [0, -0.01 + 1j]], 0.005, False),
    ],
)
def test_a_band_is_clear_only_if_no_member_has_a_pole_in_it(a, radius, is_clear):
    empty = Enclosure(np.zeros((len(a), 0)))
    modes = Modes(Enclosure(np.array(a)).widened(radius), empty, empty.T, empty[:0], len(a))
    with np.errstate(all="ignore"):
        assert _has_no_pole(modes, BAND) == is_clear


def is_proven_damped(parts, band, forms, corner=None):
    with np.errstate(all="ignore"):
        return bands.BandTest(enclose_parts(parts), corner=corner)._run_damped(band, forms)[0] is None


def one_mode(damping):
    """The response 0.1 / (s + damping - 0.5 j), which the corner 10 puts at 10 rad/s."""
    return np.array([[0.5j - damping]]), np.ones((1, 1)), np.full((1, 1), 0.1), np.zeros((1, 1))


def test_with_a_corner_the_poles_are_sought_where_it_puts_the_band():
    positive = (Enclosure(np.eye(2, dtype=complex)),) * 2
    assert is_proven_damped(one_mode(1e-3), (8.0, 12.0), positive, 10.0)
    assert not is_proven_damped(one_mode(0.0), (8.0, 12.0), positive, 10.0)


@pytest.mark.parametrize(("band", "corner"), [((0.45, 0.55), None), ((8.0, 12.0), 10.0)])
def test_the_damped_test_sees_the_peak_and_the_form_at_each_end(band, corner):
    """The gain is 100 at the peak, and from 1.8 to 2.2 at the ends."""

    def proves(*diagonals):
        forms = tuple(Enclosure(np.diag(each).astype(complex)) for each in diagonals)
        return is_proven_damped(one_mode(1e-3), band, forms, corner)

    above_one, above_three, below_99 = [1, -1], [1, -9], [-1, 99**2]
    assert proves(above_one, above_one)
    assert not proves(above_one, above_three) and not proves(above_three, above_one)
    assert not proves(below_99, below_99)
