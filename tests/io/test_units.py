"""Unit words against Pint and against data sheets, and units wherever a value is given."""

import math

import numpy as np
import pint
import pytest
from pytest import approx
from small_model import write

import sdtlib as sdt
from sdtlib.common import unit_words, units
from sdtlib.io.simulations import load_table

G = 9.80665
IN_PINT = {"Nm": "N m", "Nms": "N m s", "Hz": "turn/s", "g0": "g_0", "rev": "turn", "lb": "pound"}


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


@pytest.mark.parametrize("words", [*unit_words.PREFIXED, *unit_words.PLAIN], ids=lambda words: words[0])
def test_each_word_has_the_size_that_pint_gives_it(registry, words):
    size, unit = (unit_words.PREFIXED | unit_words.PLAIN)[words]
    assert registry.Quantity(1, IN_PINT.get(words[0], words[0])).to(unit).magnitude == approx(size, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "expected", "value"),
    [
        ("1 mg", "m/s^2", G / 1000),
        ("1 mg", "kg", 1e-6),
        ("2 Hz/s", "rad/s^2", 4 * math.pi),
        ("3 N/rpm²", "kg m", 3 / (2 * math.pi / 60) ** 2),
        ("1 N/Hz^2", "kg m", 1 / (2 * math.pi) ** 2),
        ("0.1 °/√h", None, math.radians(0.1) / 60),
        ("50 µg/√Hz", None, 50e-6 * G / math.sqrt(2)),
        ("5 N·m/(rad/s)", "kg m^2/s^2/rad*s", 5),
        ("\N{MINUS SIGN}2 mrad", "rad", -2e-3),
    ],
)
def test_units_of_data_sheets(text, expected, value):
    assert units.read_measurement(text, "it", expected)[0] == approx(value)


@pytest.mark.parametrize("text", ["1 mil", "3 asec", "1 ton", "1 mg", "20 degC"])
def test_a_word_with_two_readings_is_refused(text):
    with pytest.raises(sdt.ModelError):
        units.read_measurement(text, "it")


def test_parameters_tunables_and_cases_take_units():
    w, angle = sdt.Parameter("w", "1 Hz", plus_minus="6 rpm"), sdt.Tunable("angle", "90 deg", range=(0, "0.5 rev"))
    assert (*w.range, angle.initial, angle.range[1]) == approx(np.array([1.8, 2.2, 0.5, 1]) * math.pi)
    lag = sdt.tf([angle], [1, w])
    assert lag.at(w="0.9 Hz", angle="180 deg").dcgain() == approx(1 / 1.8)
    with pytest.raises(sdt.ModelError, match="wrong unit"):
        lag.at(w="1 kg")


@pytest.mark.parametrize("scale", ["1 N", "1 mm", "1 deg/s"])
def test_a_scale_has_the_dimension_of_its_signal(tmp_path, scale):
    with pytest.raises(sdt.ModelError, match="output_scale"):
        sdt.load(write(tmp_path, "band:", f"output_scale: {scale}, band:"))


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n1.5,-0.25\n",
        "time [ms],torque [mN m]\n0,0\n1500,-250\n",
        "time,torque\nms,mN m\n0,0\n1500,-250\n",
        "Thruster test\n\ntime;torque\n0;0\n1,5;\N{MINUS SIGN}0,25\n;;\n",
        '\ufefftime\ttorque\r\n"0"\t0\r\n1.5\t-0.25\r\n',
    ],
)
def test_a_table_means_the_same_however_it_was_saved(tmp_path, text):
    (tmp_path / "t.csv").write_bytes(text.encode())
    assert np.ravel(load_table(tmp_path / "t.csv").at(np.array([0.75, 1.5]), 2.0)) == approx([-0.125, -0.25])


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "#N/A", "01-Feb", "2.1.2024", "(3)", '"1,500"', "TRUE", "1,2"])
def test_no_cell_is_dropped_or_retyped(tmp_path, cell):
    (tmp_path / "t.csv").write_text(f"time,torque\n0,0.5\n1,{cell}\n2,0\n")
    with pytest.raises(sdt.ModelError, match=r"t\.csv:3"):
        load_table(tmp_path / "t.csv")


def test_an_expression_takes_the_unit_of_its_column(tmp_path):
    (tmp_path / "modes.csv").write_text("frequency [Hz],damping [%],Tx,Ty,Tz,Rx,Ry,Rz\n3/2,1/2,0,1.5,0,0,0,2\n")
    inline = "[{frequency: w, damping: 0.01, participation: [0, 1.5, 0, 0, 0, 2]}]"
    (mode,) = sdt.load(write(tmp_path, inline, "modes.csv")).blocks["array"].modes
    assert (float(mode.frequency), float(mode.damping)) == approx((3 * math.pi, 0.005))
