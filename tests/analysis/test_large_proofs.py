"""What makes proofs scale: modal models, whole turns, angles in tan(angle/4), and packed scalings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from pytest import approx
from random_systems import gains, peak

import sdtlib as sdt
from sdtlib.bounding import cells, proof, search, sweep
from sdtlib.bounding.angles import fold
from sdtlib.bounding.covering import CoverPolicy
from sdtlib.bounding.scalings import gain_bound, prove_level
from sdtlib.certificate.certificate import Certificate
from sdtlib.certificate.family import Family
from sdtlib.certificate.inequality import Multiplier, failing_share
from sdtlib.certificate.norms import Case, Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.common.budget import Budget
from sdtlib.io import certificates as results
from sdtlib.numerics.frozen import frequency_response
from sdtlib.numerics.modal import Modes, centers, enclose_parts


def structure(seed, modes, uncertain):
    """Light modes under collocated feedback, the first `uncertain` of them with an uncertain stiffness and damping."""
    random = np.random.default_rng(seed)
    frequencies, shapes = np.r_[1, 10 ** random.uniform(0.3, 1, modes - 1)], random.normal(size=(modes, 2))
    shapes[1:] *= 0.1
    parameters = [sdt.Parameter(f"{kind}{i}", 1.0, percent=2) for kind in "kc" for i in range(uncertain)]

    def matrices(v):
        k, c = (np.diag(np.array([v.get(f"{n}{i}", 1.0) * w for i, w in enumerate(frequencies)])) for n in "kc")
        a = np.block([[0 * np.eye(modes), np.diag(frequencies)], [-k, -0.04 * c - 0.5 * shapes @ shapes.T]])
        b = np.vstack([0 * shapes, shapes])
        return a, b, b.T, np.eye(2)

    return sdt.ss(*matrices({p.name: p for p in parameters})), matrices


def modal_system(seed, defective):
    """Thirty modes, some very light and very faint, in mixed coordinates, beside a triple pole if `defective`."""
    random = np.random.default_rng(seed)
    frequencies, dampings = 10 ** random.uniform(-1, 2, 30), 10 ** random.uniform(-4, -1, 30)
    a = scipy.linalg.block_diag(
        *(w * np.array([[-z, 1], [-1, -z]]) for w, z in zip(frequencies, dampings, strict=True))
    )
    sizes = np.repeat(np.sqrt(frequencies * dampings) * 10 ** random.uniform(-2, -0.5, 30), 2)
    turn = np.linalg.qr(random.normal(size=(60, 60)))[0]
    a, b, c = turn @ a @ turn.T, turn @ (sizes[:, None] * random.normal(size=(60, 4))), random.normal(size=(4, 60))
    c = c * sizes @ turn.T
    if defective:
        a = scipy.linalg.block_diag(a, np.eye(3, k=1) - 2 * np.eye(3))
        b, c = np.vstack([b, 0.2 * random.normal(size=(3, 4))]), np.hstack([c, 0.2 * random.normal(size=(4, 3))])
    return a, b, c, 0.1 * random.normal(size=(4, 4))


@pytest.mark.parametrize("defective", [False, True])
def test_the_modal_form_has_the_response(defective):
    parts = modal_system(0, defective)
    modes = Modes.of(enclose_parts(parts))
    assert len(modes.cluster) == 3 * defective
    assert modes.coupling.max() < 1e-8
    for frequency in (0.0, 1.0, 2.0, 20.0):
        found = frequency_response(*centers((modes.a, modes.b, modes.c, modes.d)), frequency)
        assert found == approx(frequency_response(*parts, frequency), abs=1e-9)


def test_the_modal_form_changes_no_verdict_on_a_blend(monkeypatch):
    verdicts = []
    for seed in range(4):
        random, parts = np.random.default_rng(seed), modal_system(seed, seed % 2)
        for _ in range(8):
            ends = 10 ** random.uniform(-1, 1.5) * np.array([1, 1 + 10 ** random.uniform(-1.5, 0.3)])
            responses = [frequency_response(*parts, frequency) for frequency in ends]
            level = random.uniform(1.05, 1.6) * max(gain_bound(response, (2,), 1e-2) for response in responses)
            nodes = [prove_level(r, (2,), w, level, None).multiplier for r, w in zip(responses, ends, strict=True)]
            verdicts.append(failing_share(parts, *nodes) is None)
            with monkeypatch.context() as plain:
                plain.setattr(Modes, "of", lambda parts: None)
                assert (failing_share(parts, *nodes) is None) == verdicts[-1]
    assert 5 < sum(verdicts) < len(verdicts) - 5


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
@pytest.mark.parametrize(("level", "is_proven"), [(1.0099, False), (1.03, True)])
def test_a_faint_narrow_peak_among_many_modes_is_not_missed(damping, level, is_proven):
    """The response is 1 + 0.01 of a resonance that peaks at 1, beside thirty modes that add at most 3e-6."""
    poles = [1.37, *np.geomspace(0.01, 100, 30)]
    a = scipy.linalg.block_diag(*(w * np.array([[0, 1], [-1, -2 * damping]]) for w in poles))
    b, c = np.kron(poles, [0, 1])[:, None], np.kron([1, *[1e-5] * 30], [0, 0.02 * damping])[None]
    ends = [Multiplier(frequency, np.zeros((0, 0)), np.zeros((0, 0)), 1.0, level) for frequency in (0.1, 3.0)]
    assert (failing_share((a, b, c, np.ones((1, 1))), *ends) is None) == is_proven


@pytest.fixture(scope="module")
def large():
    system, matrices = structure(0, 24, 24)
    return sdt.worst_case_gain(system, tolerance=0.2), system, matrices


def test_the_bound_on_48_parameters_is_above_every_sample(large):
    found, system, matrices = large
    assert found.stable
    assert found.lower == approx(gains(matrices(found.worst), np.array([found.frequency]))[0])
    assert found.upper <= 1.2 * found.lower
    for corner in np.random.default_rng(0).choice([0.98, 1.02], (4, 48)):
        assert peak(matrices(dict(zip(system.parameters, corner, strict=True)))) <= found.upper


def stored(certificate, change=lambda arrays: None):
    entry, arrays = results._encode(certificate)
    change(arrays)
    return results._decode(entry, arrays)


def test_packed_scalings_are_stored_and_checked(large):
    (certificate,) = large[0].certificates
    assert results._encode(certificate)[1]["d"].shape[1:] == (48,)
    assert stored(certificate).check() == large[0].upper
    with pytest.raises(Rejected, match=r"inequality|do not hold"):
        stored(certificate, lambda arrays: np.multiply(arrays["level"], 0.8, out=arrays["level"])).check()
    with pytest.raises(Rejected, match="structure"):
        stored(certificate, lambda arrays: np.put(arrays["places"], 0, 1)).check()


def test_a_shared_search_finds_the_same_case(monkeypatch):
    monkeypatch.setattr(search, "MANY_STATES", 1)
    family = Family.of(structure(1, 3, 3)[0])
    alone, shared = (search.Search(family, family.ranges(), search.Norm("hinf")) for _ in range(2))
    alone.explore()
    with ThreadPoolExecutor(1) as executor:
        shared.explore(budget=search.Budget(workers=executor))
    assert [case.value for case in alone.local_maxima] == [case.value for case in shared.local_maxima]
    assert np.array_equal(alone.best.point, shared.best.point)


def turning(cosine, sine):
    """Its gain at zero frequency peaks only in the far half of the turn."""
    turn = np.array([[cosine, -sine], [sine, cosine]])
    plant = sdt.tf([1], [1, 1]) * sdt.ss(-np.eye(2) + 0.5 * turn * [1, 0.5], np.eye(2), np.eye(2), np.zeros((2, 2)))
    return plant * (2 - cosine)


def in_quarter_tangent(reach=1.0, flaw=0.0):
    """The LFT that another tool would give, in x = tan(angle/4) / reach; a `flaw` makes it no function of the angle."""
    form = turning(
        *(f(sdt.Parameter("angle", 0, plus_minus=4 * np.arctan(reach))) for f in (sdt.cos, sdt.sin))
    ).export()
    (block,) = form.blocks
    form.M.C[0] *= 1 + flaw
    form.M.D[0] *= 1 + flaw
    return replace(form, blocks=[replace(block, kind="real", turn=0.0, range=(-1, 1))]).system()


@pytest.mark.parametrize("reach", [1.0, 0.6])
def test_a_quarter_tangent_is_proven_with_half_its_channels(reach):
    system = in_quarter_tangent(reach)
    found = sdt.worst_case_gain(system, tolerance=0.05)
    (certificate,) = found.certificates
    assert 2 * certificate.pieces[0].folding.family.order == certificate.family.order
    sampled = max(np.linalg.norm(system.at(angle=x)(0), 2) for x in np.linspace(-1, 1, 41))
    assert sampled <= found.lower * (1 + 1e-9) <= found.upper <= 1.05 * found.lower
    assert np.linalg.norm(system.at(**found.worst)(1j * found.frequency), 2) == approx(found.lower)
    assert stored(certificate).check() == found.upper
    for key in ("slopes", "folded.matrix"):
        with pytest.raises(Rejected, match="stand for"):
            stored(certificate, lambda arrays, key=key: np.multiply(arrays[key], 0.9999, out=arrays[key])).check()
    with pytest.raises(Rejected, match="stand for"):
        replace(certificate, factor=1.001).check()


@pytest.mark.parametrize("flaw", [1e-7, 1e-2])
def test_what_is_nearly_an_angle_is_not_taken_for_one(flaw):
    family = Family.of(in_quarter_tangent(flaw=flaw))
    assert fold(family, family.ranges()) is None


def test_scalings_for_half_a_turn_do_not_pass_for_a_whole_one():
    def prove(half_range):
        angle = sdt.Parameter("angle", 0, plus_minus=half_range)
        return sdt.worst_case_gain(turning(sdt.cos(angle), sdt.sin(angle)), tolerance=0.05)

    whole, half = prove(np.pi), prove(np.pi / 2)
    (certificate,) = whole.certificates
    assert half.upper < whole.lower <= certificate.check() == whole.upper
    assert any(piece.box.radius[0] == np.pi for piece in certificate.pieces)
    widened = tuple(replace(piece, box=certificate.family.ranges()) for piece in half.certificates[0].pieces)
    with pytest.raises(Rejected, match="part of a turn"):
        replace(certificate, pieces=widened).check()


def test_haste_costs_neither_validity_nor_tolerance(monkeypatch):
    x, y = (sdt.Parameter(name, 0, plus_minus=1) for name in "xy")
    monkeypatch.setattr(cells, "_COSTLY", (1, 1))
    found = sdt.worst_case_gain(sdt.tf([1], [1, 1]) * (x * y * (1 - x * x) * (2 - y * y) + x - x**3 * y), (0, 0))
    x, y = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    sampled = np.abs(x * y * (1 - x * x) * (2 - y * y) + x - x**3 * y).max()
    assert sampled <= found.certificates[0].check() == found.upper <= 1.01 * found.lower
    assert len({tuple(piece.box.center) for piece in found.certificates[0].pieces}) > 1


def bumpy():
    """Return a resonance whose height has several local maxima in two parameters, and the largest."""
    x, y = (sdt.Parameter(name, 0, plus_minus=1) for name in "xy")
    mode = sdt.Parameter("w", 1, percent=20)

    def height(x, y):
        return x * y * (1 - x * x) * (2 - y * y) + x - x**3 * y

    highest = np.abs(height(*np.meshgrid(*[np.linspace(-1, 1, 201)] * 2))).max()
    return sdt.tf([0.1, 0], [1, 0.1, mode**2]) * height(x, y), highest


class Counting(ThreadPoolExecutor):
    """Counts the tasks that are given out on one result, while other tasks are still in work."""

    waiting = refills = 0
    has_result = False

    def submit(self, *arguments):
        self.refills += self.has_result and self.waiting > 0
        future, self.waiting, self.has_result = super().submit(*arguments), self.waiting + 1, False
        future.result = lambda timeout: self._taken(future)
        return future

    def _taken(self, future):
        self.waiting, self.has_result = self.waiting - 1, True
        return type(future).result(future)


def test_a_large_proof_shares_its_bands_and_gives_one_answer_on_any_workers(monkeypatch):
    monkeypatch.setattr(cells, "_COSTLY", (1, 1))
    monkeypatch.setattr(sweep, "_HEAVY", 0.0)
    monkeypatch.setattr(sweep, "_SHARING", CoverPolicy(postpones_after=3))
    system, highest = bumpy()
    alone = sdt.worst_case_gain(system, tolerance=0.05)
    with Counting(3) as workers:
        shared = sdt.worst_case_gain(system, tolerance=0.05, workers=workers)
    assert alone.lower == approx(highest, rel=1e-3) and highest <= alone.upper <= 1.05 * alone.lower
    assert (shared.lower, shared.upper, shared.worst) == (alone.lower, alone.upper, alone.worst)
    assert [each.band for each in shared.certificates[0].pieces] == [each.band for each in alone.certificates[0].pieces]
    assert workers.refills > 3
    # What the tasks have made of one sweep is one piece again.
    pieces = alone.certificates[0].pieces
    joints = [
        {(each.scale.tobytes(), each.box.low.tobytes(), each.nodes[end].weight) for each in pieces} for end in (0, -1)
    ]
    assert not joints[0] & joints[1] and max(len(each.nodes) for each in pieces) > 3


def test_a_large_proof_that_takes_many_splits_gets_a_rough_bound_on_the_way(monkeypatch):
    monkeypatch.setattr(cells, "_COSTLY", (1, 1))
    monkeypatch.setattr(proof, "_LONG_PATIENCE", 1)
    system, highest = bumpy()
    family, norm = Family.of(system), Norm("hinf")
    running = proof.Proof(family, family.ranges(), cells.Target(norm, 1e-5), Case(family.nominal, highest, 1.0))
    running.run(Budget(), most_splits=4)
    assert 1.1 * highest < running.upper < 3 * highest
    assert Certificate(family, norm, tuple(running.pieces)).check() == running.upper


def test_climbing_the_response_finds_the_worst_case_that_the_poles_do(monkeypatch):
    family = Family.of(structure(0, 6, 3)[0])
    found = []
    for states in (1, 1000):
        monkeypatch.setattr(search, "_VERY_MANY_STATES", states)
        (searching := search.Search(family, family.ranges(), Norm("hinf"))).explore()
        found.append(searching.best.value)
    assert found[0] == approx(found[1], rel=1e-3)


def test_the_jobs_of_a_search_do_not_see_each_others_results(monkeypatch):
    monkeypatch.setattr(search, "_VERY_MANY_STATES", 1)
    family, found = Family.of(structure(0, 6, 3)[0]), []
    for order in (map, lambda function, tasks: [function(task) for task in tasks]):
        own = search.Search(family, family.ranges(), Norm("hinf"))
        own.explore(budget=SimpleNamespace(map=order))
        found.append([(case.value, case.frequency) for case in (own.best, *own.local_maxima)])
    assert found[0] == found[1]
