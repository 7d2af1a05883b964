"""Each condition of a certificate for an H2 norm is needed."""

import math
from fractions import Fraction

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.analysis.h2 import methods
from sdtlib.certificate.family import Family
from sdtlib.certificate.h2 import check, spectrum, storage
from sdtlib.certificate.h2.plant import H2Plant
from sdtlib.numerics.modal import enclose_parts

POLE = sdt.Parameter("pole", 2, range=(1, 3))
LAG = sdt.tf([1], [1, POLE])


@pytest.fixture(scope="module")
def arrays():
    """A certificate of each kind, for a norm of at most 1/√2."""
    found = {"storage": sdt.worst_case_h2(LAG, tolerance=2).certificates[0].h2}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(methods, "_CHEAP_UNKNOWNS", 0)
        patch.setattr(methods, "_MOST_UNKNOWNS", 0)
        found["spectrum"] = sdt.worst_case_h2(LAG, tolerance=2).certificates[0].h2
    assert ("0.storage" in found["storage"], "0.corner" in found["spectrum"]) == (True, True)
    return found


def proven(arrays, system=LAG):
    family = Family.of(system)
    return check.check_h2(family, family.ranges(), arrays)


CHANGES = [
    ("storage", "bound", lambda value: 0.99 * value, "but proves only"),
    ("storage", "bound", lambda value: np.nan * value, "real numbers"),
    ("storage", "bound", lambda value: value + 0j, "real numbers"),
    ("storage", "model", lambda value: 1.001 * value, "another model"),
    ("storage", "model", lambda value: value[None], "another model"),
    ("storage", "basis", lambda _: np.eye(2), "basis"),
    ("storage", "0.high", lambda value: value - 1e-12, "do not cover"),
    ("storage", "0.high", lambda value: value + np.inf, "reversed or too wide"),
    ("storage", "0.low", lambda value: value - 9, "centre is unstable"),
    ("storage", "0.storage", lambda value: value[1:], "do not fit"),
    ("storage", "0.storage", lambda value: value / 100, "inequality for free motion"),
    ("storage", "0.weight", lambda value: value / 100, "inequality for an impulse"),
    ("storage", "0.motion", lambda value: -value, "D for free motion"),
    ("spectrum", "0.frequencies", lambda value: value[[0, -1]], "do not rise"),
    ("spectrum", "0.frequencies", lambda value: value + 1e-9, "do not rise"),
    ("spectrum", "0.frequencies", lambda value: value.clip(max=1e12), "do not rise"),
    ("spectrum", "0.frequencies", lambda value: np.r_[0, value], "do not rise"),
    ("spectrum", "0.scale", lambda value: np.r_[value, 1], "one factor a channel"),
    ("spectrum", "0.corner", lambda value: -value, "must be positive"),
    ("spectrum", "0.d", lambda value: -value, "D is not positive"),
    ("spectrum", "0.weight", lambda value: value / 100, "does not hold"),
]


@pytest.mark.parametrize(("kind", "key", "change", "reason"), CHANGES)
def test_an_array_is_rejected_for_its_own_fault(arrays, kind, key, change, reason):
    assert proven(arrays[kind]) >= math.sqrt(0.5)
    with pytest.raises(ValueError, match=reason):
        proven(arrays[kind] | {key: change(arrays[kind].get(key))})


@pytest.mark.parametrize(
    ("system", "reason"),
    [(LAG + 1e-9, "not strictly proper"), (LAG * (1 + 0.1 * sdt.UncertainDynamics("delta")), "uncertain dynamics")],
)
def test_a_system_that_the_inequalities_do_not_cover_is_rejected(arrays, system, reason):
    with pytest.raises(ValueError, match=reason):
        proven(arrays["storage"] | {"model": Family.of(system).lft.matrix}, system)


def test_an_angles_piece_must_have_one_chart(arrays):
    system = sdt.tf([1], [1, 3 + sdt.cos(sdt.Parameter("angle", 0, range=(-2, 2)))])
    wide = {"model": Family.of(system).lft.matrix, "0.low": np.array([-2.0]), "0.high": np.array([2.0])}
    with pytest.raises(ValueError, match="too wide"):
        proven(arrays["storage"] | wide, system)


def test_a_bound_that_is_no_number_is_rejected(arrays, monkeypatch):
    monkeypatch.setattr(check, "storage_bound", lambda *arguments: math.nan)
    with pytest.raises(ValueError, match="not a number"):
        proven(arrays["storage"])


def test_the_root_is_rounded_up():
    assert all(Fraction(check.norm_bound(square)) ** 2 >= square for square in range(2, 30))


def test_the_rounding_of_units_and_of_shares_reaches_the_result(coarse_rounding):
    one = np.ones((1, 1))
    parts = spectrum.rescaled(enclose_parts((-one, one, np.ones((2, 1)), np.ones((2, 1)))), np.zeros(0), 1.0)
    assert (parts[2].radius > 0.009).all()
    nodes = [spectrum.Node(frequency, one[:0, :0], one[:0, :0], one) for frequency in (0.0, 1.0, math.inf)]
    assert spectrum.squared_norm(nodes, 1.0, 1.0) == pytest.approx(0.505)


def test_a_band_that_cannot_be_integrated_closely_is_rejected(monkeypatch):
    monkeypatch.setattr(spectrum._INTERVALS, "prec", 64)
    with pytest.raises(ValueError, match="cannot be integrated"):
        spectrum.shares(1.0, 1.0 + 1e-9, 7.0)


def test_a_node_needs_a_positive_scaling_and_a_positive_form():
    def holds(d, loop):
        return spectrum.Node(1.0, np.array([[d]]), np.zeros((1, 1)), np.eye(1)).holds(
            np.diag([loop, 0, 0])[:, :2], np.array([False])
        )

    assert (holds(1.0, 0.5), holds(1.0, 2.0), holds(-1.0, 2.0)) == (True, False, False)


def test_in_another_basis_an_impulse_reaches_every_enriched_channel():
    """The impulse moves only the second of the given states, and both of the turned ones."""
    family = Family.of(sdt.ss([[0, 1], [-POLE, -1]], [[0], [1]], [[1, 0]]))
    for each in (family, family.in_basis(np.array([[1.0, 1], [-1, 1]]))):
        plant = H2Plant.of(each, each.ranges(), transposed=False, enriched=True)
        z = storage._impulse(plant, np.eye(1 + 2 * plant.order))[0].center
        assert set(np.flatnonzero(z[:, 0])) <= set(storage.Signals(plant, stacked=False).kept)


def test_each_input_of_a_stacked_impulse_has_its_own_channels():
    """x jumps by (2 + δ)(u1 + u2), and w = δ u stands for the uncertain part of that."""
    family = Family.of(sdt.ss([[-1]], [[POLE, POLE]], [[1]]))
    signals = storage.Signals(H2Plant.of(family, family.ranges(), transposed=False, enriched=False), stacked=True)
    jumps = np.array([start.center[-1, 1:].reshape(2, -1).any(axis=1) for start in signals.starts])
    assert np.array_equal(jumps, np.eye(2, dtype=bool))


def test_scalings_must_suit_uncertain_dynamics():
    system = LAG * (1 + 0.1 * sdt.UncertainDynamics("delta"))
    found = sdt.worst_case_h2(system, tolerance=2).certificates[0].h2
    assert proven(found, system) >= 1.1 * math.sqrt(0.5)
    with pytest.raises(ValueError, match="do not suit the uncertain dynamics"):
        proven(found | {"0.g": found["0.g"] + 1e-9}, system)


def test_a_direct_path_through_uncertain_dynamics_is_rejected():
    family = Family.of(LAG + 0.1 * sdt.tf(1) * sdt.UncertainDynamics("delta"))
    plant = H2Plant.of(family, family.ranges(), transposed=False, enriched=False)
    with pytest.raises(ValueError, match="through no state"):
        spectrum.weighted_system(plant, 1.0, np.zeros((1, 1)))


def test_a_correction_is_rejected_on_a_band():
    family = Family.of(LAG, axis=(1.0, 3.0))
    plant = H2Plant.of(family, family.ranges(), transposed=False, enriched=False)
    piece = {"frequencies": np.array([1.0, 2, 3]), "scale": np.ones(1), "corner": 1.0, "unit": 1.0}
    with pytest.raises(ValueError, match="no zero integral"):
        spectrum.spectrum_bound(plant, piece | {"correction": np.ones(1)})
