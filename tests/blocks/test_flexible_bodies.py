import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from flexible_reference import (
    accelerance,
    arm,
    assert_same_response,
    between,
    clamped_frequencies,
    flexibility,
    frame,
    on_hub,
)
from scipy.spatial.transform import Rotation

import sdtlib as sdt
from sdtlib.blocks.flexible_body import FlexibleBody
from sdtlib.blocks.matrix_body import MatrixBody

POINTS = np.array([[0, 0, 0], [1.5, 0.8, 0.2], [1.2, -0.9, -0.3], [0.5, 0, 0.1], [1, 0.1, 0]])
LINKS = [(0, 3), (3, 4), (4, 1), (4, 2)]
MASS, STIFFNESS = frame(POINTS, LINKS)
RIGID = np.vstack([arm(point) for point in POINTS])
SQUARES, VECTORS = scipy.linalg.eigh(STIFFNESS[6:, 6:], MASS[6:, 6:])
FACTORS = VECTORS.T @ MASS[6:] @ RIGID
TOTAL = RIGID.T @ MASS @ RIGID


def from_matrices(mass=MASS, stiffness=STIFFNESS, **changes):
    keys = {"mass_matrix": mass, "stiffness_matrix": stiffness, "ports": {"a": 2, "b": 3}, "damping": 0.0}
    return MatrixBody(**keys | changes)


def modal_keys():
    center = np.array([TOTAL[5, 1], TOTAL[3, 2], TOTAL[4, 0]]) / TOTAL[0, 0]
    modes = [
        {"frequency": w, "damping": 0.0, "participation": list(row), "shapes": {"a": list(v[:6]), "b": v[6:12]}}
        for w, row, v in zip(np.sqrt(SQUARES), FACTORS, VECTORS.T, strict=True)
    ]
    inertia = (arm(-center).T @ TOTAL @ arm(-center))[3:, 3:]
    ports = {"a": POINTS[1], "b": POINTS[2]}
    return {"mass": TOTAL[0, 0], "center_of_mass": center, "inertia": inertia, "ports": ports, "modes": modes}


def from_modes(**changes):
    return FlexibleBody(**modal_keys() | changes)


def assert_is_the_frame(block, entry=0, mass=MASS, tolerance=1e-6):
    nodes = np.roll([0, 1, 2], -entry)
    ports = [("origin", "a", "b")[node] for node in nodes]
    system = between(on_hub(block, ports[0]), *(f"body.{port}" for port in ports)).at()
    for frequency in (4.0, 130.0, 900.0):
        assert_same_response(system(1j * frequency), accelerance(mass, STIFFNESS, frequency, nodes), tolerance)


@pytest.mark.parametrize("make", [from_matrices, from_modes])
@pytest.mark.parametrize("entry", [0, 1, 2])
def test_response_through_any_port(make, entry):
    assert_is_the_frame(make(), entry)


def test_craig_bampton_form_with_turned_boundary_axes():
    basis = scipy.linalg.block_diag(np.eye(18), scipy.linalg.eigh(STIFFNESS[18:, 18:], MASS[18:, 18:])[1])
    basis[18:, :18] = -np.linalg.solve(STIFFNESS[18:, 18:], STIFFNESS[18:, :18])
    basis[:, 6:12] = basis[:, 6:12] @ np.kron(np.eye(2), Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix())
    assert_is_the_frame(from_matrices(basis.T @ MASS @ basis, scipy.sparse.csr_array(basis.T @ STIFFNESS @ basis)))


def test_boundary_nodes_that_are_not_ports_are_held():
    expected = np.sqrt(scipy.linalg.eigvalsh(STIFFNESS[18:, 18:], MASS[18:, 18:]))
    block = from_matrices(ports={}, boundary_nodes=3, origin=2)
    assert block.clamped_frequencies == pytest.approx(expected)
    assert block.mechanics().mass.nominal[:6, :6] == pytest.approx(arm(-POINTS[1]).T @ TOTAL @ arm(-POINTS[1]))


def test_massless_rotations_keep_their_flexibility():
    block = from_matrices(frame(POINTS, LINKS, lumped=True)[0])
    assert len(block.clamped_frequencies) == 12
    assert_same_response(flexibility(block, "a", "b"), np.linalg.inv(STIFFNESS[6:, 6:])[:12, :12], 1e-8)
    assert_is_the_frame(block, mass=frame(POINTS, LINKS, lumped=True)[0], tolerance=1e-3)


@pytest.mark.parametrize("make", [from_matrices, from_modes])
@pytest.mark.parametrize(
    ("limits", "kept"),
    [
        ({"mode_count": 0}, []),
        ({"mode_count": 3, "maximum_frequency": None}, [0, 1, 2]),
        ({"maximum_frequency": "60 Hz"}, np.flatnonzero((120 * np.pi) ** 2 > SQUARES)),
        ({"minimum_effective_mass": "5 %"}, np.flatnonzero((FACTORS**2 / np.diag(TOTAL)).max(axis=1) > 0.05)),
    ],
)
def test_selection_keeps_the_mass_and_the_static_flexibility(make, limits, kept):
    block = make(**limits)
    assert block.clamped_frequencies == pytest.approx(np.sqrt(SQUARES[kept]))
    assert block.mechanics().size <= 6 + len(kept) + 12
    assert block.mechanics().mass.nominal[:6, :6] == pytest.approx(TOTAL)
    assert_same_response(flexibility(block, "a", "b"), np.linalg.inv(STIFFNESS[6:, 6:])[:12, :12], 1e-8)
    assert on_hub(block).mass_properties().mass == pytest.approx(5 + TOTAL[0, 0])


def test_no_modes_and_no_ports_leave_a_rigid_body():
    assert on_hub(from_matrices(ports={}, mode_count=0)).modes() == []


def test_percentage_and_factors():
    shared = {"ports": {}, "mode_count": 3}
    factors = {name: sdt.Parameter(name, 1, percent=10) for name in ("frequency_factor", "mass_factor")}
    damping = sdt.Parameter("z", 0.01, percent=50)
    model = on_hub(from_matrices(frequency_percent="15 %", frequency_prefix="w", damping=damping, **shared, **factors))
    assert model.parameters["w2"].range == pytest.approx(np.sqrt(SQUARES[1]) * np.array([0.85, 1.15]))
    system = model.structure()
    assert system.repetitions == {"w1": 2, "w2": 2, "w3": 2, "z": 3, "frequency_factor": 6, "mass_factor": 6}
    values = {f"w{i + 1}": 0.9 * np.sqrt(SQUARES[i]) for i in range(3)}
    found = system.at(frequency_factor=1.05, mass_factor=1.1, z=0.012, **values)
    plain = from_matrices(1.1 * MASS, 1.1 * (0.9 * 1.05) ** 2 * STIFFNESS, damping=[0.012] * 3, **shared)
    assert_same_response(found(25j), on_hub(plain).structure().at()(25j), 1e-7)


def test_repetitions_of_modal_data():
    keys = modal_keys()
    mode = keys["modes"][0]
    mode["frequency"] = sdt.Parameter("w", mode["frequency"], percent=10)
    mode["damping"] = sdt.Parameter("z", 0.01, percent=10)
    mode["participation"][2] = sdt.Parameter("factor", 0.99 * mode["participation"][2], percent=0.1)
    mode["shapes"]["a"][2] = sdt.Parameter("shape", mode["shapes"]["a"][2], percent=10)
    system = between(on_hub(FlexibleBody(**keys | {"modes": [mode]})), "hub", "body.a")
    assert system.repetitions == {"w": 2, "z": 1, "factor": 2, "shape": 2}
    assert "nominal value of w, z" in FlexibleBody(**keys | {"modes": [mode]}, mode_count=0).notes()[0]


def test_residual_mass_is_checked_over_the_ranges():
    mass = sdt.Parameter("mass", TOTAL[0, 0], percent=50)
    with pytest.raises(sdt.ModelError, match=r"body: at mass = .* residual mass is not positive"):
        on_hub(from_modes(mass=mass))


def test_modes_need_not_be_in_order():
    block = from_modes(modes=modal_keys()["modes"][::-1], mode_count=2)
    assert clamped_frequencies(block)[:2] == pytest.approx(np.sqrt(SQUARES[:2]))


def with_spring(row):
    return STIFFNESS + 1e3 * np.diag(np.arange(30) == row)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stiffness": with_spring(2)}, "tied to the ground"),
        ({"stiffness": with_spring(26)}, "tied to the ground"),
        ({"stiffness": frame(POINTS, LINKS[:-1])[1]}, "loose"),
        ({"stiffness": np.triu(STIFFNESS)}, "stiffness_matrix: .* not symmetric"),
        ({"stiffness": STIFFNESS[:24, :24]}, "sizes do not fit"),
        ({"mass": -MASS}, "not positive"),
        ({"mass": 0 * MASS}, "no mass"),
        ({"mass": MASS + np.diag(np.arange(30) == 7)}, "not that of a rigid body"),
        ({"mass": [[1, 2], [3]]}, "different lengths"),
        ({"mass": "MASS"}, "plain real numbers"),
        ({"mass": np.nan * MASS}, "not finite"),
        ({"ports": {"a": 1}}, "ports.a: node 1 is the origin"),
        ({"ports": {"a": 9}}, "sizes do not fit"),
        ({"boundary_nodes": 2}, "ports.b: 3 is not a boundary node"),
        ({"ports": {}, "boundary_nodes": 5}, "nothing is flexible"),
        ({"damping": [0.01, 0.02]}, "damping: there are 2 ratios for 24"),
        ({"frequency_percent": 10}, "frequency_prefix"),
        ({"frequency_percent": 100, "frequency_prefix": "w"}, "below 100"),
        ({"frequency_prefix": "w"}, "without frequency_percent"),
    ],
)
def test_bad_matrices_are_refused(changes, message):
    with pytest.raises(sdt.ModelError, match=message):
        from_matrices(**changes)


@pytest.mark.parametrize(
    ("ports", "message"),
    [({"a": [1, 0, 0]}, "unknown port 'b'"), (dict.fromkeys("abc", (1, 0, 0)), "port 'c' is missing")],
)
def test_shapes_must_match_the_ports(ports, message):
    with pytest.raises(sdt.ModelError, match=message):
        from_modes(ports=ports)
