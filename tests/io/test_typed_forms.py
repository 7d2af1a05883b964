"""A model file as people type it gives the result of the clean file, or a message with the cause."""

import json

import jsonschema
import numpy as np
import pytest
from ruamel.yaml import YAML

import sdtlib as sdt
from sdtlib.io.sections import shipped

MODES = """
      - {frequency: 1.25 Hz, damping: 0.005, participation: [0, 0, 3.4, 0, -7.4, 0]}
      - {frequency: w, damping: 0.01, participation: [0, 0, 0, 1.5, 0, 0]}"""
CLEAN = f"""format: 1
parameters:
  w: {{nominal: 20, percent: 10}}
  J: {{nominal: 80 kg m^2, percent: 10}}
blocks:
  hub:
    type: rigid_body
    mass: 400
    inertia: [[75, 1, 2], [1, 40, -1], [2, -1, J]]
    ports: {{side: [0.6, -0.0001, 0]}}
  mount: {{type: dcm, matrix: [[cos(45 deg), -sin(45 deg), 0], [sin(45 deg), cos(45 deg), 0], [0, 0, 1]]}}
  turn: {{type: rotation, axis: [1, 0, 0], angle: 30 deg}}
  array:
    type: flexible_appendage
    mass: 20
    inertia: [4, 15, 19]
    center_of_mass: [1.5, 0, 0]
    modes:{MODES}
  fuel: {{type: tank, mass: 60, inertia: [2, 2, 2], slosh_mass: 12, slosh_frequency: 0.1 Hz}}
connections:
  - [hub.side, mount, turn, array]
  - [hub, fuel]
signals:
  hub.torque: -2*hub.attitude - 30*hub.angular_rate
requirements:
  gain: {{norm: hinf, from: hub.torque, to: hub.attitude, minimize: true}}
"""
INERTIA = "[[75, 1, 2], [1, 40, -1], [2, -1, J]]"
TABLE = "mode,frequency [Hz],damping,Tx,Ty,Tz,Rx,Ry,Rz\n1,1.25,0.005,0,0,3.4,0,-7.4,0\n2,w,0.01,0,0,0,1.5,0,0\n"


def response(folder, content):
    (folder / "model.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    model = sdt.load(folder / "model.yaml")
    assert model.requirements["gain"].minimize
    return model.requirement_system("gain").at(w=19, J=85)(np.array([0.3j, 9j]))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return pytest.approx(response(tmp_path_factory.mktemp("clean"), CLEAN), rel=1e-9)


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, clean, encoding, recwarn):
    text = changed("30 deg", "30°").replace("kg m^2", "kg·m²").replace("\n", "\r\n")
    assert response(tmp_path, text.encode(encoding)) == clean
    assert any("Windows-1252" in str(warning.message) for warning in recwarn) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-0.0001", "-1e-4"),
        (" -", " \N{MINUS SIGN}"),
        ("-0.0001", "\N{MINUS SIGN}1E\N{MINUS SIGN}4 metre"),
        ("center_of_mass", "Centre of Mass"),
        ("minimize", "minimise"),
        ("rigid_body", "Rigid Body"),
        ("flexible_appendage", "FlexibleAppendage"),
        ("type: dcm", "Type: DCM"),
        ("type: tank, mass", "type: Tank, Mass"),
        ("attitude - 30", "attitude \N{EN DASH} 30"),
        ("hinf", "H-infinity"),
        ("blocks:", "Blocks:"),
        ("nominal", "Nominal"),
        (INERTIA, "[75 1 2; 1 40 -1; 2 -1 J]"),
        (INERTIA, "[75,1,2;1,40,-1;2,-1,J]"),
        (INERTIA, "[75, 1, 2;\n      1, 40, -1;\n      2, -1, J;]"),
        (INERTIA, "[75 1  2\n      1 40 -1\n      2 -1 J]"),
        (INERTIA, "[[75 1 2], [1 40 -1], [2 -1 J]]"),
        (INERTIA, "[75 1 ...\n      2; 1 40 -1; 2 1 - 2 (J + 0)]"),
        ("[4, 15, 19]", "diag([4 15 19])"),
        ("[1.5, 0, 0]", "[1.5; 0; 0]"),
        ("[1, 0, 0], angle", "[1,0,0], angle"),
        ("[hub, fuel]", "[hub fuel]"),
        ("0.1 Hz", "\u201c0.1 Hz\u201d"),
    ],
)
def test_other_ways_to_type(tmp_path, clean, old, new):
    text = changed(old, new).replace("\n  \N{MINUS SIGN} ", "\n  - ").replace("   \N{MINUS SIGN} {", "   - {")
    assert response(tmp_path, text) == clean


def test_a_rounded_rotation_is_made_orthonormal_with_a_note(tmp_path, clean):
    text = CLEAN.replace("cos(45 deg)", "0.7071").replace("sin(45 deg)", "0.7071")
    with pytest.warns(sdt.ModelWarning, match="nearest rotation"):
        assert response(tmp_path, text) == clean


@pytest.mark.parametrize(
    "table",
    [
        TABLE.encode(),
        ("sep=;\r\nArray modes\r\n\r\n" + TABLE.replace(",", ";").replace(".", ",") + ";;;\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("-", "\N{MINUS SIGN}").encode("utf-16"),
        b'R1,R2,R3,T1,T2,T3,"Zeta (%)",Freq_Hz\n0,-7.4,0,0,0,3.4,0.5,1.25\n\n1.5,0,0,0,0,0,1,w\n',
    ],
)
def test_tables_of_modes(tmp_path, clean, table):
    (tmp_path / "array.csv").write_bytes(table)
    assert response(tmp_path, changed(MODES, " array.csv")) == clean


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (TABLE.replace(" [Hz]", ""), r"array.csv:2: .*frequency has no unit"),
        (TABLE.replace("1.25", "1,25"), "array.csv:2: .*decimal commas"),
        (TABLE.replace("1.25", '"1,250"'), "unclear whether the comma"),
        (TABLE.replace(",Rz", ""), "array.csv:1: .*no column rz"),
        (TABLE.replace("3.4", ""), "tz: the cell is empty"),
        (TABLE.replace("-7.4", "(7.4)"), "may be a negative number"),
        (TABLE.replace("0.01", "NaN"), "array.csv:3: .*damping: unknown name"),
        ("1,2,3", "no row is a header"),
    ],
)
def test_bad_tables(tmp_path, table, cause):
    (tmp_path / "array.csv").write_text(table)
    with pytest.raises(sdt.ModelError, match=cause):
        response(tmp_path, changed(MODES, " array.csv"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[1.5, 0, 0]", "[1,5, 0]", ":17: .*decimal comma"),
        ("[1.5, 0, 0]", "[1,5 0 0]", "decimal comma"),
        ("[1.5, 0, 0]", "[1,5; 0; 0]", "decimal comma"),
        ("[1.5, 0, 0]", "[1,05,0]", "decimal comma"),
        ("[4, 15, 19]", "diag([4,5 15 19])", "decimal comma"),
        ("nominal: 20,", "nominal: 20,5,", ":3: .*decimal comma"),
        ("mass: 400", "mass: 400,5", ":8: .*decimal comma"),
        ("    mass: 400", "\tmass: 400", ":8: .*a tab"),
        ("[1.5, 0, 0]", "[1.5 0 0]'", "transposed"),
        (INERTIA, "[75 1 2; 1 40; 2 -1 J]", "rows have different lengths"),
        (INERTIA, "eye(100000000)", "1 to 100 rows"),
        (INERTIA, "[" * 500_000, "deeper than 30"),
        ("center_of_mass", "centre_of_mass: [0, 0, 0]\n    center_of_mass", "two spellings"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_ambiguous_or_too_large_is_refused_with_its_cause(tmp_path, old, new, cause):
    with pytest.raises(sdt.ModelError, match=cause):
        response(tmp_path, changed(old, new))


def test_a_new_model_works_and_nothing_is_overwritten(tmp_path, command):
    file = tmp_path / "mine.yaml"
    assert command("new", tmp_path / "mine")[0] == 0
    assert command("verify", file, "--set", "Kp=40", "--tolerance", 0.2, "--workers", 1)[0] == 0
    file.write_text("my work")
    assert command("new", file)[0] == 2
    assert file.read_text() == "my work"


def test_the_schema_accepts_every_shipped_model_and_knows_the_keys(command):
    schema = json.loads(command("schema")[1])
    jsonschema.Draft7Validator.check_schema(schema)
    validator, reader = jsonschema.Draft7Validator(schema), YAML(typ="safe")
    for path in shipped("models").values():
        validator.validate(reader.load(path))
    assert validator.is_valid(reader.load(CLEAN))
    for old, new in [
        ("center_of_mass", "center"),
        ("damping: 0.01", "dampin: 1"),
        ("slosh_mass", "slosh"),
        ("hinf", "h3"),
    ]:
        assert not validator.is_valid(reader.load(changed(old, new)))


def test_the_list_shows_what_ships(command):
    listed = json.loads(command("list", "--json")[1])
    assert listed["blocks"]["rigid_body"] == "A rigid body with any number of ports."
    assert listed["parts"].keys() == shipped("blocks").keys()
    assert "flexible_satellite" in command("list", "models")[1]
    assert command("list", "things")[0] == 2
