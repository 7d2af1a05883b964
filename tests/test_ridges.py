"""Proofs that follow a resonance between walls, as a wheel's speed sweeps it."""

from dataclasses import replace

import coupled_proof
import numpy as np
import pytest
from pytest import approx
from saved_results import REMOVE, run_checker, saved_requirements, verified, with_entry

import sdtlib as sdt
from sdtlib.analysis.hybrid.prover import Prover
from sdtlib.bounding import cells, sweep
from sdtlib.bounding.cells import Target
from sdtlib.bounding.climbing import climb
from sdtlib.bounding.proof import Proof
from sdtlib.bounding.ridges import Region, cut_range, find_ridge, section
from sdtlib.certificate.family import Family, channels_as_signals
from sdtlib.certificate.norms import Case, Norm
from sdtlib.certificate.pieces import Rejected
from sdtlib.certificate.sliding import Wall, along_walls, range_ends
from sdtlib.common.budget import Budget
from sdtlib.io.certificates import load_certificates
from sdtlib.numerics.bands import warped
from sdtlib.numerics.frozen import frequency_response
from sdtlib.numerics.modal import Modes, centers, enclose_parts

# A tone at the speed, which a resonator at the same speed cancels through an uncertain actuator.
MODEL = """
parameters:
  speed: {nominal: 100, range: [50, 200]}
  gain: {nominal: 1, percent: 40}
  lag: {nominal: 0.002, percent: 60}
  path: {nominal: 1, percent: 50}
inputs: {d: 1}
blocks:
  tone: {type: transfer, input: d, value: WIDTH * s / (s^2 + WIDTH * s + speed^2)}
  resonator: {type: transfer, input: e, value: 20 * WIDTH * s / (s^2 + 0.1 * WIDTH * s + speed^2)}
  actuator: {type: transfer, input: resonator, value: gain / (lag * s + 1)}
signals: {e: path * tone - actuator}
requirements:
  peak: {norm: hinf, from: d, to: e, limit: 1, tolerance: 1}
"""


def tone_gain(width, speed, gain, lag, frequency):
    s = 1j * frequency
    loop = 20 * width * s / (s**2 + 0.1 * width * s + speed**2) * gain / (lag * s + 1)
    return np.abs(width * s / (s**2 + width * s + speed**2) / (1 + loop))


def system(width, tmp_path):
    (tmp_path / "model.yaml").write_text("format: 1" + MODEL.replace("WIDTH", str(width)))
    return sdt.load(tmp_path / "model.yaml").requirement_system("peak")


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    return Family.of(system(0.5, tmp_path_factory.mktemp("family")))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return saved_requirements({"wheel": MODEL.replace("WIDTH", "0.5")}, tmp_path_factory)


SPEED = 3  # The parameters of a family are in the order of their names.


def test_the_bound_is_right_and_its_cost_grows_slowly_as_the_resonance_narrows(tmp_path):
    counts = []
    for width in (1.0, 0.05):
        found = sdt.worst_case_gain(system(width, tmp_path), tolerance=1)
        speed, gain, lag, offset = np.meshgrid(
            np.linspace(50, 200, 7), [0.6, 1, 1.4], [0.0008, 0.002, 0.0032], np.linspace(-20, 20, 2001)
        )
        worst = 1.5 * tone_gain(width, speed, gain, lag, speed + width * offset).max()
        assert found.lower == approx(worst, rel=1e-3) and worst <= found.upper <= 2 * found.lower
        (certificate,) = found.certificates
        assert any(piece.walls for piece in certificate.pieces)
        counts.append(sum(len(piece.nodes) for piece in certificate.pieces))
    assert counts[1] < 4 * counts[0]  # The resonance moves 20 times as many of its widths.


@pytest.mark.parametrize("seed", range(5))
def test_the_system_between_walls_is_that_of_the_box_at_each_frequency(family, seed):
    random, box = np.random.default_rng(seed), family.ranges()
    walls = (
        Wall(SPEED, 10.0, 0.3, False),
        Wall(SPEED, -random.random(), 1.0, False),
        Wall(SPEED, random.random(), 1 + 0.01 * random.random(), True),
        Wall(0, 0.5, 0.005 * random.uniform(0.5, 1), True),
    )[: 2 + seed % 3]
    parts, corner = along_walls(channels_as_signals(family, box, True), family, box, walls)
    for frequency in random.uniform(60, 170, 4):
        fixed = centers(channels_as_signals(family, section(box, walls, (frequency, frequency)), True))
        expected = frequency_response(*fixed, frequency)
        found = frequency_response(*centers(parts), warped(frequency, corner))
        assert found == approx(expected, rel=1e-6, abs=1e-8 * np.abs(expected).max())


def test_the_ridge_of_a_second_order_mode_is_its_closed_form():
    mode = sdt.Parameter("mode", 10, range=(5, 20))
    family = Family.of(sdt.tf([1], [1, 0.02 * mode, mode**2]))
    ridge = find_ridge(family, family.ranges(), 0, 12.0)
    # mode² + 0.02 j w mode - w² is zero at mode = w (sqrt(1 - 0.01²) - 0.01 j).
    assert (ridge.place, ridge.width, ridge.slope) == approx((12 * 0.99995, 0.12, 0.99995), rel=1e-4)


def test_the_parts_of_a_cut_leave_out_nothing(family):
    box, random = family.ranges(), np.random.default_rng(0)
    regions = [Region(box, (30.0, 300.0), ())]
    for _ in range(20):
        region = regions.pop(random.integers(len(regions)))
        regions += cut_range(family, region, SPEED, random.uniform(*region.band))
    ends = [(band, *range_ends(own, walls, SPEED)) for own, band, walls in regions]
    assert sum(bool(region.walls) for region in regions) > 2
    for frequency, speed in random.uniform([30, 50], [300, 200], (2000, 2)):
        assert any(
            a <= frequency <= b and low.at(frequency) <= speed <= high.at(frequency) for (a, b), low, high in ends
        )
    # Nor does one reach beyond the range, where the claim might not hold.
    assert all(49.999 <= end.at(each) <= 200.001 for band, *own in ends for end in own for each in band)


def test_a_climb_finds_the_corner_and_the_frequency_of_a_peak():
    gain, mode = sdt.Parameter("gain", 2, range=(1, 3)), sdt.Parameter("mode", 10, percent=10)
    family = Family.of(gain * sdt.tf([1], [1, 0.1, mode**2]))
    parts = centers(channels_as_signals(family, family.ranges(), True))
    found = climb(Modes.of(enclose_parts(parts)).response, family.sizes, 0, np.zeros(2), 9.8, (5, 20))
    assert found.gain == approx(3 / (0.1 * 9), rel=0.02) and found.normalized == approx([1, -1], abs=0.2)


def both_checkers(requirement, folder, capsys):
    """Return the first checker's bound or its reason, and the second one's status and output."""
    status, output = run_checker(requirement.write(folder), capsys)
    try:
        return load_certificates(folder / "certificate.npz")["peak"][0].check(), status, output
    except (Rejected, sdt.ModelError) as reason:
        return str(reason), status, output


def test_both_checkers_accept_a_saved_proof_with_walls(saved, tmp_path, capsys):
    requirement = saved("wheel.peak")
    bound, status, output = both_checkers(requirement, tmp_path, capsys)
    assert len(requirement["walls"]) and bound == requirement.entry["upper"] and status == 0, output


def moved(column, change):
    """Change one number in every wall alike, so that the pieces still cover the ranges."""
    return lambda walls: walls + change * (np.arange(5) == column)


@pytest.mark.parametrize(
    ("damage", "first", "second"),
    [
        (REMOVE, "does not hold", "not proven positive"),
        (moved(2, 3.0), "does not hold", "not proven positive"),
        (moved(3, 0.03), "does not hold", "not proven positive"),
        (lambda walls: walls + np.outer(walls[:, 4], [0, 0, -1e-9, 0, 0]), "no piece covers", "leave a gap"),
        (with_entry((0, 1), 7), "a wall where none can be", "no plain parameter"),
        (with_entry((0, 0), 1e6), "", "on no piece"),
        (with_entry((0, 2), np.nan), "a wall where none can be", "NaN"),
    ],
)
def test_both_checkers_reject_damaged_walls(saved, tmp_path, capsys, damage, first, second):
    requirement = saved("wheel.peak")
    requirement.change("walls", damage)
    reason, status, output = both_checkers(requirement, tmp_path, capsys)
    assert isinstance(reason, str) and first in reason and status != 0 and second in output, (reason, output)


def test_a_level_below_the_worst_case_on_a_ridge_is_rejected(saved, tmp_path):
    requirement = saved("wheel.peak")
    (certificate,) = load_certificates(requirement.write(tmp_path) / "certificate.npz")["peak"]
    level = 0.99 * requirement.entry["lower"]

    def lowered(piece):
        return replace(piece, nodes=tuple(replace(node, level=level) for node in piece.nodes)) if piece.walls else piece

    with pytest.raises(Rejected, match="does not hold"):
        replace(certificate, pieces=tuple(map(lowered, certificate.pieces))).check()


DELAYED = """
parameters:
  speed: {nominal: 10, range: [5, 20]}
  gain: {nominal: 1, percent: 30}
inputs: {d: 1}
blocks:
  tone: {type: transfer, input: d, value: 0.1 * s / (s^2 + 0.1 * s + speed^2)}
  resonator: {type: transfer, input: e, value: s / (s^2 + 0.02 * s + speed^2)}
  late: {type: delay, input: gain * resonator, time: 0.01}
signals: {e: tone - late}
requirements:
  peak: {norm: hinf, from: d, to: e, limit: 1, tolerance: 1}
"""


def test_a_loop_with_a_true_delay_is_proven_with_walls(tmp_path, command, capsys):
    entry = verified(DELAYED, tmp_path)[0]["requirements"]["peak"]
    speed, gain, offset = np.meshgrid(np.linspace(5, 20, 7), [0.7, 1, 1.3], np.linspace(-2, 2, 2001))
    s = 1j * (speed + offset)
    loop = gain * s / (s**2 + 0.02 * s + speed**2) * np.exp(-0.01 * s)
    worst = np.abs(0.1 * s / (s**2 + 0.1 * s + speed**2) / (1 + loop)).max()
    assert entry["lower"] == approx(worst, rel=1e-3) and worst <= entry["upper"] <= 2 * entry["lower"]
    certificates = load_certificates(tmp_path / "certificate.npz")["peak"]
    assert any(piece.walls for each in certificates if each.role == "gain" for piece in each.pieces)
    assert command("check", tmp_path / "model.yaml", tmp_path)[0] == 0
    status, output = run_checker(tmp_path, capsys)
    assert status == 0, output


LATE = """
format: 1
parameters:
  lag: {nominal: 0.2, range: [0.1, 0.3]}
  rate: {nominal: 10, range: [5, 20]}
inputs: {d: 1}
blocks:
  first: {type: delay, input: d, time: lag}
  second: {type: delay, input: first, time: 1 / rate}
  y: {type: transfer, input: d - second, value: 1 / (s + 1)}
requirements:
  peak: {norm: hinf, from: d, to: y, limit: 1}
"""


def test_a_case_of_a_cover_puts_each_delay_where_its_arc_stands(tmp_path, monkeypatch):
    provers, make = [], Prover.__init__
    monkeypatch.setattr(Prover, "__init__", lambda self, *given: (provers.append(self), make(self, *given))[1])
    (tmp_path / "model.yaml").write_text(LATE)
    sdt.verify(sdt.load(tmp_path / "model.yaml"))
    arcs = Family.of(sum(sdt.Parameter(f"({name})", 0, plus_minus=1) for name in ("first", "second")))
    named = provers[0].named(arcs, Case(np.array([-0.5, 1.0]), 0.0))
    assert (named["lag"], named["rate"]) == approx((0.15, 5))


def test_a_proof_goes_no_lower_than_what_it_is_told_after_a_worse_case():
    family = coupled_proof.FAMILY
    told, start = [], Case(family.nominal, 0.5, 0.0)
    proof = Proof(family, family.ranges(), Target(Norm("hinf"), 0.01), start, lambda case: told.append(case) or 10.0)
    proof.run(Budget())
    assert told[-1].value == proof.witness.value > 1 and proof.upper == 10


def test_both_checkers_accept_walls_with_full_blocks_for_a_gain_and_a_true_delay(
    tmp_path, command, capsys, monkeypatch
):
    monkeypatch.setattr(cells, "_COSTLY", (1, 1))
    monkeypatch.setattr(
        sweep, "more_groups", lambda sizes, scores, signals, groups, barred: () if groups else ((0, 1),)
    )
    model = DELAYED.replace("time: 0.01", "time: lag").replace("limit: 1, tolerance: 1", "limit: 9, tolerance: 0.1")
    entry = verified(model.replace("parameters:", "parameters:\n  lag: {nominal: 0.03, percent: 90}"), tmp_path)[0]
    pieces = [piece for each in load_certificates(tmp_path / "certificate.npz")["peak"] for piece in each.pieces]
    assert entry["requirements"]["peak"]["status"] == "met"
    assert any(piece.walls and piece.nodes[0].full_blocks for piece in pieces)
    assert command("check", tmp_path / "model.yaml", tmp_path)[0] == 0
    status, output = run_checker(tmp_path, capsys)
    assert status == 0, output
