"""Trees of many rigid bodies, which are welded together before the equations are formed."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx

import sdtlib as sdt
from sdtlib.diagram import welding


def tree(count, seed):
    random = np.random.default_rng(seed)
    blocks, connections = {}, []
    for index in range(count):
        mass = sdt.Parameter(f"m{index}", 2, percent=10) if index % 4 == 1 and index < 12 else 2.0
        blocks[f"b{index}"] = sdt.RigidBody(mass=mass, inertia=[1, 1.2, 1.4], ports={"end": random.normal(size=3)})
        if index:
            parent = f"b{random.integers(index)}.end"
            connections.append([parent, f"b{index}.end" if index % 3 else f"b{index}"])
    blocks["mount"] = sdt.SpringDamper(stiffness=[1e3] * 6, damping=[1.0] * 6)
    blocks["camera"] = sdt.RigidBody(mass=1, inertia=[1, 1, 1], center_of_mass=[0.1, 0.2, 0])
    connections.append([f"b{count - 1}.end", "mount", "camera"])
    return sdt.Model(blocks, connections)


@pytest.mark.parametrize("seed", range(3))
def test_welding_changes_no_transfer_and_no_placement(monkeypatch, seed):
    apart = tree(9, seed)
    monkeypatch.setattr(welding, "_FEW_BLOCKS", 0)
    welded = tree(9, seed)
    assert welded.coordinates == apart.coordinates
    for outputs in (["camera.attitude", "b4.end.acceleration"], ["b8.end.connection_wrench", "b3.connection_wrench"]):
        first, second = (model.structure(["b5.end.wrench", "camera.torque"], outputs) for model in (apart, welded))
        assert second.at(m1=2.1, m5=1.9)(3j) == approx(first.at(m1=2.1, m5=1.9)(3j), abs=1e-10)
    for name, placed in apart.placements(mode=2).items():
        assert welded.placements(mode=2)[name].ports["origin"].position == approx(placed.ports["origin"].position)


def test_900_bodies_take_little_memory():
    tracemalloc.start(1)
    mass = tree(900, 0).mass_properties().mass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (mass, peak < 1e8) == (approx(1801), True)


def test_an_appendage_has_the_limit_on_modes():
    mode = {"frequency": 1, "damping": 0.01, "participation": [0] * 6}
    with pytest.raises(sdt.ModelError, match="1201 modes, and the limit is 1200"):
        sdt.FlexibleAppendage(mass=1, inertia=[1, 1, 1], modes=[mode] * 1201)
