"""What the drawings and plots show is what the model holds."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import sdtlib as sdt
from sdtlib.report.drawing.layout import Layout
from sdtlib.report.drawing.scene import Scene

STIFFNESS = sdt.Parameter("k", 10, percent=40)
LOOP = sdt.tf([18], [1, 0.2, STIFFNESS]) * sdt.tf([0.4, 1], [0.01, 1])


@pytest.fixture
def axes():
    return Figure().add_subplot()


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize("seed", range(8))
def test_every_signal_of_a_random_diagram_has_its_own_unbroken_wire(seed):
    random, names = np.random.default_rng(seed), [f"b{index}" for index in range(9)]
    reads = {name: random.choice([*names, "u"], random.integers(1, 4), replace=False).tolist() for name in names}
    blocks = {name: sdt.Transfer(input=" + ".join(read), value=[1 / (sdt.s + 9)]) for name, read in reads.items()}
    scene = Scene(sdt.Model(blocks, inputs={"u": 1}))
    drawn = {(wire.source.box.name, pin.box.name) for wire in scene.wires for pin in wire.targets}
    assert drawn == {(source, name) for name, read in reads.items() for source in read}
    layout = Layout(scene)
    for column in layout.columns:
        spans = sorted((cell.top, cell.top + cell.rows) for cell in column)
        assert all(above[1] < below[0] for above, below in itertools.pairwise(spans))
    for first, second in (pair for runs in layout.gaps for pair in itertools.permutations(runs, 2)):
        if first.track <= second.track:
            assert set(first.rows(True)) & set(second.rows(False)) <= second.dodges


def test_placements_follow_a_dcm_and_a_mode_conserves_momentum():
    hub = sdt.RigidBody(mass=30, inertia=[5, 6, 7], ports={"side": [1, 2, 0]})
    mode = sdt.Mode(frequency=5, damping=0, participation=[0, 0, 1.2, 0, -2, 0])
    panel = sdt.FlexibleAppendage(mass=3, inertia=[1, 2, 3], center_of_mass=[1.5, 0, 0], modes=[mode])
    turn = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    model = sdt.Model({"hub": hub, "mount": sdt.Dcm(matrix=turn), "panel": panel}, [["hub.side", "mount", "panel"]])
    placed = model.placements(mode=1)
    assert placed["panel"].body.position == pytest.approx([1, 3.5, 0])
    assert placed["panel"].body.axes == pytest.approx(np.array(turn))
    assert placed["hub"].ports["side"].motion == pytest.approx(placed["panel"].ports["origin"].motion)
    momentum = 0
    for block in placed["hub"], placed["panel"]:
        body, linear = block.body, block.mass * block.body.motion[:3]
        spin = body.axes @ block.inertia @ body.axes.T @ body.motion[3:]
        momentum += np.r_[linear, spin + np.cross(body.position, linear)]
    assert np.abs(momentum).max() < 1e-9 * np.abs(placed["panel"].body.motion).max()
    with pytest.raises(sdt.ModelError, match="no mode 2"):
        model.placements(mode=2)


def test_the_draw_command(tmp_path, command):
    assert command("draw", "starter", "--out", tmp_path / "a.svg")[0] == 0
    assert ">flexible_appendage<" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert command("draw", "starter", "--mode", 1, "--out", tmp_path / "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    for options in (["--out", tmp_path / "b.png"], ["--inside", "hub", "--out", tmp_path / "b.svg"]):
        assert command("draw", "starter", *options)[0] == 2
    assert not list(tmp_path.glob("b.*"))


def test_singular_values_reach_the_worst_case_and_stay_under_the_bound(axes):
    bounds = sdt.worst_case_gain(LOOP)
    assert sdt.plot_singular_values(LOOP, bounds, limit=99, axes=axes) is axes
    drawn = lines(axes)
    assert drawn["worst found"][:, 1].max() == pytest.approx(bounds.lower)
    assert drawn["nominal"][:, 1].max() == pytest.approx(sdt.hinf_norm(LOOP).upper, rel=1e-3)
    assert drawn.pop("limit")[0, 1] == 99
    assert max(points[:, 1].max() for points in drawn.values()) == drawn["proven bound"][0, 1] == bounds.upper


def test_the_worst_loop_touches_the_disk_in_the_nichols_chart(axes):
    sdt.plot_nichols(LOOP, sdt.loop_margins(LOOP, kinds="disk"), samples=2, axes=axes)
    gaps = np.linalg.norm(lines(axes)["worst found"][:, None] - axes.patches[0].get_xy(), axis=2)
    assert gaps.min() < 1.5


def test_poles_curves_and_sensitivities(axes):
    poles = lines(sdt.plot_poles(LOOP, samples=3, axes=axes))["nominal"]
    assert sorted(map(tuple, poles)) == [pytest.approx(pole) for pole in [(-100, 0), (-0.1, np.sqrt(9.99))]]
    system = sdt.tf([2 + sdt.cos(sdt.Parameter("angle", 0, range=(-np.pi, np.pi)))], [1, 1])
    curve = sdt.gain_sweep(system, "angle", [0, np.pi / 2])
    drawn = lines(sdt.plot_curve(curve, degrees=True, axes=Figure().add_subplot()))
    assert drawn["reached"] == pytest.approx(np.array([[0, 3], [90, 2]]))
    found = sdt.sensitivity(LOOP)
    assert sdt.plot_sensitivity(found, axes=Figure().add_subplot()).patches[0].get_width() == found.estimates["k"]


def test_models_and_results_show_themselves_in_a_notebook(tmp_path):
    blocks = {"lag": sdt.Transfer(input="u", value=STIFFNESS / (sdt.s + 20))}
    requirements = {"<i>": sdt.Requirement(norm="hinf", inputs="u", outputs="lag", limit=1)}
    model = sdt.Model(blocks, inputs={"u": 1}, requirements=requirements, name="<b>")
    result = sdt.verify(model)
    assert "<svg" in model._repr_html_()
    assert "<b><b>" not in model._repr_html_()
    assert '<td>&lt;i&gt;</td><td class="met">' in result._repr_html_()
    assert result.requirements["<i>"]._repr_html_().startswith("<pre>met: from 0.7")
    sdt.save_report(tmp_path / "report.html", model, result)
    assert model.digest in (tmp_path / "report.html").read_text(encoding="utf-8")
    other = {"lag": sdt.Transfer(input="u", value=STIFFNESS / (sdt.s + 2))}
    with pytest.raises(sdt.ModelError, match="another model"):
        sdt.save_report(tmp_path / "other.html", sdt.Model(other, inputs={"u": 1}, requirements=requirements), result)
