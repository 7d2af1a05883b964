"""The certified H2 bound, against closed forms, sampled Lyapunov equations and quadrature."""

import io
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from ruamel.yaml import YAML

import sdtlib as sdt
from sdtlib.analysis.h2 import lyapunov, methods
from sdtlib.analysis.h2.proof import H2Proof
from sdtlib.bounding.search import Search
from sdtlib.certificate.family import Box, Family
from sdtlib.certificate.h2.check import check_h2
from sdtlib.certificate.h2.plant import unpack
from sdtlib.certificate.h2.spectrum import shares
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import Budget, OutOfTime
from sdtlib.numerics.bands import between
from sdtlib.sdp import interior_point
from sdtlib.sdp.semidefinite import Constraint, Program, Term, Unknown

POLE = sdt.Parameter("pole", 2, range=(1, 5))
STIFFNESS = sdt.Parameter("stiffness", 10, percent=40)
ANGLE = sdt.Parameter("angle", 0, range=(-math.pi, math.pi))
OSCILLATOR = sdt.tf([3], [1, POLE, STIFFNESS])
OSCILLATOR_NORM = 3 / math.sqrt(2 * 1 * 6)


def start(system, tolerance=0.01, limit=None, search=False, **options):
    """Return a proof that has not run. Without `search` its witness is only the nominal case."""
    family = Family.of(system)
    searcher = Search(family, family.ranges(), Norm("h2"))
    searcher.explore() if search else searcher.visit(family.nominal)
    return family, H2Proof(family, family.ranges(), tolerance, limit, searcher.best, **options)


def prove(system, *arguments, **options):
    """Run a proof, and require that the checker gets the same bound from its certificate, by way of a file."""
    family, proof = start(system, *arguments, **options)
    with Budget() as budget, budget.spending():
        proof.run(budget)
    if proof.upper < math.inf:
        file = io.BytesIO()
        np.savez(file, **proof.certificate())
        file.seek(0)
        assert check_h2(family, family.ranges(), np.load(file)) == pytest.approx(proof.upper, rel=1e-12)
    return proof


def use_only(kind, monkeypatch):
    if kind == "spectrum":
        monkeypatch.setattr(methods, "_CHEAP_UNKNOWNS", 0)
        monkeypatch.setattr(methods, "_MOST_UNKNOWNS", 0)
    else:
        monkeypatch.setattr(methods, "seek_majorant", lambda *arguments: None)


@pytest.fixture(params=["storage", "spectrum"])
def kind(request, monkeypatch):
    use_only(request.param, monkeypatch)
    return request.param


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        (sdt.tf([3], [1, 2, 5]), 3 / math.sqrt(20)),
        (sdt.tf([3], [1, POLE]), 3 / math.sqrt(2)),
        (OSCILLATOR, OSCILLATOR_NORM),
        (STIFFNESS * sdt.tf([1], [1, POLE]) * POLE, 14 * math.sqrt(5 / 2)),
        (sdt.tf([POLE * (6 - POLE)], [1, 1]), 9 / math.sqrt(2)),
        (1e-9 * sdt.tf([1], [1, 1e6 * POLE]), 1e-9 / math.sqrt(2e6)),
    ],
    ids=["certain", "first order", "second order", "parameters at both ends", "inner maximum", "tiny"],
)
def test_closed_forms(kind, system, norm):
    tolerance = 0.01 if kind == "storage" else 0.1
    proof = prove(system, tolerance)
    assert proof.witness.value <= norm * (1 + 1e-9) and norm <= proof.upper <= (1 + tolerance) * norm


@pytest.mark.parametrize("damping", [1e-2, 1e-4, 1e-6])
def test_a_sharp_peak_that_moves_is_counted_once(damping):
    frequency = sdt.Parameter("frequency", 3, percent=20)
    proof = prove(sdt.tf([frequency**2], [1, 2 * damping * frequency, frequency**2]))
    assert 1 <= proof.upper / math.sqrt(3.6 / (4 * damping)) <= 1.01


def test_poles_ten_decades_apart():
    slow, fast = 1e-4, 6e5
    proof = prove(sdt.tf([1e9], [1, 1e-4 * POLE]) * sdt.tf([1], [1, 1e5 * STIFFNESS]))
    assert 1 <= proof.upper / (1e9 / math.sqrt(2 * slow * fast * (slow + fast))) <= 1.01


def test_a_tight_tolerance_and_a_close_limit():
    assert 1 <= prove(OSCILLATOR, 1e-5).upper / OSCILLATOR_NORM <= 1 + 1e-5
    limit = 1.0002 * OSCILLATOR_NORM
    assert OSCILLATOR_NORM <= prove(OSCILLATOR, 0.5, limit, effort=1e-3).upper <= limit


def structure(seed, damping, decades, modes=2):
    """Return a random structure with a turning input, and a function that gives its norm from well-scaled matrices."""
    random = np.random.default_rng(seed)
    states = 2 * modes
    frequencies = 10 ** random.uniform(-0.5, 1, modes)
    b, c = random.normal(size=(states, 2)), random.normal(size=(2, states))

    def matrices(scale, mass, angle, cos, sin, units):
        a = [[0.0] * states for _ in range(states)]
        for mode, frequency in enumerate(frequencies):
            first, second = 2 * mode, 2 * mode + 1
            a[first][second] = scale * frequency * (units[first] / units[second])
            a[second][first] = -scale * frequency * (units[second] / units[first])
            a[second][second] = -2 * damping * frequency / mass
        inputs = [[unit * (row[0] * cos(angle) + row[1] * sin(angle))] for unit, row in zip(units, b, strict=True)]
        return a, inputs, [list(c[0] / units), [entry * mass for entry in c[1] / units]]

    def norm(scale, mass, angle):
        a, inputs, outputs = map(np.array, matrices(scale, mass, angle, math.cos, math.sin, np.ones(states)))
        return math.sqrt(np.trace(outputs @ scipy.linalg.solve_continuous_lyapunov(a, -inputs @ inputs.T) @ outputs.T))

    parameters = (
        sdt.Parameter("scale", 1, percent=10),
        sdt.Parameter("mass", 1, percent=20),
        ANGLE,
    )
    units = 10 ** random.uniform(-decades, decades, states)
    return sdt.ss(*matrices(*parameters, sdt.cos, sdt.sin, units), np.zeros((2, 1))), norm


@pytest.mark.parametrize(
    ("kind", "seed", "damping", "decades", "gap"),
    [
        ("storage", 2, 1e-4, 5, 1.05),
        ("spectrum", 3, 0.3, 0, 1.3),
        ("spectrum", 4, 0.05, 5, 2.0),
    ],
    indirect=["kind"],
)
def test_no_sample_exceeds_the_bound(kind, seed, damping, decades, gap):
    system, norm = structure(seed, damping, decades)
    proof = prove(system, 0.04, effort=1.2)
    grid = np.linspace(0.9, 1.1, 5), np.linspace(0.8, 1.2, 5), np.linspace(-math.pi, math.pi, 61)
    worst = max(itertools.starmap(norm, itertools.product(*grid)))
    assert worst <= proof.upper <= gap * worst


def test_parameters_in_every_matrix_of_a_system_with_several_inputs(kind):
    random = np.random.default_rng(0)
    base = random.normal(size=(4, 4)) - np.diag([3, 3, 0, 0])

    def matrices(first, second):
        entries = base.tolist()
        entries[0][1] += first * second
        entries[1][2] += first
        entries[3][0] += second / (2 + first)
        return [[row[columns] for row in entries[rows]] for rows, columns in corners]

    def norm(first, second):
        a, b, c = map(np.array, matrices(first, second))
        return math.sqrt(np.trace(c @ scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T) @ c.T))

    corners = [(slice(2), slice(2)), (slice(2), slice(2, 4)), (slice(2, 4), slice(2))]
    parameters = (sdt.Parameter(name, 0, range=(-1, 1)) for name in ("first", "second"))
    proof = prove(sdt.ss(*matrices(*parameters), np.zeros((2, 2))), effort=3 if kind == "storage" else 0.7)
    worst = max(itertools.starmap(norm, itertools.product(np.linspace(-1, 1, 21), repeat=2)))
    assert worst <= proof.upper <= (1.01 if kind == "storage" else 1.3) * worst


def test_the_benchmark():
    gains = YAML(typ="safe").load(Path(__file__).parents[2] / "models" / "values" / "published_gains.yaml")
    with pytest.warns(sdt.ModelWarning):
        system = sdt.load("flexible_satellite").requirement_system("noise").substitute(**gains)
    proof = prove(system, search=True)
    assert 0.12226 <= proof.witness.value <= proof.upper <= 1.03 * 0.12226

    # The majorant lies above the corrected spectrum of frozen systems, between the nodes too.
    piece = {name[2:]: array for name, array in proof.certificate().items() if name[:2] == "0."}
    family, random, corner = Family.of(system), np.random.default_rng(0), piece["corner"]
    for index in np.tile(np.arange(len(piece["frequencies"]) - 1), 8):
        place = random.uniform(-0.5, 1.5, len(family.sizes)).clip(0, 1)
        a, b, c, _ = family.at(piece["low"] + place * (piece["high"] - piece["low"]), balanced=False).parts
        a, b, c = (a.T, c.T, b.T) if piece["transposed"] else (a, b, c)
        share = random.random()
        s = 1j * between(*piece["frequencies"][index : index + 2], share)
        x = np.linalg.solve(s * np.eye(len(a)) - a, b)
        weight = unpack([1 - share, share] @ piece["weight"][index : index + 2], np.zeros(b.shape[1]))
        room = piece["unit"] ** 2 * weight / abs(s + corner) ** 2 - (c @ x).conj().T @ (c @ x)
        correction = piece["correction"] @ x / (s + corner)
        assert np.linalg.eigvalsh(room - correction - correction.conj().T)[0] > 0


def test_zero_improper_and_unstable_systems():
    assert prove(0 * OSCILLATOR).upper == 0
    assert prove(OSCILLATOR + POLE - 2).upper == math.inf
    proof = prove(sdt.tf([1], [1, POLE - 1.5]))
    assert proof.upper == math.inf and proof.witness.unstable and proof.witness.point[0] <= 1.5
    with pytest.raises(sdt.ModelError, match="no certificate"):
        proof.certificate()
    with pytest.raises(sdt.ModelError, match="effort"):
        start(OSCILLATOR, effort=0)


def test_a_range_of_no_width(kind):
    family = Family.of(OSCILLATOR)
    box = Box(np.array([1.0, 8.0]), np.array([5.0, 8.0]))
    search = Search(family, box, Norm("h2"))
    search.visit(box.center)
    proof = H2Proof(family, box, 0.04, None, search.best)
    proof.run(Budget())
    assert 0.75 <= check_h2(family, box, proof.certificate()) <= 0.75 * 1.04


def test_failing_solvers_give_no_bound_and_stop(monkeypatch):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(lyapunov, "iterates", fail)
    monkeypatch.setattr(
        interior_point, "find_center", lambda program, x, warm: interior_point.Solution(x * np.nan, program.offset, 1)
    )
    assert prove(OSCILLATOR, effort=0.1).upper == math.inf


def test_an_interrupted_proof_is_valid_and_resumes_to_the_same_result():
    def stop(stage, done):
        raise OutOfTime

    system, norm = structure(0, 0.1, 0)
    whole = prove(system, 0.003, effort=0.6)
    family, proof = start(system, 0.003, effort=0.6)
    bounds = [proof.upper]
    while len(bounds) < 4:
        with (budget := Budget(progress=stop)).spending():
            proof.run(budget)
        bounds.append(proof.upper)
    assert bounds == sorted(bounds, reverse=True) and bounds[0] == math.inf > bounds[-1]
    assert check_h2(family, family.ranges(), proof.certificate()) >= norm(**family.named(whole.witness.point))
    proof.run(Budget())
    assert proof.upper == pytest.approx(whole.upper, rel=0.003)


def test_effort_and_stalling_stop_a_hopeless_proof(monkeypatch):
    boxes = []

    def stubborn(plant, stacked, aim, attempt):
        boxes.append(plant)
        attempt.square, attempt.piece, attempt.work = 4.0, {}, 0.1

    monkeypatch.setattr(methods, "seek_storage", stubborn)
    monkeypatch.setattr(methods, "seek_majorant", lambda *arguments: None)
    counts = []
    for effort in (1.0, math.inf):
        _, proof = start(OSCILLATOR, effort=effort)
        proof.run(Budget())
        assert proof.upper == 2
        counts.append(len(boxes))
        boxes.clear()
    assert counts[0] <= 12 < counts[1] < 200


def test_workers_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr("sdtlib.common.budget._SERIAL_SECONDS", -1.0)
    certificates = []
    for workers in (1, 2):
        _, proof = start(sdt.tf([sdt.cos(ANGLE) + 2], [1, POLE]))
        with Budget(workers=workers) as budget, budget.spending():
            proof.run(budget)
        certificates.append(proof.certificate())
    assert certificates[0]["pieces"] > 1
    np.testing.assert_equal(*certificates)


@pytest.fixture(scope="module")
def certificates():
    result = {}
    for kind in ("storage", "spectrum"):
        with pytest.MonkeyPatch.context() as patch:
            use_only(kind, patch)
            result[kind] = prove(OSCILLATOR, 0.01 if kind == "storage" else 0.1, search=True).certificate()
    return result


def without_inner_nodes(arrays):
    return {f"0.{name}": arrays[f"0.{name}"][[0, 1, -1]] for name in ("frequencies", "d", "g", "weight")}


@pytest.mark.parametrize(
    ("method", "change", "reason"),
    [
        ("storage", lambda a: {"model": a["model"] * 1.001}, "another model"),
        ("storage", lambda a: {"bound": a["bound"] * 0.999}, "proves only"),
        ("storage", lambda a: {"pieces": a["pieces"] - 1}, "do not cover"),
        ("storage", lambda a: {"pieces": a["pieces"] + 1}, "lacks"),
        ("storage", lambda a: {"0.low": a["0.low"] + 1e-9}, "do not cover"),
        ("storage", lambda a: {"0.low": a["0.low"] - 0.5}, "does not hold"),
        ("storage", lambda a: {"0.weight": a["0.weight"] * 0.9}, "impulse does not hold"),
        ("storage", lambda a: {"0.storage": a["0.storage"] * 0.9}, "motion does not hold"),
        ("storage", lambda a: {"0.motion": -a["0.motion"]}, "not positive"),
        ("storage", lambda a: {"0.motion": a["0.motion"][1:]}, "do not fit"),
        ("storage", lambda a: {"0.storage": a["0.storage"] * np.nan}, "real numbers"),
        ("storage", lambda a: {"0.weight": a["0.weight"] + np.inf}, "does not hold"),
        ("storage", lambda a: {"0.transposed": np.zeros(0), "pieces": np.ones(2)}, "malformed"),
        ("spectrum", lambda a: {"0.weight": a["0.weight"] - 0.3}, "does not hold at"),
        ("spectrum", lambda a: {"0.d": -a["0.d"]}, "does not hold at"),
        ("spectrum", lambda a: {"0.g": a["0.g"] + 1e3}, "does not hold at"),
        ("spectrum", lambda a: {"0.correction": 0 * a["0.correction"]}, "does not hold"),
        ("spectrum", lambda a: {"0.unit": a["0.unit"] / 2}, "does not hold"),
        ("spectrum", lambda a: {"0.corner": -a["0.corner"]}, "must be positive"),
        ("spectrum", lambda a: {"0.frequencies": np.minimum(a["0.frequencies"], 1e9)}, "from 0 to infinity"),
        ("spectrum", lambda a: {"0.frequencies": a["0.frequencies"] + 1e-9}, "from 0 to infinity"),
        ("spectrum", without_inner_nodes, "does not hold from"),
    ],
)
def test_altered_certificates_are_rejected(certificates, method, change, reason):
    family, arrays = Family.of(OSCILLATOR), certificates[method]
    with pytest.raises(ValueError, match=reason):
        check_h2(family, family.ranges(), arrays | change(arrays))


@pytest.mark.parametrize("method", ["storage", "spectrum"])
def test_a_certificate_proves_nothing_about_other_systems(certificates, method):
    family, arrays = Family.of(OSCILLATOR), certificates[method]
    with pytest.raises(ValueError, match="do not cover"):
        check_h2(family, family.ranges(1.01), arrays)
    for system, reason in [(1.1 * OSCILLATOR, "does not hold"), (OSCILLATOR + 1e-3, "not strictly proper")]:
        other = Family.of(system)
        with pytest.raises(ValueError, match=reason):
            check_h2(other, other.ranges(), arrays | {"model": other.lft.matrix})


def test_a_hole_between_pieces_is_found():
    family = Family.of(OSCILLATOR)
    pieces = {name[2:]: array for name, array in prove(OSCILLATOR, 0.5).certificate().items() if name[:2] == "0."}
    # Four boxes wound around a fifth, in a pattern that no straight cut divides.
    corners = [(1, 6, 4, 8), (4, 6, 5, 12), (2, 12, 5, 14), (1, 8, 2, 14)]
    arrays = {"model": family.lft.matrix, "bound": np.array(1.0), "pieces": np.array(4)}
    for index, corner in enumerate(corners):
        piece = pieces | {"low": np.array(corner[:2]), "high": np.array(corner[2:])}
        arrays |= {f"{index}.{name}": array for name, array in piece.items()}
    with pytest.raises(ValueError, match="do not cover"):
        check_h2(family, family.ranges(), arrays)


@pytest.mark.parametrize(("low", "high"), [(0, 0.5), (0, 300), (1, 1.001), (0.1, 40), (2, 2.5), (3, math.inf)])
def test_the_blend_is_integrated_exactly(low, high):
    corner = 1.7

    def angle(share):
        return math.atan(between(low, high, share) / corner) / (math.pi * corner)

    # By parts, the integral of t against the angle is the mean of what remains of the angle.
    late = scipy.integrate.quad(lambda share: angle(1) - angle(share), 0, 1, epsabs=0, epsrel=1e-11)[0]
    assert shares(low, high, corner) == pytest.approx((angle(1) - angle(0) - late, late), rel=1e-9)


def test_the_newton_matrix_is_that_of_the_dense_map():
    random = np.random.default_rng(0)
    unknowns = [Unknown([4], 1), Unknown([2, 1, 3], 1), Unknown([2, 1, 3], -1)]
    terms = [Term(index, *random.normal(size=(2, unknowns[index].order, 7))) for index in (0, 1, 2, 1)]
    program = Program(unknowns, [Constraint(np.eye(7), terms)])
    dense = np.array([program.apply(x)[0].ravel() for x in np.eye(program.count)])
    program.fill_gram(matrix := np.empty((program.count,) * 2))
    np.testing.assert_allclose(np.tril(matrix), np.tril(dense @ dense.T), atol=1e-10)
