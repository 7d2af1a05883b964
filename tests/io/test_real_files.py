"""NASTRAN's and MATLAB's files, in the forms in which those programs really write them."""

import struct
from pathlib import Path

import matio
import numpy as np
import pytest
from matio.utils.matclass import MatlabOpaque
from pytest import approx

import sdtlib as sdt
from sdtlib.io.nastran.deck import parse_cards, read_deck
from sdtlib.io.nastran.f06 import read_f06
from sdtlib.io.nastran.op2 import read_op2
from sdtlib.io.nastran.op4 import read_op4

MODELS = Path(__file__).parents[2] / "models"
SPELLINGS = ["PARAM,WTMASS,.00259", "param wtmass 2.59-3", "PARAM, WTMASS, 2.59E-3 $ g", "PARAM\tWTMASS\t0.00259"]
SPELLINGS += ["PARAM   WTMASS    .00259", "PARAM*  WTMASS          .00259", "  PARAM,WTMASS,2.59D-3"]


def f06(*lines):
    return read_f06("\n".join(["1  NX NASTRAN", *lines, "1  END OF JOB"]))


@pytest.mark.parametrize("line", SPELLINGS)
def test_weight_to_mass_in_any_spelling_and_place(tmp_path, line):
    for text in (f"{line}\nBEGIN BULK\nGRID,1", f"BEGIN BULK\n{line}\nGRID,1"):
        (tmp_path / "deck").write_text(text)
        assert read_deck(tmp_path / "deck").parameters["WTMASS"] == approx(0.00259)
    assert f06(f"          12     {line}").deck.parameters["WTMASS"] == approx(0.00259)


@pytest.mark.parametrize(("command", "is_complete"), [("ECHO = SORT", True), ("ECHO = SORT(GRID)", False)])
def test_an_echo_of_some_cards_does_not_rule_out_a_parameter(command, is_complete):
    echo = "   S O R T E D   B U L K   D A T A   E C H O", "     1-        GRID    1"
    assert f06(f"    3    {command}", *echo).deck.complete == is_complete


def test_factors_go_on_over_pages_and_stop_at_the_next_table():
    heads = "  MODE  FREQUENCY  T1  T2  T3  R1  R2  R3"
    lines = ["   R E A L   E I G E N V A L U E S"]
    lines += [
        f"  {n} {n} {(2 * np.pi * n) ** 2:E} {2 * np.pi * n:E} {n:E} 1.0 {(2 * np.pi * n) ** 2:E}" for n in (1, 2, 3)
    ]
    for title, sign in (("MODAL PARTICIPATION FACTORS", -1), ("MODAL EFFECTIVE MASS", 1)):
        for n in (1, 2, 3):
            lines += [
                "1  PAGE",
                "0   SUBCASE 1",
                f"   {title}" * (n == 1),
                heads,
                f"  {n} {n:E}" + f" {sign * n:E}" * 6,
            ]
    assert {mode: row[0] for mode, row in f06(*lines).factors.items()} == {1: -1, 2: -2, 3: -3}


def test_a_parameter_in_double_precision_beside_a_text_and_one_end_mark():
    def record(content):
        return struct.pack("<i", len(content)) + content + struct.pack("<i", len(content))

    def keys(*values):
        return b"".join(record(struct.pack("<i", value)) for value in values)

    def part(content):
        return keys(len(content) // 4) + record(content)

    values = b"WTMASS  " + struct.pack("<id", 3, 0.00259) + b"UNITSYS " + struct.pack("<i", 3) + b"N-MM    "
    table = part(b"PVT0    ") + keys(-1) + part(bytes(28)) + keys(-2, 1, 0) + part(b"PVT0    ")
    table += keys(-3, 1, 0) + part(values) + keys(-4, 1, 0, 0)
    for data, may_be_cut in ((table, True), (table + keys(0), False)):
        results = read_op2(data)
        assert (results.deck.parameters, results.may_be_cut) == ({"WTMASS": 0.00259, "UNITSYS": "N-MM"}, may_be_cut)


def test_exponents_with_no_letter(tmp_path):
    entries = "".join(f"{text:>23}" for text in ("1.2500000000000000-102", "-2.5000000000000000+100", "3.0E+00"))
    text = f"{1:8}{3:8}{2:8}{2:8}KAA     1P,3E23.16\n{1:8}{1:8}{3:8}\n{entries}\n{2:8}{1:8}{1:8}\n{1.0:23.16E}\n"
    (path := tmp_path / "k.op4").write_text(text)
    found = read_op4(path, path.read_bytes()).matrices["KAA"].toarray().ravel()
    assert found == approx([1.25e-102, -2.5e100, 3], rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("kind", "place"), [("C", "0.,37.,2."), ("S", "2.,0.,37."), ("S", "2.,180.,37."), ("S", "0.,9.,9.")]
)
def test_a_grid_on_the_axis_takes_the_rectangular_axes(kind, place):
    points = "0,.1,.2,.3,1.3,1.7,2.3\n,3.,1.,0."
    deck = parse_cards(f"CORD2{kind},1,{points}\nCORD2R,2,{points}\nGRID,1,1,{place},1\nGRID,2,1,{place},2".split("\n"))
    assert deck.placement(1)[1] == approx(deck.placement(2)[1])


def test_a_path_from_windows(monkeypatch):
    monkeypatch.chdir(MODELS)
    assert sdt.Nastran(file=r"data\boom.f06", damping=0.01).file == Path("data/boom.f06")


def lti(kind, delay=0.0, **data):
    delays = np.empty((1, 1), [(side, object) for side in ("Input", "Output", "IO")])
    delays[0, 0] = (np.zeros((1, 1)), np.zeros((1, 1)), np.full((1, 1), delay))
    inner = MatlabOpaque(data | {"Ts": np.zeros((1, 1)), "Delay": delays}, f"ltipack.{kind}data")
    return MatlabOpaque({"Data_": inner}, kind)


def one_cell(values):
    array = np.empty((1, 1), object)
    array[0, 0] = np.array(values, ndmin=2)
    return array


def test_ss_tf_and_zpk_inside_structs(tmp_path):
    matrices = {"a": [[0, 1], [-5, -2]], "b": [[0], [1]], "c": [[12, 4]], "d": [[0]], "e": np.zeros((0, 0))}
    forms = {
        "first": lti("ss", **{key: np.array(value, float) for key, value in matrices.items()}),
        "second": lti("tf", num=one_cell([0.0, 4, 12]), den=one_cell([1.0, 2, 5])),
        "third": lti("zpk", z=one_cell([-3.0]), p=one_cell([-1 + 2j, -1 - 2j]), k=np.full((1, 1), 4.0)),
        "late": lti("tf", delay=0.1, num=one_cell([1.0]), den=one_cell([1.0, 1])),
    }
    matio.save_to_mat(str(path := tmp_path / "weights.mat"), {"Weights": {"Fine": forms}}, version="v7")
    for name in ("first", "second", "third"):
        assert sdt.load_mat(path, f"Weights.Fine.{name}").at()(2j) == approx((8j + 12) / (1 + 4j))
    with pytest.raises(sdt.ModelError, match="time delays"):
        sdt.load_mat(path, "Weights.Fine.late")
    with pytest.raises(sdt.ModelError, match=r"several models: Weights\.Fine\.first"):
        sdt.load_mat(path, "Weights")


def test_weights_and_an_ultidyn_that_matlab_wrote(shared_data):
    wheels = sdt.load_mat(shared_data / "esa" / "DYNAMICS.mat", "Actuators.RW.Dyn")
    assert wheels.at()(200j * np.pi) == approx(np.eye(3) / 1.4j)
    assert sdt.load_mat(shared_data / "matlab" / "ultidyn_loop.mat", "CL").dynamics
