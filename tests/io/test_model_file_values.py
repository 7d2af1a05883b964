"""Values and files, written in the ways that people write them, give the right numbers."""

import math

import pytest

import sdtlib as sdt
from sdtlib.blocks.values import Physical

MODEL = """\
format: "1"
parameters:
  length: {nominal: 200 cm, percent: 10 %}
  mass: {nominal: 10 kg, range: [9000 g, 12 kg]}
blocks:
  hub:
    type: rigid_body  # 1 µm
    mass: mass + 2
    inertia: [mass * length^2, 50 kg·m², mass * 4.5]
    center_of_mass: [-length, 1e-4, 010]
"""


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        *[
            (text, "s", 0.01)
            for text in ("10 ms", "10ms", "1e-2", "1E-2 s", ".01 sec", "10000 µs", "10\xa0ms", "1/100")
        ],
        ("2 s", "s", 2),
        ("0.8 Hz", "rad/s", 1.6 * math.pi),
        ("1.2 kHz", "rad/s", 2400 * math.pi),
        *[(text, "rad/s", 100 * math.pi) for text in ("3000 rpm", "3000 rev/min", "18000 deg/s", "2*pi*50")],
        *[(f"3 {text}", "kg m^2", 3) for text in ("kg m^2", "kg*m**2", "kg.m^2", "kg·m²", "kg m2", "N m s^2")],
        ("3 lb in^2", "kg m^2", 3 * 0.45359237 * 0.0254**2),
        *[(f"7 {text}", "N m/rad", 7) for text in ("N m/rad", "Nm/rad", "N*m / rad", "N m", "N m rad^-1")],
        ("7 N m/deg", "N m/rad", 7 * 180 / math.pi),
        ("2 N m/(rad/s)", "N m s/rad", 2),
        ("2 kN/(mm/s)", "N s/m", 2e6),
        *[(text, "", 0.005) for text in ("0.5 %", "0.5%", "0.5 percent")],
        *[(text, "rad", -math.pi / 2) for text in ("-90 deg", "-90°", "\N{MINUS SIGN}90 deg", "-pi/2", "-(180 deg)/2")],
        ("3600 arcsec", "rad", math.pi / 180),
    ],
)
def test_units(text, unit, number):
    assert Physical(unit).read(text) == pytest.approx(number, rel=1e-12)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_encodings_and_expressions(tmp_path, encoding, ending):
    (tmp_path / "model.yaml").write_bytes(MODEL.replace("\n", ending).encode(encoding))
    model = sdt.load(tmp_path / "model.yaml")
    properties = model.mass_properties()
    assert properties.mass == pytest.approx(12)
    assert list(properties.center_of_mass) == pytest.approx([-2, 1e-4, 10])
    assert [properties.inertia[axis][axis] for axis in range(3)] == pytest.approx([40, 50, 45])
    assert model.quantities["length"].range == pytest.approx((1.8, 2.2))


@pytest.mark.filterwarnings("error::sdtlib.common.errors.ModelWarning")
@pytest.mark.parametrize("spread", ["percent: 10", "percent: 10%", "percent: 10 percent", "plus_minus: 200 mm"])
def test_spreads(tmp_path, spread):
    text = MODEL.replace("percent: 10 %", spread).replace("50 kg·m²", "60").replace("* 4.5", "* 5")
    (tmp_path / "model.yaml").write_text(text, encoding="utf-8")
    assert sdt.load(tmp_path / "model.yaml").quantities["length"].range == pytest.approx((1.8, 2.2))


def test_a_bare_number_beside_another_unit_is_si_and_warns(tmp_path):
    (tmp_path / "model.yaml").write_text(MODEL.replace("percent: 10 %", "plus_minus: 0.1"), encoding="utf-8")
    with pytest.warns(sdt.ModelWarning, match=r"model.yaml:3: parameters.length.plus_minus: .* SI and not in cm"):
        assert sdt.load(tmp_path / "model.yaml").quantities["length"].range == pytest.approx((1.9, 2.1))
