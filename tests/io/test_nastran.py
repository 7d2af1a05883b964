import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from flexible_reference import arm, assert_same_response, between, flexibility, frame, on_hub

import sdtlib as sdt
from sdtlib.io.nastran import Nastran
from sdtlib.io.nastran.deck import parse_cards, read_deck

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data" / "nastran"
MYSTRAN, DECK = ROOT / "models" / "data" / "boom.f06", ROOT / "models" / "data" / "boom.bdf"
MYSTRAN_OP2, NASTRAN_95 = DATA / "mystran_boom" / "boom_rbe2.OP2", DATA / "nastran95_boom" / "boom_n95.out"
EXPECTED = json.loads((DATA / "mystran_boom" / "expected.json").read_text())
SHARED = {
    "nx_satk_meffmass/pn_mwe_s-solution_1.op2": (5.076652, [89.5607, 89.5607, 1044.76]),
    "nx_beam_modes/beam_modes.f06": (0.02610514, [456.660, 456.660, 2674.59]),
    "nx_beam_modes/beam_modes_m1.op2": (0.02610514, [456.660, 456.660, 2674.59]),
    "nx_beam_modes/beam_modes_m2.op2": (0.02610514, [456.660, 456.660, 2674.59]),
    "nx_craig_bampton_outboard/outboard.op4": (1.590384, [1.650001, 1.650249, 1.67426]),
}


def read(file, **keys):
    return Nastran(file=file, **{"damping": 0.0, **keys})


def mass_matrix(block):
    return block.mechanics().mass.nominal


def written(folder, content):
    path = folder / "result"
    path.write_bytes(content if isinstance(content, bytes) else content.encode("latin-1"))
    return path


def boom_matrices():
    """The boom of the test decks. Their I1 resists deflection along y, which a quarter turn about x gives here."""
    mass, stiffness = frame([[x, 0, 0] for x in np.linspace(0, 2, 11)], [(i, i + 1) for i in range(10)], lumped=True)
    turn = np.kron(np.eye(22), [[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    offset = arm([0.1, 0.15, -0.05])
    mass[60:, 60:] += offset.T @ np.diag([2, 2, 2, 0.02, 0.03, 0.04]) @ offset
    return mass, turn.T @ stiffness @ turn


@pytest.mark.parametrize("file", [MYSTRAN, MYSTRAN_OP2, NASTRAN_95])
def test_boom_matches_an_independent_model(file):
    block = read(file, ports={"tip": 11}, bulk_data=None if file == NASTRAN_95 else DECK)
    count = len(block.clamped_frequencies)
    assert count == (6 if file == NASTRAN_95 else 10)
    assert block.clamped_frequencies / (2 * np.pi) == pytest.approx(EXPECTED["freq_hz"][:count], rel=1e-6)
    assert on_hub(block).mass_properties().mass == pytest.approx(5 + 3.62)
    factors = mass_matrix(block)[6:, :6]
    assert factors.T @ factors == pytest.approx(np.array(EXPECTED["L"][:count]).T @ EXPECTED["L"][:count], abs=1e-4)
    # The products of shapes and factors do not depend on the sign of a mode, but do on the sign between the two.
    mass, stiffness = boom_matrices()
    compliances, vectors = (part[..., ::-1][..., :count] for part in scipy.linalg.eigh(mass[6:, 6:], stiffness[6:, 6:]))
    rigid = np.vstack([arm([x, 0, 0]) for x in np.linspace(0, 2, 11)])
    tip = block.mechanics().ports["tip"].nominal
    assert tip[:, :6] == pytest.approx(rigid[60:])
    assert mass_matrix(block)[:6, :6] == pytest.approx(rigid.T @ mass @ rigid, abs=1e-5)
    assert tip[:, 6:] @ factors == pytest.approx(vectors[-6:] / compliances @ vectors.T @ mass[6:] @ rigid, abs=1e-3)


def test_rounding_never_makes_the_free_body_unstable():
    for file in (MYSTRAN, NASTRAN_95):
        assert min(mode.damping for mode in sdt.Model({"boom": read(file, damping=0.01)}).modes()) > 0


@pytest.mark.parametrize("name", SHARED)
def test_shared_sets_have_their_listed_mass_and_frequencies(shared_data, name):
    block = read(shared_data / "nastran" / name)
    assert on_hub(block).mass_properties().mass - 5 == pytest.approx(SHARED[name][0], rel=1e-6)
    assert block.clamped_frequencies[:3] / (2 * np.pi) == pytest.approx(SHARED[name][1], rel=5e-6)


def test_unit_maximum_modes_give_the_reaction_of_the_root_element(shared_data):
    block = read(shared_data / "nastran/nx_beam_modes/beam_modes.f06", ports={"next": 2})
    shapes, squares = block.mechanics().ports["next"].nominal[:, 6:], block.clamped_frequencies**2
    assert mass_matrix(block)[6:, 0] == pytest.approx(3e7 * np.pi * shapes[0] / squares, abs=1e-6)
    assert mass_matrix(block)[6:, 3] == pytest.approx(1.1628e7 * np.pi / 2 * shapes[3] / squares, abs=1e-6)


def test_declared_units_are_used(shared_data):
    block = read(shared_data / "nastran/nx_satk_meffmass/pn_mwe_s-solution_1.op2", ports={"tip": 3})
    assert block.mechanics().ports["tip"].nominal[:, :6] == pytest.approx(arm([0.1, 0, 0]))
    assert flexibility(block, "tip")[0, 0] == pytest.approx(0.1 / (68.98e9 * np.pi * 0.01**2), rel=0.01)
    assert "constrained grids" in block.notes()[0]


def test_boundary_grids_are_found_from_the_stiffness(shared_data):
    file, ports = shared_data / "nastran/nx_craig_bampton_outboard/outboard.op4", {"a": 11, "b": 19, "c": 27}
    block = read(file, boundary_grids=[3, 11, 19, 27], ports=ports, length_unit="mm")
    for name, position in zip(ports, [[0, 0.3, 0], [0, 0.3, -0.3], [0, 0, -0.3]], strict=True):
        assert block.mechanics().ports[name].nominal[:, :6] == pytest.approx(arm(position), abs=1e-8)
    center = sdt.Model({"body": block}).mass_properties().center_of_mass
    assert center == pytest.approx(np.array([184.6398 - 600, 150, 150 - 300]) / 1000)
    with pytest.raises(sdt.ModelError, match="4 boundary grids, not 2"):
        read(file, boundary_grids=[3, 11])


def reduced_boom():
    """The boom in Craig-Bampton form, with its root and its tip as the boundary, and twelve modes."""
    order = np.r_[:6, 60:66, 6:60]
    mass, stiffness = (matrix[np.ix_(order, order)] for matrix in boom_matrices())
    compliances, vectors = scipy.linalg.eigh(mass[12:, 12:], stiffness[12:, 12:])
    basis = scipy.linalg.block_diag(np.eye(12), vectors[:, -12:] / np.sqrt(compliances[-12:]))
    basis[12:, :12] = -np.linalg.solve(stiffness[12:, 12:], stiffness[12:, :12])
    return basis.T @ mass @ basis, basis.T @ stiffness @ basis


def op4_writer():
    with np.printoptions():
        return pytest.importorskip("pyyeti.nastran.op4").write


def write_op4(path, names=("MXX", "KXX"), **options):
    op4_writer()(str(path), list(names), list(reduced_boom()), **options)
    return path


def op2_of_matrices(order, word):
    def record(content):
        return (size := len(content).to_bytes(4, order)) + content + size

    def words(*values):
        return b"".join(int(value).to_bytes(word, order, signed=True) for value in values)

    def keys(*values):
        return b"".join(record(words(value)) for value in values)

    def data(content):
        return keys(len(content) // word) + record(content)

    content = b""
    for name, matrix in zip((b"MXX", b"KXX"), reduced_boom(), strict=True):
        label = name.ljust(2 * word)
        content += data(label) + keys(-1) + data(words(101, 24, 24, 6, 2, 0, 0)) + keys(-2, 1, 0) + data(label)
        for index, column in enumerate(matrix.astype(np.dtype(float).newbyteorder(order))):
            content += keys(-3 - index, 1, 1) + data(words(1) + column.tobytes())
        content += keys(-27, 1, 0, 0)
    return content + keys(0)


@pytest.mark.parametrize("layout", [{"binary": False}, {"endian": ">"}, {}, ("little", 4), ("big", 4), ("little", 8)])
def test_reduced_matrices_in_every_layout(tmp_path, layout):
    is_op4 = isinstance(layout, dict)
    file = write_op4(tmp_path / "boom.op4", **layout) if is_op4 else written(tmp_path, op2_of_matrices(*layout))
    block = read(file, boundary_grids=[1, 11], ports={"tip": 11})
    assert block.clamped_frequencies[:3] / (2 * np.pi) == pytest.approx(EXPECTED["freq_hz"][:3], rel=1e-4)
    assert_same_response(flexibility(block, "tip"), np.linalg.inv(boom_matrices()[1][6:, 6:])[-6:, -6:], 1e-7)


def test_matrix_names(tmp_path):
    file = write_op4(tmp_path / "boom.op4", names=("MASS", "STIFF"))
    with pytest.raises(sdt.ModelError, match=r"holds MASS, STIFF.*EXTSEOUT"):
        read(file)
    assert mass_matrix(read(file, matrices=["mass", "stiff"]))[0, 0] == pytest.approx(3.62)


def test_op4_without_the_extra(tmp_path, monkeypatch):
    file = write_op4(tmp_path / "boom.op4")
    monkeypatch.setitem(sys.modules, "pyyeti.nastran", None)
    with pytest.raises(sdt.ModelError, match=r"sdtlib\[nastran\]"):
        read(file)


def test_units_scale_the_response():
    keys = {"ports": {"tip": 11}, "bulk_data": DECK}
    metric, imperial = read(MYSTRAN, **keys), read(MYSTRAN, length_unit="inch", mass_unit="slinch", **keys)
    arms, mass = np.repeat([1, 0.0254], 3), 4.4482216152605 / 0.0254
    assert mass_matrix(imperial)[:6, :6] == pytest.approx(mass_matrix(metric)[:6, :6] * mass * np.outer(arms, arms))
    assert_same_response(flexibility(imperial, "tip"), flexibility(metric, "tip") / mass / np.outer(arms, arms), 1e-9)


def scaled(text, start, end, factor):
    """Multiply the real numbers between two marks."""
    first = text.index(start)
    last = text.index(end, first)
    numbers = re.sub(
        r"-?\d\.\d+[ED][-+]\d\d", lambda m: f"{float(m[0].replace('D', 'E')) * factor:.8E}", text[first:last]
    )
    return text[:first] + numbers + text[last:]


def with_card(text, card):
    return text.replace("   26-        MAT1", f"   26-        {card}\n   26-        MAT1")


def test_weight_units(tmp_path):
    text = scaled(NASTRAN_95.read_text(), "MO - RIGID", "S - TRANS", 1 / 0.00259)
    file = written(tmp_path, with_card(text, "PARAM   WTMASS  2.59-3"))
    assert mass_matrix(read(file)) == pytest.approx(mass_matrix(read(NASTRAN_95)), abs=1e-6)
    with pytest.raises(sdt.ModelError, match="weight_to_mass is 1"):
        read(file, weight_to_mass=1)
    file = written(tmp_path, scaled(MYSTRAN.read_text(), "6x6 Rigid", "M.O.I.", 1 / 0.00259))
    assert "WTMASS" in read(file).notes()[0]
    assert mass_matrix(read(file, weight_to_mass=0.00259)) == pytest.approx(mass_matrix(read(MYSTRAN)), abs=1e-6)


def test_any_normalisation_of_the_reactions(tmp_path):
    text = NASTRAN_95.read_text()
    text = re.sub(r"(?m)^ +\d+ +G .*", lambda m: scaled(m[0] + "\n", "G", "\n", 3.0)[:-1], text)
    text = re.sub(r"1\.000000E\+00 +(\S+E\+0\d) *\n", lambda m: f"9.0 {9 * float(m[1]):.7E}\n", text)
    found, expected = (
        between(on_hub(read(file, ports={"tip": 11})), "hub", "body.tip").at()(40j)
        for file in (written(tmp_path, text), NASTRAN_95)
    )
    assert_same_response(found, expected, 1e-6)


@pytest.mark.parametrize("file", [MYSTRAN, NASTRAN_95])
def test_the_origin_is_the_reference_point(tmp_path, file):
    move = arm([-1.0, 0, 0])
    moved = move.T @ mass_matrix(read(file))[:6, :6] @ move
    rows = "".join(" * " + " ".join(f"{value:.8E}" for value in row) + " *\n" for row in moved)
    text = re.sub(
        r"(REFERENCE POINT = +0|\(reference point is basic.*)\n", "REFERENCE POINT = 6\n" + rows, file.read_text()
    )
    block = read(written(tmp_path, text), bulk_data=DECK, ports={"tip": 11})
    assert block.mechanics().ports["tip"].nominal[:, :6] == pytest.approx(arm([1.0, 0, 0]))
    assert mass_matrix(block)[6:, :6] == pytest.approx(mass_matrix(read(file))[6:, :6] @ move, abs=1e-5)


def test_output_in_turned_axes(tmp_path):
    def turned(match):
        values = np.array(match[2].split(), float)[[1, 2, 0, 4, 5, 3]]
        return match[1] + " ".join(f"{value:.7E}" for value in values)

    text = re.sub(r"(?m)^( +11? +G )(.*)", turned, NASTRAN_95.read_text())
    text = with_card(text, "CORD2R,5,,0.,0.,0.,1.,0.,0.\n   26-        ,0.,1.,0.")
    text = re.sub(r"(GRID    (?:1 |11) +\d\.0     0\.      0\.      ) ", r"\g<1>5", text)
    found, expected = (read(file, ports={"tip": 11}) for file in (written(tmp_path, text), NASTRAN_95))
    assert mass_matrix(found) == pytest.approx(mass_matrix(expected))
    assert found.mechanics().ports["tip"].nominal == pytest.approx(expected.mechanics().ports["tip"].nominal)


def test_card_formats_and_curved_systems():
    deck = parse_cards(
        [
            "CORD2C,1,,1.,0.,0.,1.,0.,1.,+A",
            "+A,2.,0.,0. $ a comment",
            "CORD2S  2               0.      0.      0.      0.      0.      1.",
            "        1.      0.      0.",
            f"{'GRID*':8}{7:16}{1:16}{'2.':>16}{'9.+1':>16}",
            f"{'*':8}{'3.D0':>16}{1:16}",
            "grid,8,2,2.,90.,90.,2",
        ]
    )
    assert np.vstack(deck.placement(7)) == pytest.approx(np.array([[1, 2, 3], [0, -1, 0], [1, 0, 0], [0, 0, 1]]))
    assert np.vstack(deck.placement(8)) == pytest.approx(np.array([[0, 2, 0], [0, 0, -1], [1, 0, 0], [0, -1, 0]]))


def test_includes(tmp_path):
    (tmp_path / "main.dat").write_text("SOL 103\nCEND\nBEGIN BULK\ninclude 'grids.blk'\nENDDATA\n")
    (tmp_path / "grids.blk").write_text("GRID,4,,1.,2.,3.\n")
    assert read_deck(tmp_path / "main.dat").placement(4)[0] == pytest.approx([1, 2, 3])
    (tmp_path / "grids.blk").write_text("INCLUDE 'grids.blk'\n")
    with pytest.raises(sdt.ModelError, match=r"bulk_data: .* includes itself"):
        read(MYSTRAN, bulk_data=tmp_path / "main.dat")


MODEL = """format: 1
blocks:
  hub: {type: rigid_body, mass: 50, inertia: [4, 5, 6], ports: {a: [0, 1, 0], b: [0, -1, 0]}}
  left: &boom {type: nastran, file: data/boom.f06, damping: 0.005, mode_count: 2, frequency_percent: 10%s}
  right: *boom
connections: [[hub.a, left], [hub.b, right]]
"""


@pytest.mark.parametrize(
    ("more", "repetitions"),
    [
        ("", dict.fromkeys(["left_w1", "left_w2", "right_w1", "right_w2"], 2)),
        (", frequency_prefix: w", {"w1": 4, "w2": 4}),
    ],
)
def test_model_file(tmp_path, more, repetitions):
    (tmp_path / "data").mkdir()
    (tmp_path / "model.yaml").write_text(MODEL % more)
    with pytest.raises(sdt.ModelError, match=r"model.yaml:4: left.file: .*boom.f06: there is no such file"):
        sdt.load(tmp_path / "model.yaml")
    shutil.copy(MYSTRAN, tmp_path / "data")
    model = sdt.load(tmp_path / "model.yaml")
    assert model.structure().repetitions == repetitions
    assert model.mass_properties().mass == pytest.approx(50 + 2 * 3.62)


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "keys", "message"),
    [
        (NASTRAN_95, "W E I G H T", "W", {}, "PARAM,GRDPNT"),
        (NASTRAN_95, "C O N S T R A I N T|CONM2 ", "", {}, "SPCFORCES = ALL"),
        (NASTRAN_95, "SPCFORCE = ALL", "SPCFORCE = 5", {}, "SPCFORCES = ALL"),
        (NASTRAN_95, "E I G E N V E C T O R", "", {"ports": {"tip": 11}}, "DISPLACEMENT = ALL"),
        (NASTRAN_95, "E I G E N V|C O N S T R", "", {}, "SOL 103"),
        (NASTRAN_95, "1.953487E", "1.853487E", {}, r"line \d+: the columns"),
        (NASTRAN_95, "0 +\\*\\*NO ERRORS", " *** USER FATAL MESSAGE 316", {}, "the run failed: .* 316"),
        (NASTRAN_95, "^$", "", {"ports": {"tip": 99}}, "no grid 99"),
        (MYSTRAN, "^$", "", {"ports": {"tip": 11}}, "ECHO = SORT.*bulk_data"),
        (MYSTRAN, "^$", "", {"origin": 3}, "origin: this key does not apply"),
        (MYSTRAN, "^$", "", {"length_unit": "kg"}, "length_unit: wrong unit"),
        (MYSTRAN, "^$", "", {"mass_unit": "furlongs per"}, "mass_unit"),
        (MYSTRAN, "3.816106E.02 +1.953486E.01 +3.109069E.00.*", "0. 0. 0. 1. 0.", {}, "do not match"),
        (MYSTRAN, "-3.304693E", "-4.304693E", {"bulk_data": DECK}, "disagree"),
        (MYSTRAN, "-3.304693E", "-4.304693E", {}, "residual mass"),
        (MYSTRAN, " 10 +2.911196E.02 +-3.6.*", "", {}, "do not cover the same modes"),
        (DECK, "^$", "", {}, "not a NASTRAN result"),
    ],
)
def test_errors_say_what_to_do(tmp_path, file, pattern, replacement, keys, message):
    with pytest.raises(sdt.ModelError, match=message):
        on_hub(read(written(tmp_path, re.sub(pattern, replacement, file.read_text())), **keys))


def test_a_free_body_must_be_clamped(tmp_path):
    text = re.sub("3.816110E.02 +1.953487E.01.*", "0. 0. 0. 1. 0.", NASTRAN_95.read_text())
    with pytest.raises(sdt.ModelError, match="SPC1,1,123456"):
        read(written(tmp_path, text.replace("C O N S T R A I N T", "")))


def test_masses_from_the_cards_stand_in_for_missing_reactions(tmp_path):
    block = read(written(tmp_path, NASTRAN_95.read_text().replace("C O N S T R A I N T", "")))
    assert mass_matrix(block) == pytest.approx(mass_matrix(read(NASTRAN_95)), abs=1e-4)


def assert_survives_damage(folder, file, trials):
    """Damage gives a ModelError or a whole model. Cutting gives a ModelError or the very same model."""
    random, data, whole = np.random.default_rng(7), file.read_bytes(), mass_matrix(read(file))
    refused = 0
    for trial in range(trials):
        start, kind = int(random.integers(len(data))), trial % 4
        noise = random.choice(list(b"0123456789E-. \n\0\xff\x7f"), 4).astype("u1").tobytes()
        tail = [b"", noise + data[start + 4 :], noise[:1] + data[start + 1 :], data[start + random.integers(1, 300) :]]
        try:
            found = mass_matrix(read(written(folder, data[:start] + tail[kind])))
        except sdt.ModelError:
            refused += 1
            continue
        assert found.shape == whole.shape
        assert kind or np.array_equal(found, whole)
    assert refused > trials / 5


@pytest.mark.parametrize("file", [MYSTRAN, MYSTRAN_OP2, NASTRAN_95])
def test_damaged_files(tmp_path, file):
    assert_survives_damage(tmp_path, file, 60)


@pytest.mark.parametrize("binary", [True, False])
def test_damaged_matrices(tmp_path, binary):
    assert_survives_damage(tmp_path, write_op4(tmp_path / "boom.op4", binary=binary), 60)


@pytest.mark.parametrize("name", SHARED)
def test_damaged_shared_files(tmp_path, shared_data, name):
    assert_survives_damage(tmp_path, shared_data / "nastran" / name, 24)


def test_an_op2_file_cut_between_tables_is_refused(tmp_path):
    data = MYSTRAN_OP2.read_bytes()
    for name in list(re.finditer(b"\x08\0\0\0OUGV1", data))[1:]:
        with pytest.raises(sdt.ModelError, match="cut short"):
            read(written(tmp_path, data[: name.start() - 12]))


def test_a_single_boundary_grid_whose_stiffness_is_only_rounding(tmp_path):
    mass, stiffness = boom_matrices()
    compliances, vectors = scipy.linalg.eigh(mass[6:, 6:], stiffness[6:, 6:])
    basis = np.zeros((66, 11))
    basis[:, :6] = np.vstack([arm([x, 0, 0]) for x in np.linspace(0, 2, 11)])
    basis[6:, 6:] = vectors[:, -5:] / np.sqrt(compliances[-5:])
    reduced = [basis.T @ matrix @ basis for matrix in (mass, stiffness)]
    op4_writer()(str(tmp_path / "boom.op4"), ["MAA", "KAA"], reduced)
    assert read(tmp_path / "boom.op4").clamped_frequencies / (2 * np.pi) == pytest.approx(EXPECTED["freq_hz"][:5])


def test_printed_factors_of_msc_and_nx_keep_their_sign(tmp_path):
    whole = read(NASTRAN_95)
    table = np.column_stack([whole.clamped_frequencies / (2 * np.pi), mass_matrix(whole)[6:, :6]])
    rows = [f"   {mode} " + " ".join(f"{value:.6E}" for value in row) for mode, row in enumerate(table, start=1)]
    page = "\n".join(["1", "     MODAL PARTICIPATION FACTORS", "  MODE FREQUENCY T1 T2 T3 R1 R2 R3", *rows, "1"])
    text = NASTRAN_95.read_text().replace("C O N S T R A I N T", "").replace("CONM2 ", "")
    assert mass_matrix(read(written(tmp_path, f"{text}\n{page}\n"))) == pytest.approx(mass_matrix(whole), abs=1e-5)
