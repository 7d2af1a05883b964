"""The counterparts of Table 1 and Figures 4 and 5 of the DEMETER paper, and its symmetric uncertainty of the inertia.

It takes several minutes. The exit status is 1 if a finding does not hold.
"""

import math
from dataclasses import dataclass

import control
import numpy as np
from paper_study import Study, figure
from scipy.linalg import sqrtm

import sdtlib as sdt
from sdtlib.analysis.lyapunov.bounds import impulse_peak
from sdtlib.examples.demeter import INERTIA, root_set

REGION = sdt.LmiRegion(decay=1e-4, fastest_decay=10)
CRITERIA = [
    sdt.Criterion("impulse_to_peak", "initial", "momentum", weight=100),
    sdt.Criterion("hinf", "disturbance", "attitude"),
]
METHODS = {
    "scalings": {},
    "vertices": {"multipliers": "vertices"},
    "scenario": {"method": "scenario"},
    "sequential": {"method": "sequential"},
}
# The axes, the booms, their modes, the method, and the paper's bounds from its design. It has no sequential row.
TABLE_1 = {
    ("1", "1", "separate", "scenario"): "22.3; 2.9",
    ("1", "1", "separate", "scalings"): "22.3; 4.7",
    ("1", "1", "separate", "sequential"): "",
    ("1", "1,2", "separate", "scenario"): "no gain",
    ("1", "1,2", "separate", "scalings"): "no gain",
    ("1", "1,2,3,4", "shared", "scenario"): "22.5; 3",
    ("1", "1,2,3,4", "shared", "scalings"): "22.5; 3",
    ("1,2", "1,2,3,4", "shared", "scenario"): "no gain",
    ("1,2", "1,2,3,4", "shared", "scalings"): "no gain",
    ("1,2", "1,2", "shared", "scenario"): "22.4; 2.8",
    ("1,2", "1,2", "shared", "scalings"): "22.7; 5",
    ("1,2", "1,2", "shared", "vertices"): "22.6; 4.24",
    ("1,2,3", "1,2", "shared", "scenario"): "22.5; 3.3",
    ("1,2,3", "1,2", "shared", "scalings"): "22.7; 8.1, by vertices",
}
SAMPLES = sdt.sample_count(0.1, 1 - 1e-6, "worst_case")
"""As many as the paper's probabilistic analysis takes."""
HEADINGS = ["Design bounds", "Analysis bounds", "Worst sample", "Failed samples"]
MOMENTUM_LIMIT = 0.12
"""The momentum at which the paper's wheels saturate, in N m s."""


def draw_cases(system, count):
    """Return random cases. Parameters are uniform, and a symmetric matrix is on the boundary of its set."""
    random = np.random.default_rng(1)
    return [
        {name: random.uniform(*parameter.range) for name, parameter in system.parameters.items()}
        | {name: matrix.on_boundary(random) for name, matrix in system.dynamics.items()}
        for _ in range(count)
    ]


@dataclass(frozen=True)
class Row:
    """A design, the bounds from the analysis of its loop, and both norms and the poles of each fresh sample."""

    design: sdt.StateFeedback
    analysis: list[float]
    norms: np.ndarray
    poles: np.ndarray

    @property
    def cost(self):
        return sum(each.weight * bound for each, bound in zip(CRITERIA, self.design.bounds, strict=True))

    @property
    def failed(self):
        return (self.norms > self.design.bounds).any(axis=1) | [not REGION.contains(each) for each in self.poles]

    @property
    def is_sound(self):
        level = self.design.validation.upper if self.design.validation else 0
        return self.failed.mean() <= level and (self.norms <= self.analysis).all()

    def cells(self):
        pairs = self.design.bounds, self.analysis, self.norms.max(axis=0)
        return [*("; ".join(f"{value:.3g}" for value in pair) for pair in pairs), self.failed.sum()]


def design_row(axes, booms, modes, method, inertia="entries"):
    """Return a design with its analysis, or None if no gain is found. The samples use no Lyapunov function."""
    axes, booms = ([int(number) for number in text.split(",")] for text in (axes, booms))
    plant = sdt.demeter(axes, booms, modes=modes, inertia=inertia)
    try:
        design = sdt.state_feedback(
            plant, CRITERIA, controls="command", measured=slice(None), region=REGION, time_limit=1e4, **METHODS[method]
        )
    except sdt.NoGainError:
        return None
    momentum, pointing = (design.closed_loop[each.outputs, each.inputs] for each in CRITERIA)
    lyapunov = "parameter_dependent" if len(axes) < 3 else "common"
    analysis = [
        sdt.lyapunov_bound(system, each.norm, lyapunov=lyapunov).upper
        for system, each in zip((momentum, pointing), CRITERIA, strict=True)
    ]
    cases = [(momentum.at(**case), pointing.at(**case)) for case in draw_cases(plant, SAMPLES)]
    norms = np.array([[impulse_peak(first), sdt.hinf_norm(second).lower] for first, second in cases])
    return Row(design, analysis, norms, np.array([first.poles() for first, _ in cases]))


def refuses_vertices():
    try:
        design_row("1,2,3", "1,2", "shared", "vertices")
    except sdt.InvalidValueError as error:
        return "too many for vertices" in str(error) or "too large" in str(error)
    return False


def report_table_1(study):
    rows, lines = {key: design_row(*key) for key in TABLE_1}, []
    for key, row in rows.items():
        checked = row and row.design.validation
        level = f"{100 * checked.upper:.1f} %" if checked else "proven"
        lines.append([*key, *([*row.cells(), level] if row else ["no gain", "", "", "", ""]), TABLE_1[key]])
    headings = ["Axes", "Booms", "Modes", "Design", *HEADINGS, "Stated level", "The paper's design bounds"]
    study.table("Table 1", headings, lines)

    found = {key: row for key, row in rows.items() if row}
    study.finding(
        "Two booms with separate modes admit no gain, by either approach",
        "The same. The paper also finds none for two axes with four booms, where the stand-in coupling admits one.",
        {key[:3] for key in rows.keys() - found.keys()} == {("1", "1,2", "separate")} and len(found) == len(rows) - 2,
    )
    savings = [1 - row.cost / found[*key[:3], "scalings"].cost for key, row in found.items() if key[3] == "scenario"]
    study.finding(
        "Sampling mostly gives lower design bounds",
        f"It lowers the weighted sum of the bounds in every variant, by {100 * min(savings):.0f} to "
        f"{100 * max(savings):.0f} %, and most on three axes",
        min(savings) > 0 and max(savings) == savings[-1],
    )
    sampled, vertices, scalings = (found["1,2", "1,2", "shared", m].cost for m in ("scenario", "vertices", "scalings"))
    study.finding(
        "Vertices are less conservative than scalings",
        f"On two axes they are, by {100 * (1 - vertices / scalings):.1f} %",
        sampled < vertices < scalings,
    )
    study.finding(
        "Analysis gives lower bounds than design, and samples lower values still",
        "The same for every proven design, and no sample breaks a proven bound. The bounds of a sampled design do not "
        "cover every case, so its analysis may be above them.",
        all(row.is_sound for row in found.values())
        and all(np.less(row.analysis, row.design.bounds).all() for row in found.values() if not row.design.validation),
    )
    study.finding(
        "The proven design on three axes uses vertices",
        "`state_feedback` refuses them as too large, so that row uses scalings",
        refuses_vertices(),
    )
    fastest = max(np.abs(row.poles).max() for row in found.values())
    study.finding(
        "Its region bounds only the real parts of the poles",
        f"So some designs have very fast poles, up to {round(fastest, -4):,.0f} rad/s",
        fastest > 1e4,
    )
    return found


def report_inertia(study, by_entries):
    """Compare the three forms of the inertia on three axes, and see what the set of section 2.4 holds."""
    rows = {"entries": by_entries}
    rows |= {kind: design_row("1,2,3", "1,2", "shared", "scalings", kind) for kind in ("quadratic", "symmetric")}
    study.table("Inertia", ["`inertia=`", *HEADINGS], [[f'`"{kind}"`', *row.cells()] for kind, row in rows.items()])

    center, matrix = root_set([1, 2, 3])[0], sdt.demeter(inertia="quadratic").dynamics["root"]
    random, reach = np.random.default_rng(0), np.where(np.eye(3), 0.3 * INERTIA, 3)
    # Half of the entries are drawn at the ends of their intervals, where the set is most likely to miss an inertia.
    changes = np.triu(random.uniform(-2, 2, (2000, 3, 3)).clip(-1, 1)) * reach
    held = max(matrix.reach(sqrtm(INERTIA + each + np.triu(each, 1).T) - center) for each in changes)
    roots = center + np.array([matrix.on_boundary(random) for _ in range(2000)])
    moments = np.abs((roots @ roots / INERTIA).diagonal(axis1=1, axis2=2) - 1).max()
    study.finding(
        "The set of section 2.4 holds the roots of the 64 corner inertias",
        f"It also holds {len(changes):,} random ones, and much else: moments of inertia that are {100 * moments:.0f} % "
        "from nominal, where 30 % is stated. Its design bounds are the highest of the three forms.",
        held <= 1
        and max(rows, key=lambda kind: rows[kind].cost) == "quadratic"
        and all(r.is_sound for r in rows.values()),
    )


def draw_responses(study, row):
    """Make Figures 4 and 5: the responses of 100 random loops to the initial attitude and rate."""
    loop, times = row.design.closed_loop[["momentum", "rate", "attitude"], "initial"], np.linspace(0, 500, 1001)
    responses = np.array([control.impulse_response(loop.at(**case), times).y[:, 0] for case in draw_cases(loop, 100)])
    momentum, rate, attitude = responses.transpose(1, 2, 0)
    style = {"color": "C0", "linewidth": 0.5, "alpha": 0.4}
    made, axes = figure(1, 1)
    axes.plot(times, momentum, **style)
    axes.hlines([-MOMENTUM_LIMIT, MOMENTUM_LIMIT], times[0], times[-1], "black", "dashed", label="the wheel saturates")
    axes.set(xlabel="time (s)", ylabel="momentum (N m s)")
    axes.legend(loc="lower right")
    study.figure("4", made)
    made, column = figure(2, 1, sharex=True)
    for axes, values, label in zip(column, (rate, attitude), ("rate (deg/s)", "attitude (deg)"), strict=True):
        axes.plot(times, np.degrees(values), **style)
        axes.set(ylabel=label)
    column[-1].set(xlabel="time (s)")
    study.figure("5", made)
    peak = np.abs(momentum).max()
    study.finding(
        "With the second row's gain, the momentum peaks at 0.16 N m s in samples, and is proven below 0.41",
        f"It peaks at {peak:.2f} in Figure 4, and is proven below {row.analysis[0]:.2f}. In both, that is more than "
        f"the wheel's {MOMENTUM_LIMIT}.",
        MOMENTUM_LIMIT < peak <= row.analysis[0] and math.isclose(attitude[0, 0], math.radians(15)),
    )


def main():
    study = Study("demeter", __doc__)
    rows = report_table_1(study)
    report_inertia(study, rows["1,2,3", "1,2", "shared", "scalings"])
    draw_responses(study, rows["1", "1", "separate", "scalings"])
    return study.finish()


if __name__ == "__main__":
    raise SystemExit(main())
