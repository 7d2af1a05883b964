"""Figures in the units in which they were written, and what a report says of them."""

import json
import math
import re
from fractions import Fraction

import numpy as np
import pytest

import sdtlib as sdt
from sdtlib.common.notation import DOWN, UP, Notation
from sdtlib.report import page, sections
from sdtlib.report.review import Review
from sdtlib.report.statements import figures, statement
from sdtlib.study import schedule

MODEL = """\
format: 1
parameters:
  gain: {nominal: 2, percent: 50}
  corner: {nominal: 1 Hz, percent: 10}
  lag: {nominal: 10 ms, range: [5 ms, 20 ms]}
inputs: {r: 1}
blocks:
  y: {type: transfer, input: r - y, value: gain * corner^3 / (s + corner)^3}
  z: {type: transfer, input: r, value: 1 / (1 + lag * s)}
requirements:
  gm: {margin: gain, at: y, limit: 6 dB}
  pm: {margin: phase, at: y, limit: 45 deg}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.yaml").write_text(MODEL)
    return tmp_path / "model.yaml"


@pytest.mark.parametrize("unit", ["m", "arcsec", "mHz", "rpm"])
def test_a_rounded_bound_is_still_a_bound_and_a_close_one(unit):
    notation, random = Notation.of(f"1 {unit}"), np.random.default_rng(0)
    for value in random.normal(size=200) * 10.0 ** random.integers(-12, 12, 200):
        low, high = (Fraction(notation.number(value, 4, way)) * Fraction(notation.size) for way in (DOWN, UP))
        assert low <= value <= high < low + abs(value) / 999


@pytest.mark.parametrize(
    ("keys", "bounds", "expected"),
    [
        ({"margin": "gain", "limit": "6 dB"}, (10**0.3, 3), (">= 6 dB", "9.543 dB", "6 dB")),
        ({"margin": "gain", "limit": 2}, (1, math.inf), (">= 2", "none", "none")),
        (
            {"margin": "phase", "limit": "30 deg"},
            (0.5, math.pi / 6 - 1e-8),
            (">= 30 deg", "29.9999995 deg", "28.64 deg"),
        ),
        ({"margin": "delay", "limit": "40 ms"}, (0.0412399, 0.05), (">= 40 ms", "50 ms", "41.23 ms")),
        ({"norm": "hinf", "limit": 1.23456}, (1.2, 1.23451), ("<= 1.23456", "1.2", "1.23451")),
        ({"norm": "hinf", "limit": 1.23456}, (1.2, 1.23456), ("<= 1.23456", "1.2", "1.23456")),
        ({"norm": "hinf", "limit": 1.5}, (1.500012, 2), ("<= 1.5", "1.50001", "2")),
        ({"norm": "hinf", "limit": 1.5}, (1, 1.5 + 1e-7), ("<= 1.5", "1", "1.501")),
        ({"response": "overshoot", "limit": "30 %"}, (0.12349, math.inf), ("<= 30 %", "12.34 %", "none")),
    ],
)
def test_figures_are_in_the_unit_of_the_limit_and_on_its_right_side(keys, bounds, expected):
    requirement = sdt.Requirement(**keys, **({"at": "u"} if "margin" in keys else {"from": "u", "to": "y"}))
    verdict = sdt.Verdict(*bounds, None, {}, True, requirement.limit, "margin" in keys, kind=requirement.kind)
    assert figures(verdict, requirement.notation) == expected


@pytest.mark.parametrize(
    ("lower", "upper", "stable", "start"),
    [
        (1, 1.2, True, "Proven: every case is stable, and the value is at most 1.2. The worst case found has 1."),
        (
            1,
            2,
            True,
            "Proven: every case is stable, and the value is at most 2. The worst case found has 1. That does not",
        ),
        (1, math.inf, True, "Only stability is proven."),
        (1, math.inf, None, "Nothing is proven"),
        (1.6, 2, True, "A case breaks the limit: it has 1.6."),
        (math.inf, math.inf, False, "A case within the ranges is unstable."),
    ],
)
def test_a_statement_claims_no_more_than_its_verdict(lower, upper, stable, start):
    verdict = sdt.Verdict(lower, upper, None, {}, stable, 1.5, reason="try <this>")
    said = statement(verdict, figures(verdict, Notation()), "", True)
    assert said.startswith(start)
    assert said.endswith(" Try <this>.")


def test_the_terminal_has_the_units_of_the_file_and_json_has_si(file, command):
    status, output, _ = command("verify", file, "--workers", 1, "--tolerance", 0.5, "--set", "lag=0.015")
    assert status == 1
    assert re.search(r"gm +met +>= 6 dB +8\.52 dB +[678]\.?\d* dB +1\.\d+\n", output)
    assert re.search(r"pm +violated +>= 45 deg +41\.7 deg", output)
    assert all(part in output for part in ("at Hz", "15 ms"))
    assert '"limit": 1.99526' in command("verify", file, "--workers", 1, "--tolerance", 0.5, "--json")[1]


def test_the_command_lists_crossovers_and_draws_them(file, command):
    status, output, _ = command("crossovers", file, "--at", "y", "--bode", chart := file.with_suffix(".svg"))
    assert status == 0
    assert re.search(r"y\[0\] +1\.732 Hz +gain +\+12\.04 dB", output)
    assert "limit 45 deg" in chart.read_text()
    assert command("crossovers", file, "--at", "y", "--nichols", file.with_suffix(".txt"))[0] == 2


def test_a_report_with_no_time_has_every_verdict_and_range_and_says_what_it_leaves_out(file, monkeypatch):
    model = sdt.load(file)
    result = sdt.verify(model, {"lag": "15 ms"}, tolerance=0.5)
    text = page.report_page(model, result, 0)
    assert "<img" not in text
    assert "Left out to keep the time limit, in whole or in part: the margins of each axis, Nichols charts" in text
    assert all(part in text for part in ("41.7 deg", "0.9 Hz to 1.1 Hz", "only 15 ms, not 5 ms to 20 ms", "SHA-256"))

    def fail():
        raise sdt.NumericalError("no <chart>")

    monkeypatch.setattr(sections, "_charts", fail)
    text = page.report_page(model, result)
    assert "Left out" not in text
    assert all(
        part in text for part in ("Not made: Nichols charts. no &lt;chart&gt;", "gain = 3; if nominal, 12.04 dB")
    )


def test_the_command_searches_and_ranks(file, command):
    status, output, _ = command("rank", file, "gm", "--set", "corner=0.95 Hz")
    assert status == 0
    assert re.search(r"gm: 8\.519 dB at worst, 12\.04 dB nominal\n.*\n.*\ngain +3 +12\.04 dB", output)
    found = json.loads(command("rank", file, "gm", "--json")[1])
    assert found["parameters"]["gain"] == {"worst": 3, "if_nominal": {"stable": True, "value": pytest.approx(4)}}
    status, output, errors = command("rank", file, "gm", "--json", "--time-limit", 0)
    assert (status, json.loads(output)["complete"], "time limit ended the search" in errors) == (0, False, True)
    assert command("rank", file, "mg")[0] == 2


def test_the_record_names_a_tolerance_only_for_bounds_that_are_within_it(file, monkeypatch):
    file.write_text(MODEL.replace("limit: 6 dB", "limit: 1 dB").replace("45 deg", "10 deg, tolerance: 0.2"))
    model = sdt.load(file)

    def record(**options):
        result = sdt.verify(model, **options)
        text = "".join(sections.record(Review(model, result)))
        return result.requirements, re.sub(r"\s*(<[^>]+>\s*)+", "|", text)

    assert "|bounds within a tolerance of 0.5|gm, pm|" in record(tolerance=0.5)[1]
    assert "|only searched|gm, pm|" in record(prove=False)[1]
    monkeypatch.setattr(schedule, "TRIFLING_WORK", 0.0)  # As for a model whose proofs are too long to be tightened.
    monkeypatch.setattr(schedule, "_TIGHTENING_WORK", 0.0)
    found, text = record()
    assert found["gm"].upper > 1.01 * found["gm"].lower and "0.01|" not in text
    assert "closer bounds|gm|" in text and "|bounds within a tolerance of 0.2|pm|" in text
