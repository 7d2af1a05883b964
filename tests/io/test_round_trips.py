"""A model survives the way through a graph, and through a file.

`save_model` compares what it wrote with the model itself. So these tests compare something else: the numbers of the
assembled systems, at random values of all parameters and tunables.
"""

import copy
import math
import os
import shutil
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.sparse
from flexible_reference import SECTION, element

import sdtlib as sdt
from sdtlib import s, z
from sdtlib.blocks.base import BLOCK_TYPES
from sdtlib.io.model_file import _SECTIONS
from sdtlib.io.sections import shipped
from sdtlib.lft.parser import parse_expression
from sdtlib.lft.printer import as_text
from sdtlib.requirements.base import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::sdtlib.ModelWarning")

K, TILT = sdt.Parameter("k", 2, range=(1, 5)), sdt.Parameter("tilt", "10 deg", plus_minus="30 deg")
GAIN = sdt.Tunable("gain", "3 N m/rad", range=(0, math.inf))
MASS = sdt.Parameter("mass", 7 / 3, percent=100 / 7, unit="kg")
AS_TYPED = {
    "agile_observer": ("{nominal: 1.2 Hz, percent: 15}", "integral_corner * Kpx", "type: wheel_pyramid", "6 dB"),
    "telescope": ("type: instrument_boom", "output_scale: 0.5 arcsec"),
}
"""Some of the units, constants and parts that a saved file must keep."""


def assert_same_systems(first, second):
    assert (first.shape, first.nstates, first.repetitions) == (second.shape, second.nstates, second.repetitions)
    random = np.random.default_rng(0)
    case = {name: random.uniform(*q.range) for name, q in (first.parameters | first.dynamics).items()}
    case |= {name: np.clip(q.nominal + q.scale / 9, *q.range) for name, q in first.tunables.items()}
    expected, found = (each.at(**case)([0.05 + 0.3j, 20j], squeeze=False) for each in (first, second))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


def described(model):
    quantities = {name: (type(q), q.nominal, q.range, q.unit) for name, q in model.quantities.items()}
    requirements = {name: (type(r), repr(r), r.notation) for name, r in model.requirements.items()}
    kinds = {name: type(block) for name, block in model.graph.nodes(data="block")}
    return quantities, requirements, kinds, model.inputs, model.connections, list(model.constants)


def assert_same_models(first, second):
    assert list(first.configurations) == list(second.configurations)
    for one, other in zip(*(list(each.configurations.values()) or [each] for each in (first, second)), strict=True):
        assert described(one) == described(other)
    name = next(iter(one.requirements))  # The last configuration is the one that is written as a patch.
    assert_same_systems(one.requirement_system(name), other.requirement_system(name))


def through_a_file(model, folder):
    sdt.save_model(folder / "saved.yaml", model)
    return sdt.load(folder / "saved.yaml")


@pytest.fixture(scope="module")
def models():
    return {name: sdt.load(name) for name in shipped("models")}


@pytest.mark.parametrize("name", shipped("models"))
def test_a_shipped_model_survives_a_graph_and_then_a_file(name, models, tmp_path):
    model = models[name]
    from_graph = sdt.Model.from_graph(model.graph)
    assert (from_graph.digest, from_graph.name) == (model.digest, model.name)
    from_file = through_a_file(from_graph, tmp_path)
    assert from_file.name == model.name
    assert_same_models(model, from_file)
    text = (tmp_path / "saved.yaml").read_text(encoding="utf-8")
    assert [words for words in AS_TYPED.get(name, ()) if words not in text] == []


def built_in_python():
    """Every type of block and kind of requirement that no shipped model has, with values that only Python can give."""
    mode = sdt.PortMode(
        frequency="3 Hz", damping=0.01, participation=[0, 0, 1, 0, -1, 0], shapes={"end": [0, 0, 1, 0, 0, 0]}
    )
    mass, stiffness = element(1.0)[:2]
    material = {key: SECTION[key] for key in ("density", "young_modulus", "poisson_ratio")}
    uncertain = sdt.tf([K], [1, 1, K]) * sdt.cos(TILT) * (1 + 0.1 * sdt.UncertainDynamics("wobble"))
    blocks = {
        "hub": sdt.RigidBody(mass=90 + MASS, inertia=np.array([9.0, 9, 9]), ports={"side": np.arange(3) / 7}),
        "turn": sdt.Rotation(axis=(0, 0, 1), angle=2 * TILT + 0.1),
        "mast": sdt.FlexibleBody(
            mass=5, inertia=[3, 3, 3], ports={"end": [1, 0, 0]}, modes=[mode], frequency_percent=5, frequency_prefix="w"
        ),
        "rod": sdt.MatrixBody(
            mass_matrix=scipy.sparse.csr_array(mass), stiffness_matrix=stiffness, damping=0.01, mode_count=1
        ),
        "panel": sdt.Plate(
            **material, length=1, width=0.5, thickness="5 mm", damping=0.01, mode_count=1, elements=(2, 2)
        ),
        "shaker": sdt.ProofMassActuator(mass="100 g", stiffness=K * 50, damping=1),
        "felt": sdt.Accelerometer(input="hub.acceleration[0]", noise_density=1e-5),
        "notch": sdt.Notch(input="felt - half*k*push", frequency=K, depth=0.1),
        "clip": sdt.Saturation(input="notch", limit=2),
        "gap": sdt.DeadZone(input="clip", threshold=0.01),
        "slow": sdt.RateLimiter(input="gap", limit=K),
        "steps": sdt.Quantizer(input="slow", step=1e-3),
        "either": sdt.Switch(input="steps", threshold=1.2),
        "error": sdt.UnmodelledDynamics(input="either", weight=s / (3 * s + 10), name="d"),
        "free": sdt.TunableController(input="error", name="K", initial=control.tf([1], [1, 2])),
        "lag": sdt.Transfer(input="free", value=uncertain),
        "lead": sdt.Transfer(input=["lag", 0], value=control.ss([[-1 / 3]], [[1, 2]], [[0.1]], [[1, 0]])),
        "digital": sdt.SampledController(input="lead", value=sdt.tf(K / 10 / (z - 0.5), dt=0.1), period=0.1),
        "law": sdt.SampledController(input="digital", value=GAIN * (z - 0.9) / (z - 1 / 3), period="100 ms"),
    }
    requirements = {
        "gain": sdt.Requirement(
            norm="hinf", inputs="push", outputs="law", band=("1 Hz", math.inf), limit=np.float64(2)
        ),
        "poles": sdt.Requirement(poles={"decay": 0.01, "frequency": "9 Hz"}, at="law"),
        "phase": sdt.Requirement(margin="phase", at="law", limit="30 deg"),
        "value": sdt.Requirement(value=GAIN / K**2, minimize=True),
        "mass": sdt.Requirement(mass="total", limit="0.2 tonne"),
        "frequency": sdt.Requirement(frequency="mast", limit="1 Hz"),
    }
    return sdt.Model(
        blocks,
        [["hub.side", "turn", "mast"], ["mast.end", "rod"], ["hub", "panel"], ["hub", "shaker"]],
        inputs={"push": 1},
        signals={"hub.force": ["-law", 0, 0], "either.condition": "push", "either.otherwise": "-steps"},
        requirements=requirements,
        quantities=[sdt.Tunable("spare", 0)],
        constants={"half": 0.5, "double": 2 * K},
    )


def test_a_model_built_in_python_survives_a_graph_and_a_file(tmp_path):
    model = built_in_python()
    assert sdt.Model.from_graph(copy.deepcopy(model.graph)).digest == model.digest
    assert_same_models(model, loaded := through_a_file(model, tmp_path))
    text = (tmp_path / "saved.yaml").read_text(encoding="utf-8")
    assert "tilt: {nominal: 10 deg, plus_minus: 30 deg}" in text
    assert "K_A_0_0" not in text
    through_a_file(loaded, tmp_path)
    assert_same_models(model, sdt.load(tmp_path / "saved.yaml"))


def test_those_models_have_every_type_of_block_every_kind_of_requirement_and_every_section(models):
    """A new one needs a place in `built_in_python`, or in a shipped model."""
    everything = [*models.values(), built_in_python()]
    blocks = {block.type_name for model in everything for block in model.linkage.blocks.values()}
    blocks.add("nonlinear")  # It holds Python code, so it is refused below.
    assert {name for name, kind in BLOCK_TYPES.items() if kind.__module__.startswith("sdtlib.")} <= blocks
    kinds = {requirement.key for model in everything for requirement in model.requirements.values()}
    assert {key for key, kind in KINDS.items() if kind.__module__.startswith("sdtlib.")} <= kinds
    texts = "\n".join(path.read_text(encoding="utf-8") for path in shipped("models").values())
    assert [section for section in _SECTIONS if f"\n{section}:" not in texts] == []


def test_subsystems_built_in_python_get_their_parameters_as_arguments(tmp_path):
    """The names clash on purpose: `mass` is a parameter, an argument with another value, and a block."""
    weight = sdt.Subsystem(blocks={"mass": sdt.RigidBody(mass=MASS, inertia=[K, K, K])}, ports={"origin": "mass"})
    part = sdt.Subsystem(
        blocks={
            "first": weight,
            "second": weight,
            "lag": sdt.Transfer(input="mass*input + g[1]*input", value=sdt.tf([1], [1, K])),
        },
        connections=[["first", "second"]],
        ports={"origin": "first"},
        inputs={"input": 3},
        signals={"first.torque": "lag"},
        arguments={"mass": MASS / 2, "g[0]": 1, "g[1]": GAIN},
        input="push",
    )
    tank = sdt.load_part("tank", "tank", mass=9 + MASS, inertia=[2, 2, 2], slosh_mass=1, slosh_frequency="0.1 Hz")
    turning = sdt.Requirement(norm="hinf", inputs="push", outputs="part.attitude")
    model = sdt.Model({"part": part, "tank": tank}, [["part", "tank"]], inputs={"push": 3}, requirements={"r": turning})
    assert_same_models(model, through_a_file(model, tmp_path))


def test_configurations_that_differ_in_everything(tmp_path):
    def configuration(blocks, limit):
        goal = sdt.Requirement(norm="hinf", inputs="u", outputs="y", **limit)
        return sdt.Model(blocks, inputs={"u": 1}, requirements={"goal": goal})

    first = configuration({"y": sdt.Transfer(input="u", value=K / (s + 1))}, {"limit": 9})
    blocks = {"x": sdt.Transfer(input="u", value=GAIN * MASS), "y": sdt.Delay(input="x", time=0.1)}
    model = sdt.Model.from_configurations({"no": first, "1": configuration(blocks, {"minimize": True})})
    loaded = through_a_file(model, tmp_path)
    assert loaded.requirements == model.requirements
    for name in model.requirements:
        assert_same_systems(model.requirement_system(name), loaded.requirement_system(name))


@pytest.mark.parametrize("unit", ["1/s", "N m/rad", "kg m^2"])
def test_a_unit_that_was_given_apart_is_kept(unit, tmp_path):
    gain = sdt.Transfer(input="u", value=sdt.Parameter("a", 2, percent=5, unit=unit))
    loaded = through_a_file(sdt.Model({"y": gain}, inputs={"u": 1}), tmp_path).parameters["a"]
    assert (loaded.nominal, loaded.read(f"3 {unit}")) == (2, 3)
    with pytest.raises(sdt.ModelError, match="unit"):
        loaded.read("3 kg")


def test_an_edit_is_saved_and_not_what_was_first_given(tmp_path):
    hub = sdt.RigidBody(mass="1 tonne", inertia=[8, 9, 10]).model_copy(update={"mass": 500.0})
    margin = sdt.Requirement(margin="phase", at="hub.torque", limit="30 deg").model_copy(update={"limit": 0.7})
    loaded = through_a_file(sdt.Model({"hub": hub}, requirements={"margin": margin}), tmp_path)
    assert (loaded.mass_properties().mass, loaded.requirements["margin"].limit) == (500, 0.7)


def test_a_saved_model_moves_with_the_files_that_it_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(shipped("models")["starter"].parent / "data", "project/data")
    os.mkdir("project/models")
    boom = sdt.Nastran(file="project/data/boom.f06", bulk_data="project/data/boom.bdf", damping=0.01, mode_count=1)
    sdt.save_model("project/models/boom.yaml", sdt.Model({"boom": boom}))
    os.rename("project", "moved")
    assert sdt.load("moved/models/boom.yaml").mass_properties().mass == pytest.approx(3.62)


@pytest.mark.parametrize("name", ["null", "tRuE", "a: b # c", "eye(2)", "1e3", "two\nlines", "\u201cΔ\u201d", "[1 2]"])
def test_a_name_stays_text(name, tmp_path):
    model = sdt.Model({"hub": sdt.RigidBody(mass=1, inertia=[1, 1, 1])}, name=name)
    assert through_a_file(model, tmp_path).name == name


class Unnamed(sdt.RigidBody):
    pass


@pytest.mark.parametrize(
    ("hub", "words"),
    [
        (Unnamed(mass=1, inertia=[1, 1, 1]), "hub: its class, Unnamed, needs a type_name"),
        (sdt.RigidBody(mass=sdt.Parameter("a b", 1, percent=5), inertia=[1, 1, 1]), "cannot name a parameter"),
        (sdt.RigidBody(mass=sdt.Parameter("s", 1, percent=5), inertia=[1, 1, 1]), "its own meaning"),
    ],
)
def test_what_no_file_can_hold_is_refused_and_the_old_file_stays(hub, words, tmp_path):
    (path := tmp_path / "saved.yaml").write_text("old", encoding="utf-8")
    with pytest.raises(sdt.ModelError, match=words):
        sdt.save_model(path, sdt.Model({"hub": hub}))
    assert (path.read_text(encoding="utf-8"), list(tmp_path.iterdir())) == ("old", [path])


def test_a_block_of_python_code_survives_a_graph_but_no_file_can_hold_it(tmp_path):
    model = sdt.Model({"y": sdt.Nonlinear(input="u", function=np.tanh, gain=1)}, inputs={"u": 1})
    assert sdt.Model.from_graph(model.graph).blocks["y"].function is np.tanh
    with pytest.raises(sdt.ModelError, match="y: a model file cannot hold Python code"):
        sdt.save_model(tmp_path / "saved.yaml", model)


def test_a_text_that_reads_back_as_another_model_is_not_written(tmp_path, monkeypatch):
    from sdtlib.io import model_writer

    honest = model_writer._text
    monkeypatch.setattr(model_writer, "_text", lambda *given: honest(*given).replace("percent: 20", "percent: 19"))
    with pytest.raises(sdt.FileError, match="would not read back the same"):
        sdt.save_model(tmp_path / "saved.yaml", sdt.load("starter"))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ({"A": [[1]], "D": [[1]]}, "do not fit together"),
        ({"D": [[1, 2], [3, 4]], "delta": [{"name": 3}]}, "name of a parameter"),
        ({"D": [[1]], "delta": [{"name": K}]}, "leave none of M"),
        ({"D": [[1]], "E": [[1]]}, "unknown key 'E'"),
    ],
)
def test_a_bad_system_in_a_file(value, words):
    with pytest.raises(sdt.ModelError, match=words):
        sdt.Transfer(input="u", value=value)


def test_random_expressions_read_back():
    random, names = np.random.default_rng(0), {"k": K, "tilt": TILT, "gain": GAIN}

    def draw(depth):
        if not depth:
            leaves = [
                K,
                GAIN,
                sdt.sin(TILT / 2 - 0.3),
                K * random.normal() * 10.0 ** random.integers(-20, 20),
                -GAIN / 3,
            ]
            return leaves[random.integers(len(leaves))]
        a, b = draw(depth - 1), draw(random.integers(depth))
        return [a + b + 1.5, a - 2 * b, a * b, a / (b**2 + 1), (a + 0.1) ** -2, -a][random.integers(6)]

    for _ in range(40):
        expression = draw(3)
        read = parse_expression(as_text(expression), names)
        case = dict.fromkeys(getattr(read, "quantities", ()), 1.7)
        assert (read.at(**case) if case else read) == pytest.approx(expression.at(**case), rel=1e-13, abs=0)


def test_the_arguments_are_checked():
    with pytest.raises(sdt.ModelError, match="and then a Model"):
        sdt.save_model(sdt.load("starter"), Path("saved.yaml"))
