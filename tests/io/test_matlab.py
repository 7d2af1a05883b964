"""MATLAB's uss: one real file, and files that mat-io writes here in the same layout."""

import sys

import matio
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matio.utils.matclass import MatlabOpaque

import sdtlib as sdt
from sdtlib.analysis.worst_case.gain import WorstCase, search_all
from sdtlib.bounding.cells import Target
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import Budget
from sdtlib.io.matlab import load_mat, save_mat

EMPTY = np.zeros((0, 0))


def instance(classname, **properties):
    arrays = {
        key: np.array(value, float, ndmin=2) if isinstance(value, float | int | list | tuple) else value
        for key, value in properties.items()
    }
    return MatlabOpaque(arrays, classname)


def wrapped(block, size=(1, 1), offset=0.0, forward=EMPTY, backward=EMPTY):
    return instance(
        "ltipack.LFTBlockWrapper", Data_=block, Size_=size, Offset_=offset, Transform_=forward, iTransform_=backward
    )


def ureal(name, nominal, low, high):
    return instance("ureal", Name_=np.array([name]), NominalValue_=nominal, PlusMinus_=(low - nominal, high - nominal))


def normalized(name, nominal, low, high):
    """MATLAB's map, which sends the lowest, nominal and highest values to -1, 0 and 1."""
    below, above = nominal - low, high - nominal
    slope, bend = 2 * below * above / (below + above), (above - below) / (above + below)
    root = slope**0.5
    forward, backward = [[0, 1 / root], [1 / root, -bend / slope]], [[nominal, root], [root, bend]]
    return wrapped(ureal(name, nominal, low, high), (1, 1), nominal, forward, backward)


def uss(blocks, a, b, c, d, size=(1, 1), e=EMPTY, period=0, delay=0.0, **more):
    delays = np.empty((1, 1), [(side, object) for side in ("Input", "Output", "Internal")])
    delays[0, 0] = (np.full((1, 1), delay), np.zeros((1, 1)), np.zeros((0, 1)))
    plant = instance("ltipack.ssdata", a=a, b=b, c=c, d=d, e=e, Ts=period, Delay=delays)
    wrappers = np.array(blocks, dtype=object).reshape(-1, 1)  # mat-io writes no nested arrays of objects, only cells
    data = instance("ltipack.lftdataSS", IC=plant, Blocks=blocks[0] if len(blocks) == 1 else wrappers)
    return instance("uss", Data_=data, IOSize_=size, **{"InputName_": EMPTY, "OutputName_": EMPTY} | more)


def lag(block, **changes):
    """1 / (s + 3 + δ), where δ closes the block's channel."""
    return uss([block], [[-3]], [[1, -1]], [[1], [1]], np.zeros((2, 2)), **changes)


@pytest.fixture
def through_file(tmp_path):
    def load(model, variable=None, version="v7", **others):
        matio.save_to_mat(str(tmp_path / "model.mat"), {"model": model, **others}, version=version)
        return load_mat(tmp_path / "model.mat", variable)

    return load


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_off_centre_range_follows_matlabs_normalisation(through_file, version):
    system = through_file(lag(normalized("k", 10, 9, 14)), version=version)
    assert system.parameters == {"k": sdt.Parameter("k", 10, range=(9, 14))}
    assert [system.at(k=k).poles()[0] for k in (9, 10, 14)] == pytest.approx([-2, -3, -4])


@pytest.mark.parametrize("offset", [0.0, 10.0])
def test_a_block_with_no_transform_enters_as_its_value_less_the_offset(through_file, offset):
    system = through_file(lag(wrapped(ureal("k", 10, 9, 14), offset=offset), e=[[2]]))
    assert system.at(k=12.5)(1j) == pytest.approx(1 / (2j + 3 + 12.5 - offset))


def test_a_discrete_uss_keeps_its_sample_time(through_file):
    system = through_file(lag(normalized("k", 10, 9, 14), period=0.1))
    assert system.dt == 0.1 and system.at(k=9).poles() == pytest.approx([-2])


@pytest.mark.parametrize("kind", ["ss", "tf", "zpk"])
def test_discrete_models_with_nothing_uncertain(through_file, kind):
    def cell(*values):
        holder = np.empty((1, 1), object)
        holder[0, 0] = np.array([values], float)
        return holder

    plant = uss([], [[0.5]], [[1]], [[0.5]], [[2]], period=0.01).properties["Data_"].properties["IC"]
    shared = {"Ts": 0.01, "Delay": plant.properties["Delay"]}
    data = {
        "ss": plant,
        "tf": instance("ltipack.tfdata", num=cell(2, -0.5), den=cell(1, -0.5), **shared),
        "zpk": instance("ltipack.zpkdata", z=cell(0.25), p=cell(*[0.9999] * 5), k=2, **shared),
    }
    system = through_file(instance(kind, Data_=data[kind], InputName_=EMPTY, OutputName_=EMPTY))
    # Multiplied out in z, the five slow poles would leave no digit of this gain.
    assert system.dt == 0.01 and sdt.hinf_norm(system).lower == pytest.approx(1.5e20 if kind == "zpk" else 3)


def test_dynamics_complex_and_repeated_blocks(through_file):
    random = np.random.default_rng(0)
    unknown = instance("ultidyn", Name_=np.array(["flex"]), Type_=np.array(["GainBounded"]), Bound_=0.4, IOSize_=(2, 1))
    disc = instance("ucomplex", Name_=np.array(["gain"]), NominalValue_=2, Radius_=0.25)
    blocks = [
        normalized("k", 10, 8, 12),
        wrapped(unknown, (2, 1), np.zeros((2, 1))),
        wrapped(disc, (1, 1), 2, [[0, 2], [2, 0]], [[2, 0.5], [0.5, 0]]),
        normalized("k", 10, 8, 12),
    ]
    b, c, d = (0.4 * random.normal(size=shape) for shape in ((1, 7), (5, 1), (5, 7)))
    names = np.empty((2, 1), dtype=object)
    names[0, 0], names[1, 0] = np.array(["force"]), np.array([""])
    system = through_file(uss(blocks, [[-3]], b, c, d, (1, 2), InputName_=names))
    assert system.repetitions == {"k": 2, "flex": 1, "gain": 1}
    assert system.input_labels == ["force", "u[1]"]
    m = c @ b / (2j + 3) + d
    delta = scipy.linalg.block_diag(0.5, 0.4 * np.array([[0.6], [-0.8]]), -0.7, 0.5)
    expected = m[:1, :2] + m[:1, 2:] @ delta @ np.linalg.solve(np.eye(4) - m[1:, 2:] @ delta, m[1:, :2])
    np.testing.assert_allclose(system.at(k=11, flex=np.array([[0.6], [-0.8]]), gain=-0.7)(2j), expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lag(normalized("k", 10, 9, 14), period=-1), "sample time is not specified"),
        (lag(normalized("k", 10, 9, 14), delay=0.1), "delays"),
        (lag(normalized("k", 10, 9, 14), e=[[0]]), "singular E"),
        (lag(normalized("k", 10, 9, 14), TimeUnit_=np.array(["minutes"])), "minutes"),
        (lag(normalized("k", 10, 9, 14), size=(2, 2)), "do not add up"),
        (lag(wrapped(ureal("k", 10, 9, 14), (1, 1), 10, [[0, 2], [2, 0]], [[10, 1], [1, 0]])), "transforms disagree"),
        (lag(wrapped(ureal("k", 10, 9, 14), (2, 1))), "sizes disagree"),
        (lag(wrapped(instance("umargin", Name_=np.array(["k"])))), "k is a umargin"),
        (lag(wrapped(instance("ultidyn", Name_=np.array(["k"])))), "unknown layout: it has no Type"),
        (lag(wrapped(instance("ultidyn", Type_=np.array(["PositiveReal"])))), "PositiveReal"),
        (lag(wrapped(instance("ucomplex", Name_=np.array(["k"]), NominalValue_=np.array([[1j]])))), "must be real"),
        (instance("uss", Version_=1), "unknown layout"),
        (instance("tf", Version_=1), r"no uss, but model \(tf\)"),
        (np.eye(2), "no uss"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(through_file, model, message):
    with pytest.raises(sdt.ModelError, match=rf"model\.mat: .*{message}"):
        through_file(model)


def test_choosing_a_variable(through_file):
    first, second = lag(normalized("a", 1, 0, 2)), lag(normalized("b", 1, 0, 2))
    assert list(through_file(first, notes=np.eye(2)).parameters) == ["a"]
    assert list(through_file(first, "other", other=second).parameters) == ["b"]
    with pytest.raises(sdt.ModelError, match="several models: model, other"):
        through_file(first, other=second)
    with pytest.raises(sdt.ModelError, match="Did you mean 'model'"):
        through_file(first, "modle")
    with pytest.raises(sdt.ModelError, match="no uss, but notes"):
        through_file(first, "notes", notes="some text")


def test_the_saved_struct_is_plain_data_and_needs_no_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    path = tmp_path / "lag.mat"
    save_mat(path, sdt.tf([1], [1, sdt.Parameter("pole", 2, range=(1, 5))], inputs=["force"]))
    model = scipy.io.loadmat(path, simplify_cells=True)["model"]
    block = model["blocks"]
    assert (block["name"], block["kind"], block["repetitions"], block["nominal"]) == ("pole", "real", 1, 2)
    assert (list(block["range"]), model["inputs"]) == ([1, 5], "force")
    assert model["A"] + model["B"][0] * model["C"][0] == pytest.approx(-5)
    assert load_mat(path).at(pole=4).dcgain() == pytest.approx(1 / 4)
    matio.save_to_mat(str(path), {"model": lag(normalized("k", 10, 9, 14))}, version="v7")
    with pytest.raises(sdt.ModelError, match="need the package mat-io"):
        load_mat(path)


@pytest.fixture(scope="module")
def industrial(shared_data):
    return load_mat(shared_data / "esa" / "CL_coarse.mat")


def test_the_industrial_loop_has_its_names_and_ranges(industrial):
    assert (industrial.shape, industrial.nstates, len(industrial.parameters)) == ((18, 37), 248, 53)
    assert (sum(industrial.repetitions.values()), industrial.repetitions["tan_theta_SA_div4"]) == (152, 32)
    assert industrial.parameters["m_B"] == sdt.Parameter("m_B", 1000, percent=20)
    assert industrial.parameters["CoMz"] == sdt.Parameter("CoMz", 0, plus_minus=0.02)
    assert (industrial.input_labels[25], industrial.output_labels[6]) == ("Tin(1)", "Tstab(1)")


def test_the_industrial_loop_equals_its_matrices_closed_by_hand(industrial, shared_data):
    data = matio.load_from_mat(str(shared_data / "esa" / "CL_coarse.mat"))["CL_coarse"].properties["Data_"].properties
    a, b, c, d = (data["IC"].properties[name] for name in "abcd")
    shares = dict(zip(industrial.parameters, np.random.default_rng(0).uniform(-1, 1, 53), strict=True))
    delta = np.diag([shares[block.properties["Data_"].properties["Name_"][0]] for block in data["Blocks"].flat])
    m = c @ np.linalg.solve(4j * np.eye(len(a)) - a, b) + d
    expected = m[:18, :37] + m[:18, 37:] @ delta @ np.linalg.solve(np.eye(152) - m[18:, 37:] @ delta, m[18:, :37])
    values = {name: np.interp(shares[name], (-1, 1), p.range) for name, p in industrial.parameters.items()}
    np.testing.assert_allclose(industrial.at(**values)(4j), expected, rtol=1e-6, atol=1e-9 * np.abs(expected).max())


def test_the_industrial_loops_nominal_and_worst_peaks(industrial):
    loop = industrial[[f"Tstab({axis})" for axis in (1, 2, 3)], [f"Tin({axis})" for axis in (1, 2, 3)]]
    problem = WorstCase(loop, Target(Norm("hinf"), 0.01))
    assert problem.case.value == pytest.approx(1.736386, abs=1e-6)
    assert problem.case.frequency == pytest.approx(0.9673, abs=1e-4)
    search_all([(problem, ())], Budget(), effort=0.5)
    found = problem.bounds()
    assert round(found.lower, 4) >= 1.9645
    assert np.linalg.norm(loop.at(**found.worst)(1j * found.frequency), 2) == pytest.approx(found.lower)


@pytest.mark.parametrize("share", [0.0001, 0.01, 0.5, 0.9999])
def test_a_truncated_uss_is_refused(shared_data, tmp_path, share):
    data = (shared_data / "esa" / "CL_coarse.mat").read_bytes()
    (tmp_path / "cut.mat").write_bytes(data[: int(share * len(data))])
    with pytest.raises(sdt.ModelError, match=r"cut\.mat"):
        load_mat(tmp_path / "cut.mat")


def test_a_named_matrix_is_a_constant_gain(tmp_path):
    scipy.io.savemat(tmp_path / "weights.mat", {"Drive": {"Weight": [[0.1, 0], [0, 2]], "Name": "SADM", "Bad": np.nan}})
    assert (sdt.load_mat(tmp_path / "weights.mat", "Drive.Weight").at().D == [[0.1, 0], [0, 2]]).all()
    for name in (None, "Drive.Name", "Drive.Bad"):
        with pytest.raises(sdt.ModelError, match=r"weights\.mat"):
            sdt.load_mat(tmp_path / "weights.mat", name)
