"""The exported form, closed by hand, and its round trips through .npz and .mat files."""

import dataclasses
import io
import json
import math

import control
import numpy as np
import pytest
import scipy.linalg

import sdtlib as sdt
from sdtlib.io.matlab import load_mat, save_mat

FREQUENCIES = (0.37, 2.9, 41.0)


def off_center():
    k, m = sdt.Parameter("k", 10, range=(9, 30), unit="N/m"), sdt.Parameter("m", 2, range=(2, 3))
    return sdt.tf([1, k], [m, 0.3, k * k], inputs=["hub.force"], outputs=["élan"])


def angles():
    turn = sdt.Parameter("turn", 0.4, range=(-math.pi, math.pi))
    tilt = sdt.Parameter("tilt", 0.1, range=(0, 0.9))
    slow = sdt.Parameter("slow", 1, range=(-2, 3))
    a = [[-3, sdt.cos(turn)], [sdt.sin(2 * tilt), -4]]
    return sdt.ss(a, [[1], [sdt.sin(turn)]], [[sdt.cos(slow / 2), 1]])


def tunables():
    gain, rate = sdt.Tunable("gain", 40.0), sdt.Tunable("rate", 0.0, range=(0, math.inf))
    phase = sdt.Tunable("phase", 0.3)
    controller = sdt.tf([rate, gain], [0.1, 1]) * sdt.cos(phase)
    return sdt.feedback(sdt.tf([1], [1, sdt.Parameter("pole", 2, percent=30)]), controller)


def dynamics():
    wide, tall, scalar = (sdt.UncertainDynamics(*a) for a in (("wide", (2, 3)), ("tall", (3, 1)), ("scalar",)))
    random = np.random.default_rng(1)
    lag = sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 5))])
    loop = sdt.feedback(wide * (0.2 * random.normal(size=(3, 2))), lag)
    return (1 + scalar) * loop * wide * (tall + np.ones((3, 1))) * (2 + lag * scalar)


def cancelled():
    gone, kept = sdt.Parameter("gone", 3, range=(2, 7)), sdt.Parameter("kept", 1, percent=10)
    lag = sdt.tf([1], [1, kept])
    return lag * (sdt.tf(gone) - gone + 1) + 0 * sdt.UncertainDynamics("unused")


def static():
    return sdt.tf([[sdt.Parameter("k", 1, range=(0, 4)), 2]])


def certain():
    return sdt.tf([1], [1, 2, 3])


BUILDERS = [off_center, angles, tunables, dynamics, cancelled, static, certain]
FORMATS = [(sdt.save_npz, sdt.load_npz, "model.npz"), (save_mat, load_mat, "model.mat")]


@pytest.fixture(scope="module", params=BUILDERS)
def system(request):
    return request.param()


def random_values(system, random):
    values = {name: random.uniform(*parameter.range) for name, parameter in system.parameters.items()}
    values |= {name: tunable.nominal + random.random() for name, tunable in system.tunables.items()}
    for name, quantity in system.dynamics.items():
        rows, columns = quantity.shape
        b, c, d = (0.3 * random.normal(size=shape) for shape in ((1, columns), (rows, 1), (rows, columns)))
        values[name] = control.ss(-1.5, b, c, d)
    return values


def entry(block, value, point):
    """The block's entry in Δ, as the manual defines it."""
    if block.kind == "dynamics":
        return value(point, squeeze=False)
    if block.kind == "tunable":
        change = value - block.nominal
        return math.tan(block.turn * change) / block.turn if block.turn else change
    center, radius = np.mean(block.range), np.ptp(block.range) / 2
    if block.kind == "angle":
        return math.tan(block.turn * (value - center)) / math.tan(block.turn * radius)
    return (value - center) / radius


def closed_by_hand(form, values, point):
    entries = [entry(block, values[block.name], point) for block in form.blocks for _ in range(block.repetitions)]
    delta = scipy.linalg.block_diag(np.zeros((0, 0)), *entries)
    m, (w, z) = form.M(point, squeeze=False), delta.shape
    return m[z:, w:] + m[z:, :w] @ delta @ np.linalg.solve(np.eye(z) - m[:z, :w] @ delta, m[:z, w:])


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8 * np.abs(expected).max())


def assert_exports(system, count=3):
    form, random = system.export(), np.random.default_rng(0)
    for _ in range(count):
        values = random_values(system, random)
        for frequency in FREQUENCIES:
            assert_close(closed_by_hand(form, values, 1j * frequency), system.at(**values)(1j * frequency, False))
    return form


def assert_same(copy, system):
    assert dict(copy.quantities) == dict(system.quantities)
    assert [q.unit for q in copy.quantities.values()] == [q.unit for q in system.quantities.values()]
    assert (copy.input_labels, copy.output_labels) == (system.input_labels, system.output_labels)
    assert (copy.nstates, copy.repetitions) == (system.nstates, system.repetitions)
    random = np.random.default_rng(2)
    for values in ({}, random_values(system, random), random_values(system, random)):
        found, expected = copy.at(**values), system.at(**values)
        for frequency in FREQUENCIES:
            assert_close(found(1j * frequency), expected(1j * frequency))


def test_closing_the_export_by_hand_gives_the_system(system):
    form = assert_exports(system)
    counts = {block.name: block.repetitions for block in form.blocks if block.repetitions and block.kind != "tunable"}
    assert counts == system.repetitions
    assert [block.name for block in form.blocks] == list(system.quantities)


def test_the_export_converts_back(system):
    assert_same(system.export().system(), system)


@pytest.mark.parametrize(("save", "load", "name"), FORMATS)
def test_round_trip(system, save, load, name, tmp_path):
    save(tmp_path / name, system)
    assert_same(load(tmp_path / name), system)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_examples_have_the_structures_that_they_are_named_for():
    assert dynamics().repetitions["wide"] == 2
    assert dynamics().repetitions["scalar"] > 1
    assert {b.name: b.repetitions for b in cancelled().export().blocks} == {"gone": 0, "kept": 1, "unused": 0}


def test_the_satellite_has_16_repetitions_of_its_angle(satellite, tmp_path):
    system = satellite.system(inputs=["hub.B.wrench"], outputs=["hub.B.acceleration"])
    (angle,) = (block for block in assert_exports(system, 2).blocks if block.kind == "angle")
    assert (angle.repetitions, angle.turn) == (16, 0.25)
    sdt.save_npz(tmp_path / "satellite.npz", system)
    assert_same(sdt.load_npz(tmp_path / "satellite.npz"), system)


def test_a_form_built_by_hand():
    m = control.ss([[-3]], [[-2, 1]], [[1], [1]], 0)
    system = sdt.NormalizedLft(m, [sdt.UncertaintyBlock("pole", "real", 1, 2, (1, 5))]).system()
    assert system.at().poles() == pytest.approx([-2])
    assert system.at(pole=5).dcgain() == pytest.approx(1 / 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"repetitions": 2}, "leave none"),
        ({"repetitions": 10**9}, "no room"),
        ({"repetitions": -1}, "no room"),
        ({"repetitions": 0.5}, "whole number"),
        ({"kind": "complex"}, "unknown kind"),
        ({"kind": "angle"}, "turn"),
        ({"kind": "angle", "turn": math.nan}, "turn"),
        ({"kind": "angle", "turn": 1.0}, "turn"),
        ({"turn": 0.25}, "turn"),
        ({"shape": (2, 1)}, "shape"),
        ({"nominal": 9}, "outside its range"),
    ],
)
def test_a_wrong_block_is_refused(changes, message):
    block = dataclasses.replace(sdt.UncertaintyBlock("pole", "real", 1, 2, (1, 5)), **changes)
    with pytest.raises(sdt.ModelError, match=message):
        sdt.NormalizedLft(control.ss([[-3]], [[-2, 1]], [[1], [1]], 0), [block]).system()


def test_a_system_that_is_ill_posed_at_the_centre_is_not_exported():
    with pytest.raises(sdt.ModelError, match="centre"):
        sdt.tf(1 / sdt.Parameter("k", 0.5, range=(-1, 1))).export()


@pytest.mark.parametrize(("save", "load", "name"), FORMATS)
def test_missing_and_truncated_files_are_refused(save, load, name, tmp_path):
    path, system = tmp_path / name, off_center()
    with pytest.raises(sdt.ModelError, match="cannot read"):
        load(path)
    with pytest.raises(sdt.ModelError, match="cannot write"):
        save(tmp_path / "absent" / name, system)
    save(path, system)
    data = path.read_bytes()
    for content in [b"not a model\n" * 40, *(data[:size] for size in range(0, len(data), 37))]:
        path.write_bytes(content)
        with pytest.raises(sdt.ModelError, match=name):
            load(path)


@pytest.mark.parametrize(("save", "load", "name"), FORMATS)
def test_a_changed_byte_is_refused_or_harmless(save, load, name, tmp_path):
    path, system = tmp_path / name, off_center()
    save(path, system)
    data, expected = path.read_bytes(), system.at(k=20)(1j)
    for place in range(0, len(data), 7):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        try:
            found = load(path).at(k=20)(1j)
        except sdt.ModelError:
            continue
        assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "arrays"),
    [
        ({"format": 2}, {}),
        ({"kind": "certificate"}, {}),
        ({"blocks": [{"name": "k"}]}, {}),
        ({"blocks": 3}, {}),
        ({"inputs": ["a", "b"]}, {}),
        ({}, {"A": np.zeros((2, 3))}),
        ({}, {"B": np.zeros((1, 1))}),
        ({}, {"A": np.full((2, 2), np.nan)}),
        ({}, {"A": np.eye(2) * 1j}),
        ({}, {"A": np.array([{}], dtype=object)}),
    ],
)
def test_an_archive_with_wrong_content_is_refused(header, arrays, tmp_path):
    path = tmp_path / "model.npz"
    sdt.save_npz(path, off_center())
    content = dict(np.load(io.BytesIO(path.read_bytes())))
    assert set(content) == {"header", "A", "B", "C", "D"}
    np.savez(path, **content | arrays | {"header": json.dumps(json.loads(str(content["header"])) | header)})
    with pytest.raises(sdt.ModelError, match=r"model\.npz"):
        sdt.load_npz(path)
