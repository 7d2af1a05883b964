import numpy as np
import pytest
from flexible_reference import assert_same_response, between, flexibility, on_hub

import sdtlib as sdt
from sdtlib.blocks.plate import Plate

KEYS = {
    "length": 2.0,
    "width": 1.0,
    "thickness": 0.01,
    "density": 2700.0,
    "young_modulus": 7e10,
    "poisson_ratio": 0.3,
    "damping": 0.0,
}
UNIT_FREQUENCY = np.sqrt(7e10 * 0.01**2 / (12 * (1 - 0.3**2) * 2700)) / 2.0**2


def plate(**changes):
    return Plate(**{**KEYS, **changes})


# The classical cantilever values for a Poisson's ratio of 0.3, due to Leissa (1973); not checked against that paper.
@pytest.mark.parametrize(
    ("aspect", "published"),
    [
        (1.0, [3.4917, 8.5246, 21.429, 27.331, 31.111, 54.443]),
        (2.5, [3.4562, 17.988, 21.563, 57.458, 60.581]),
        (0.4, [3.5107, 4.7861, 8.1146, 13.882, 21.638]),
    ],
)
def test_published_cantilever_frequencies(aspect, published):
    modes = sdt.Model({"plate": plate(width=2.0 / aspect)}, [["ground", "plate"]]).modes()
    found = np.array([mode.frequency for mode in modes])
    assert len(found) == 10
    assert found[: len(published)] / UNIT_FREQUENCY == pytest.approx(published, rel=0.01)


def test_published_free_frequencies():
    modes = sdt.Model({"plate": plate(width=2.0, rigid_edge=False, elements=[4, 3], mode_count=1000)}).modes()
    found = np.array([mode.frequency for mode in modes[:4]])
    assert found / UNIT_FREQUENCY == pytest.approx([13.489, 19.789, 24.432, 35.024], rel=0.01)


def test_without_poisson_effect_it_bends_like_a_beam():
    # Simpson's weights spread a force and a moment evenly along the free edge.
    ports = {f"p{i}": [2.0, y] for i, y in enumerate(np.linspace(-0.5, 0.5, 5))} | {"inside": [0.7, 0.13]}
    block = plate(poisson_ratio=0.0, ports=ports, elements=[3, 1], mode_count=2)
    compliance = flexibility(block, *ports)[-6:, :-6] @ np.kron(np.array([[1], [4], [2], [4], [1]]) / 12, np.eye(6))
    rigidity = 7e10 * 0.01**3 / 12
    assert compliance[2, 2] == pytest.approx(0.7**2 * (3 * 2.0 - 0.7) / (6 * rigidity))
    assert compliance[4, 2] == pytest.approx(-0.7 * (2 * 2.0 - 0.7) / (2 * rigidity))
    assert compliance[4, 4] == pytest.approx(0.7 / rigidity)


def test_rotations_at_a_port_are_the_slopes_of_the_deflection():
    step = 1e-4
    ports = {"here": [1.3, 0.2], "along_x": [1.3 + step, 0.2], "along_y": [1.3, 0.2 + step]}
    here, along_x, along_y = (plate(ports=ports).mechanics().ports[name].nominal[:, :10] for name in ports)
    assert (along_y[2] - here[2]) / step == pytest.approx(here[3], abs=1e-3)
    assert (along_x[2] - here[2]) / step == pytest.approx(-here[4], abs=1e-3)


def test_mass_properties():
    found = sdt.Model({"plate": plate()}).mass_properties()
    assert found.mass == pytest.approx(54.0)
    assert found.center_of_mass == pytest.approx([1, 0, 0])
    assert found.inertia == pytest.approx(np.diag([1, 4, 5]) * 54.0 / 12)


@pytest.mark.parametrize(
    ("key", "most"),
    [
        ("young_modulus", 8),
        ("damping", 8),
        ("density", 8 + 6),
        ("thickness", 4 * 8 + 6),
        ("poisson_ratio", 3 * 8),
        ("length", 5 * 8 + 40),
        ("width", 5 * 8 + 40),
    ],
)
def test_parameters_are_exact_with_all_modes_and_repeat_little(key, most):
    def system(corner=(1.5, 0.4), **changes):
        block = plate(elements=[1, 1], ports={"corner": corner}, mode_count=100, **changes)
        return between(on_hub(block), "hub", "body.corner")

    value = KEYS[key] or 0.02
    uncertain = {key: sdt.Parameter("p", value, percent=10)}
    assert system(**{"damping": 0.02, **uncertain}).repetitions["p"] <= most
    corner = (1.5 * (1.08 if key == "length" else 1), 0.4 * (1.08 if key == "width" else 1))
    found, expected = system(**uncertain).at(p=1.08 * value), system(corner, **{key: 1.08 * value}).at()
    for frequency in (5.0, 300.0):
        assert_same_response(found(1j * frequency), expected(1j * frequency), 1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ports": {"far": [2.1, 0]}}, "ports.far: .* off the plate"),
        ({"ports": {"side": [1, 0.6]}}, "ports.side: .* off the plate"),
        ({"ports": {"origin": [0, 0]}}, "always there"),
        ({"elements": [100, 100]}, "elements"),
        ({"elements": [4]}, "elements"),
        ({"thickness": 1e-200}, "too small"),
        ({"length": 1e200}, "too large"),
        ({"width": 1e-7}, "Use a beam"),
    ],
)
def test_bad_values_are_refused(changes, message):
    with pytest.raises(sdt.ModelError, match=message):
        sdt.Model({"plate": plate(**changes)})
