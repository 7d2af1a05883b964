import control
import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.approximation.cover import fit_cover

s = control.tf("s")
DENSE = np.r_[np.geomspace(1e-4, 1e5, 500), np.linspace(5, 15, 500)]
NOMINAL = 1 / (s + 1)
FAMILY = [1.2 / (0.8 * s + 1), NOMINAL * (1 - 0.02 * s) / (1 + 0.02 * s), NOMINAL * 100 / (s**2 + 4 * s + 100)]


def response(system, frequencies):
    return np.moveaxis(system(1j * frequencies, squeeze=False), -1, 0)


def usage(cover, family, nominal, kind="multiplicative", frequencies=DENSE):
    """Return the size of Δ that the worst member needs at each frequency."""
    center = response(nominal, frequencies)
    errors = np.array([response(member, frequencies) - center for member in family])
    if kind != "additive":
        errors = errors @ np.linalg.inv(center) if kind == "multiplicative" else np.linalg.inv(center) @ errors
    return np.linalg.norm(errors, 2, axis=(2, 3)).max(axis=0) / np.abs(cover.weight(1j * frequencies))


@pytest.mark.parametrize("kind", ["multiplicative", "additive"])
def test_a_proven_cover_holds_off_its_grid_and_tightens_with_the_order(kind):
    looseness = []
    for order in (0, 1, 4):
        cover = fit_cover(FAMILY, NOMINAL, order, kind=kind)
        needed = usage(cover, FAMILY, NOMINAL, kind)
        assert cover.proven
        assert 0.97 < needed.max() <= 1
        assert cover.weight.nstates == order
        assert (np.r_[cover.weight.poles(), cover.weight.zeros()].real < 0).all()
        looseness.append(-np.log(needed[DENSE < 1e3]).mean())
    assert looseness[0] > looseness[1] > looseness[2]
    assert looseness[2] < 0.2


def test_a_known_weight_is_recovered():
    weight = (s**2 + 3 * s + 4) / (s**2 + 0.5 * s + 64) * (s + 30) / (s + 300)
    cover = fit_cover(NOMINAL * (1 + weight * (1 - s) / (1 + s)), NOMINAL, 3)
    np.testing.assert_allclose(cover.weight(1j * DENSE), weight(1j * DENSE), rtol=0.01)


def test_the_proof_catches_a_resonance_that_the_grid_misses():
    member = NOMINAL + 0.01 / (s**2 + 1e-4 * s + 49)
    cover = fit_cover(member, NOMINAL, 0, kind="additive", frequencies=[1, 100])
    assert cover.proven
    assert cover.weight.D[0, 0] == pytest.approx(0.01 / 7e-4, rel=1e-3)


@pytest.mark.parametrize("kind", ["multiplicative", "input_multiplicative", "additive"])
def test_several_channels(kind):
    random = np.random.default_rng(0)
    a, b, c = -np.diag([1.0, 4.0]), random.normal(size=(2, 2)), random.normal(size=(2, 2))
    nominal = control.ss(a, b, c, 0, inputs=["x", "y"])
    family = [control.ss(a + 0.2 * random.normal(size=(2, 2)), b + 0.1 * random.normal(size=(2, 2)), c, 0)]
    cover = fit_cover(family, nominal, 1, kind=kind, name="spread")
    assert cover.proven
    assert 0.97 < usage(cover, family, nominal, kind).max() <= 1
    delta = np.array([[0.1, 0.7], [-0.3, 0.2]])
    error, plant = cover.weight(2j) * delta, nominal(2j)
    change = {"additive": error, "multiplicative": error @ plant, "input_multiplicative": plant @ error}[kind]
    np.testing.assert_allclose(cover.system.at(spread=delta)(2j), plant + change)
    assert cover.system.input_labels == ["x", "y"]


def test_an_uncertain_member_with_rigid_modes():
    mass, lag = sdt.Parameter("mass", 10, percent=20), sdt.Parameter("lag", 0.1, range=(0.05, 0.3))
    plant = sdt.tf([1], [mass, 0, 0]) * sdt.tf([1], [lag, 1])
    cover = fit_cover(plant, plant.at(), 1)
    family = [1 / (m * s**2 * (t * s + 1)) for m in (8, 9, 12) for t in (0.05, 0.07, 0.2, 0.3)]
    assert cover.proven
    assert 0.95 < usage(cover, family, 1 / (10 * s**2 * (0.1 * s + 1))).max() <= 1


def test_data_are_covered_on_their_own_grid_only():
    frequencies = np.geomspace(0.1, 100, 60)
    cover = fit_cover([control.frd(member, frequencies) for member in FAMILY], NOMINAL)
    assert not cover.proven
    assert "not proven: it covers the responses at 60 frequencies" in str(cover)
    assert 1 - 1e-6 < usage(cover, FAMILY, NOMINAL, frequencies=frequencies).max() <= 1


@pytest.mark.parametrize(
    ("member", "reason"), [(1 / (s - 1), "unstable"), ((0.1 * s + 1) / (s + 1), "no state-space form")]
)
def test_what_no_stable_dynamics_cover_is_not_called_proven(member, reason):
    cover = fit_cover(member, NOMINAL, 1)
    assert not cover.proven
    assert reason in cover.reason
    assert usage(cover, [member], NOMINAL, frequencies=cover.frequencies).max() <= 1


def test_with_no_time_nothing_is_proven():
    assert not fit_cover(FAMILY, NOMINAL, 0, time_limit=0).proven


def test_a_family_that_equals_the_nominal_system_gets_a_tiny_weight():
    cover = fit_cover(NOMINAL, NOMINAL, 0)
    assert cover.proven
    assert 0 < cover.weight.D[0, 0] < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": []}, "empty"),
        ({"family": [np.eye(2)]}, "2x2"),
        ({"family": sdt.tf(sdt.Tunable("gain", 1))}, "tunables"),
        ({"family": control.frd([1, np.nan], [1, 2])}, "finite"),
        ({"nominal": sdt.tf(sdt.Parameter("k", 1, percent=5))}, "no parameters"),
        ({"nominal": [[1, 2]]}, "square"),
        ({"nominal": 0}, "singular"),
        ({"order": -1}, "order"),
        ({"kind": "relative"}, "kind"),
        ({"frequencies": [-1, 1]}, "frequencies"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sdt.ModelError, match=message):
        fit_cover(**{"family": FAMILY, "nominal": NOMINAL} | arguments)
