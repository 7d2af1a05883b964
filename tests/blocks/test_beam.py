import numpy as np
import pytest
from flexible_reference import (
    SECTION,
    accelerance,
    assert_same_response,
    between,
    clamped_frequencies,
    flexibility,
    frame,
    on_hub,
)

import sdtlib as sdt
from sdtlib.blocks.beam import Beam
from sdtlib.blocks.bodies import RigidBody
from sdtlib.blocks.joints import RevoluteJoint

LENGTH = 2.0
DENSITY, AREA, MODULUS, RATIO, (IY, IZ), CONSTANT = SECTION.values()
SHEAR = MODULUS / (2 + 2 * RATIO)
BENDING = np.sqrt(MODULUS * np.array([IY, IZ]) / (DENSITY * AREA)) / LENGTH**2
WAVES = np.sqrt([MODULUS / DENSITY, SHEAR * CONSTANT / (DENSITY * (IY + IZ))]) / LENGTH


def beam(**changes):
    return Beam(**{"length": LENGTH, "damping": 0.0, "elements": 12, **SECTION, **changes})


def assert_has(frequencies, bending_roots, wave_numbers):
    for expected in [*np.outer(np.square(bending_roots), BENDING).flat, *np.outer(wave_numbers, WAVES).flat]:
        assert np.abs(np.array(frequencies) / expected - 1).min() < 1e-3


@pytest.mark.parametrize("end", ["beam", "beam.tip"])
def test_clamped_free_frequencies(end):
    modes = sdt.Model({"beam": beam()}, [["ground", end]]).modes()
    assert_has([mode.frequency for mode in modes], [1.875104, 4.694091, 7.854757], np.pi * np.array([0.5, 1.5]))


def test_pinned_frequencies():
    pins = {
        f"{end}_{name}": RevoluteJoint(axis=axis) for end in "ab" for name, axis in (("y", [0, 1, 0]), ("z", [0, 0, 1]))
    }
    model = sdt.Model({"beam": beam(), **pins}, [["ground", "a_y", "a_z", "beam", "b_y", "b_z", "ground"]])
    assert_has([mode.frequency for mode in model.modes()], np.pi * np.array([1, 2, 3]), np.pi * np.array([1, 2]))


def test_free_free_frequencies():
    frequencies = [mode.frequency for mode in sdt.Model({"beam": beam()}).modes()]
    assert frequencies[0] == pytest.approx(4.730041**2 * BENDING[0], rel=1e-3)
    assert_has(frequencies, [4.730041, 7.853205, 10.995608], np.pi * np.array([1, 2]))


@pytest.mark.parametrize("port", ["origin", "tip"])
def test_response_is_that_of_a_direct_assembly(port):
    matrices = frame([[x, 0, 0] for x in np.linspace(0, LENGTH, 5)], [(i, i + 1) for i in range(4)])
    order = 1 if port == "origin" else -1
    system = between(on_hub(beam(elements=4), port), *["body.origin", "body.tip"][::order]).at()
    for frequency in (3.0, 150.0, 9000.0):
        assert_same_response(system(1j * frequency), accelerance(*matrices, frequency, [0, 4][::order]), 1e-7)


def test_a_beam_cut_in_two_is_the_same_beam():
    blocks = {
        "hub": RigidBody(mass=5, inertia=[2, 3, 4]),
        "near": beam(length=0.75, elements=3),
        "far": beam(length=1.25, elements=5),
    }
    cut = between(sdt.Model(blocks, [["hub", "near", "far"]]), "hub", "far.tip").at()
    whole = between(on_hub(beam(elements=8)), "hub", "body.tip").at()
    for frequency in (1.0, 90.0, 4000.0):
        assert_same_response(cut(1j * frequency), whole(1j * frequency), 1e-6)


def test_mass_properties():
    found, mass = sdt.Model({"beam": beam(mode_count=2)}).mass_properties(), DENSITY * AREA * LENGTH
    assert found.mass == pytest.approx(mass)
    assert found.center_of_mass == pytest.approx([LENGTH / 2, 0, 0])
    assert found.inertia == pytest.approx(np.diag([DENSITY * LENGTH * (IY + IZ), *[mass * LENGTH**2 / 12] * 2]))


@pytest.mark.parametrize("count", [None, 0, 3])
def test_static_flexibility_survives_mode_selection(count):
    expected = np.diag(LENGTH / np.array([MODULUS * AREA, 1, 1, SHEAR * CONSTANT, MODULUS * IY, MODULUS * IZ]))
    for shift, turn, moment, sign in ((1, 5, IZ, 1), (2, 4, IY, -1)):
        expected[shift, shift] = LENGTH**3 / (3 * MODULUS * moment)
        expected[shift, turn] = expected[turn, shift] = sign * LENGTH**2 / (2 * MODULUS * moment)
    block = beam(mode_count=count)
    assert block.mechanics().size == 6 + (72 if count is None else count + 6)
    assert_same_response(flexibility(block, "tip"), expected, 1e-10)


def test_many_elements_keep_their_digits():
    found = clamped_frequencies(beam(elements=300, mode_count=4))[:2]
    assert found == pytest.approx(1.8751040687119612**2 * BENDING, rel=1e-9)


def vary(key):
    """Return a parameter in the place of one value, and the keys with it and with it 8 % higher."""
    name, index = key if isinstance(key, tuple) else (key, None)
    given = {"length": LENGTH, "damping": 0.02, **SECTION}[name]
    value = given if index is None else given[index]

    def keys(entry):
        return {name: entry if index is None else [entry if i == index else given[i] for i in range(2)]}

    return keys(sdt.Parameter("p", value, percent=10)), keys(1.08 * value), 1.08 * value


@pytest.mark.parametrize(
    ("key", "most"),
    [
        ("young_modulus", 12),
        ("damping", 12),
        ("density", 18),
        ("area", 2 + 15),
        (("second_moments", 0), 4 + 3),
        (("second_moments", 1), 4 + 3),
        ("torsion_constant", 2),
        ("poisson_ratio", 2),
        ("length", 4 * 8 + 2 * 4 + 18),
    ],
)
def test_parameters_are_exact_and_repeat_little(key, most):
    uncertain, plain, value = vary(key)

    def system(**changes):
        return between(on_hub(beam(elements=2, **changes)), "hub", "body.tip")

    assert system(**{"damping": 0.02, **uncertain}).repetitions["p"] <= most
    for frequency in (5.0, 700.0):
        assert_same_response(
            system(**uncertain).at(p=value)(1j * frequency), system(**plain).at()(1j * frequency), 1e-8
        )


@pytest.mark.parametrize("factor", [1.0, 0.81, 1.21])
def test_damping_ratio_follows_the_documented_law(factor):
    modulus = sdt.Parameter("modulus", MODULUS, percent=25)
    mechanics = beam(elements=2, damping=0.02, young_modulus=modulus).mechanics()
    restoring = mechanics.restoring.fix({"modulus": factor * MODULUS}).nominal[6:]
    ratios = np.diag(restoring[:, 24:]) / (2 * np.sqrt(np.diag(restoring[:, 6:18])))
    assert ratios == pytest.approx(0.02 * (factor**0.5 + factor**-0.5) / 2)


def test_wide_ranges_warn_of_the_damping():
    with pytest.warns(sdt.ModelWarning, match="damping ratio is up to 25%"):
        sdt.Model({"beam": beam(elements=1, damping=0.01, length=sdt.Parameter("length", 2, range=(2**0.5, 2)))})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"elements": 0}, "elements"),
        ({"elements": 2.5}, "elements"),
        ({"elements": 10**9}, "elements"),
        ({"elements": 400}, "mode_count"),
        ({"length": "2 kg"}, "length: wrong unit"),
        ({"second_moments": [1e-8, 0]}, r"second_moments\[1\]"),
        ({"poisson_ratio": 0.7}, "poisson_ratio"),
        ({"poisson_ratio": sdt.Parameter("ratio", 0.4, percent=50)}, "at most 0.5"),
        ({"minimum_effective_mass": 5}, "fraction"),
        ({"young_modulus": 1e300, "density": 1e-300}, "too (large|small)"),
        ({"length": 1e-200}, "length: .* too small"),
        ({"length": 1e200}, "length: .* too large"),
    ],
)
def test_bad_values_are_refused(changes, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.Model({"beam": beam(**changes)})
