"""Make the tables and the figures of the tutorial paper, arXiv:2303.15872, for docs/cases/flexible-satellite.md.

As in the paper, the delay is its Padé approximation, except in the tuning's proof, which takes the true delay.
"""

import warnings
from pathlib import Path

import numpy as np
from paper_study import Study, figure

import sdtlib as sdt

PUBLISHED = Path(__file__).parent.parent / "models" / "values" / "published_gains.yaml"
GRID = np.radians(np.arange(-175, 181, 5))
FINE_GRID = 4 * np.arctan(np.linspace(-1, 1, 1001))
TOLERANCE = 1e-3
"""The gap between the bounds at each angle. The limits are broken by less than the usual 1 %."""
PRINTED_INITIAL = [429.7183, 804.2055, 14.9615, 143.2394, 463.8107, 8.6473, 57.2958, 113.6789, 14.1124]
GAINS = [f"{gain}_{axis}" for axis in "xyz" for gain in ("Kp", "Kv", "wc")]
PARAMETERS = ["theta", "hub_mass", "Jxx", "Jyy", "Jzz", "w1", "w2", "w3"]
PRINTED_CASES = {
    "wcgain": (1.5003, 11.7146, [np.radians(-15), 814.99, 60, 32.82, 64, 6.720, 15.877, 42.480]),
    "SMAC": (1.5004, 11.7211, [np.radians(-15), 800, 60, 32, 67.22, 6.720, 22.383, 42.480]),
}
"""Table 4: the peak, its frequency, and the values of `PARAMETERS`."""


def between(bounds, digits=6):
    """Return the text of two bounds, rounded outwards."""
    scale = 10**digits
    return f"{np.floor(bounds.lower * scale) / scale:.{digits}f} to {np.ceil(bounds.upper * scale) / scale:.{digits}f}"


def singular_values(study, name, system, bounds=None, limit=None, **window):
    made, axes = figure(1, 1)
    sdt.plot_singular_values(system, bounds, limit=limit, samples=40, axes=axes).set(**window)
    study.figure(name, made)


def modelling(study, model):
    """Section 2: the repetitions in Δ, and Figure 3."""
    plant = model.structure("hub.B.torque", "hub.B.angular_acceleration")
    printed = {"hub_mass": 3, "Jxx": 1, "Jyy": 1, "Jzz": 1, "w1": 4, "w2": 4, "w3": 4, "theta": 32}
    rows = [["The paper", *printed.values()], ["sdtlib", *(plant.repetitions[name] for name in printed)]]
    study.table("Repetitions", ["", *(f"`{name}`" for name in printed)], rows)
    singular_values(study, "3", plant, xlim=(1, 100))


def synthesis(study, model, published):
    """Section 3: Figure 6, and Tables 2 and 3."""
    inertia = model.mass_properties().inertia_about([0.35, 1.5, 0.5])
    rigid = sdt.pd_gains(inertia, disturbance=[0.03, 0.01, 0.02], pointing=np.radians([0.004, 0.004, 0.02]))
    initial = np.column_stack([rigid.proportional, rigid.derivative, rigid.cutoff]).ravel()
    study.finding(
        "Equations 12 to 15 give the initial gains of Table 3",
        "They do, to all printed digits",
        np.allclose(initial, PRINTED_INITIAL, rtol=0, atol=5e-5),
    )
    sensitivity = model.requirement_system("margin").substitute(**dict(zip(GAINS, initial, strict=True)))
    worst = sdt.worst_case_gain(sensitivity)
    singular_values(study, "6", sensitivity, worst, 1.5, xlim=(0.3, 100), ylim=(0.5, 2))
    study.finding(
        "The initial gains break the margin in some cases (Figure 6)",
        f"The worst peak is {between(worst, 4)}, at {worst.frequency:.2f} rad/s",
        worst.lower > 1.5,
    )

    tuned = sdt.run(model)
    columns = zip(GAINS, PRINTED_INITIAL, initial, strict=True)
    study.table(
        "Table 3",
        ["Gain", "Initial, paper", "Initial, sdtlib", "Tuned, paper", "Tuned, sdtlib"],
        [[f"`{name}`", *(f"{x:.4f}" for x in (*both, published[name], tuned.values[name]))] for name, *both in columns],
    )
    study.finding(
        "Tuning finds gains that meet both limits in the cases that it searched",
        "Tuning finds gains that are proven to meet them in all cases",
        tuned.met,
    )
    return sensitivity, tuned


def analysis(study, systems, tuned):
    """Table 2 with bounds for all angles, and Figures 8 and 11."""
    worst = {name: sdt.worst_case_gain(systems[name], tolerance=0.01) for name in ("pointing", "margin")}
    worst["noise"] = sdt.worst_case_h2(systems["noise"])
    printed = {"pointing": ("1", "0.9999"), "margin": ("1.5", "0.9999 of the limit"), "noise": ("none", "0.1223")}
    study.table(
        "Table 2",
        ["Requirement", "Limit", "The paper's estimate", "Its gains, in sdtlib", "Our gains"],
        [[name, *printed[name], between(worst[name]), between(tuned.requirements[name])] for name in printed],
    )
    singular_values(study, "8", systems["pointing"], worst["pointing"], 1, xlim=(0.05, 30), ylim=(1e-3, 2))
    singular_values(study, "11", systems["margin"], worst["margin"], 1.5, xlim=(0.3, 100), ylim=(0.5, 2))
    pointing, angle = worst["pointing"], np.degrees(worst["pointing"].worst["theta"])
    study.finding(
        "For all angles, the pointing is from 0.9999 to 1.2092, and no case is found that breaks its limit",
        f"It is {between(pointing)}. The limit is broken by a hair, at an angle of {angle:.0f}°",
        1 < pointing.lower < 1.0001 and pointing.upper < 1.2092,
    )
    study.finding(
        "No tool bounds the margin for all angles, or the noise at all",
        "Both are bounded, in Table 2",
        np.isfinite([worst["margin"].upper, worst["noise"].upper]).all(),
    )
    return worst["margin"]


def sweeps(study, systems):
    """Figures 7, 9 and 10. Return the bounds on the margin at each angle of the grid."""
    curves = {
        name: sdt.gain_sweep(systems[name], "theta", GRID, tolerance=TOLERANCE) for name in ("pointing", "margin")
    }
    for number, name, limit in (("7", "pointing", 1), ("9", "margin", 1.5)):
        made, axes = figure(1, 1)
        sdt.plot_curve(curves[name], f"worst peak: {name}", degrees=True, limit=limit, axes=axes)
        axes.set_ylim(limit * (1 - TOLERANCE), limit * (1 + 2 * TOLERANCE))
        study.figure(number, made)
    pointing, margin = curves.values()
    study.finding(
        "The bounds on the pointing hardly depend on the angle (Figure 7)",
        f"The lower one changes by {np.ptp(pointing.lower):.0e} over the turn",
        np.ptp(pointing.lower) < 1e-3,
    )

    # Any case gives a lower bound. At each fine angle, the case is the worst one of the nearest angle of the grid.
    cases = [margin.worst[np.argmax(np.cos(GRID - angle))] | {"theta": angle} for angle in FINE_GRID]
    fine = np.array([sdt.hinf_norm(systems["margin"].at(**case)).lower for case in cases])
    made, axes = figure(1, 1)
    axes.plot(np.degrees(FINE_GRID), fine, color="#0b5cad", linewidth=1, label="1001 angles")
    axes.plot(np.degrees(GRID), margin.lower, ".", color="#b3201b", label="72 angles")
    axes.axhline(1.5, color="0.1", linewidth=1, linestyle="--", label="limit")
    axes.set(xlabel="theta (deg)", ylabel="worst peak found: margin")
    axes.ticklabel_format(useOffset=False)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    study.figure("10", made)
    study.finding(
        "A grid of 1001 angles confirms that of 72 (Figure 10)",
        f"Their largest peaks are {fine.max():.6f} and {margin.lower.max():.6f}",
        abs(fine.max() - margin.lower.max()) < 1e-4,
    )
    return margin


def worst_cases(study, sensitivity, on_grid, overall):
    """Table 4."""

    def row(title, printed, case):
        peak = sdt.hinf_norm(sensitivity.at(**case), tolerance=1e-7)
        values = [np.degrees(case["theta"]), *(case[name] for name in PARAMETERS[1:])]
        return [title, printed, f"{peak.lower:.5f}", f"{peak.frequency:.3f}", *(f"{value:.5g}" for value in values)]

    rows = [
        row(f"The paper, {tool}", f"{peak} at {frequency}", dict(zip(PARAMETERS, values, strict=True)))
        for tool, (peak, frequency, values) in PRINTED_CASES.items()
    ]
    best = int(np.argmax(on_grid.lower * (np.abs(GRID) <= np.pi / 2)))  # Half a turn further, the peaks repeat.
    rows.append(row("sdtlib, 72 angles", "", on_grid.worst[best] | {"theta": GRID[best]}))
    rows.append(row("sdtlib, all angles", "", overall.worst))
    headings = ["Case", "Printed peak", "Peak here", "At (rad/s)", "`theta` (deg)", *(f"`{n}`" for n in PARAMETERS[1:])]
    study.table("Table 4", headings, rows)
    lightest = all(np.isclose(overall.worst[name], sensitivity.parameters[name].range[0]) for name in PARAMETERS[1:5])
    study.finding(
        "The tuned gains break the margin slightly, with the hub near its least inertia (Table 4)",
        "They do, in the paper's two cases, and most with the hub at its least mass and inertia",
        lightest and all(1.5 < float(each[2]) <= overall.lower + 1e-5 for each in rows),
    )


def nichols(study, model, published):
    """Figure 12."""
    made, axes = figure(1, 3, sharey=True)
    made.set_size_inches(11, 4.2)
    for index, each in enumerate(axes):
        loop = sdt.open_loop(model, f"torque[{index}]", published)
        sdt.plot_nichols(loop, limits={"modulus": 1 / 1.5}, axes=each).set_title("xyz"[index])
        if index < 2:
            each.get_legend().remove()
    study.figure("12", made)


def probabilities(study, initial, published):
    """The probability that the sensitivity of one loop is above 1.5, from the end of section 4.2."""
    questions = [
        ("Tuned", published, (0, 12), [(0, 0.025)] * 3),
        ("Tuned", published, (11, 12), [(0, 0.005)] * 3),
        ("Initial", initial, (11, 12), [(0, 0.005), (0.005, 0.037), (0, 0.005)]),
    ]
    rows, inside = [], []
    for gains, system, band, brackets in questions:
        for index, (low, high) in enumerate(brackets):
            found = sdt.violation_probability(system[index, index], 1.5, band, tolerance=0.005)
            inside.append(low <= found.lower and found.upper <= high)
            here = f"{np.floor(1e4 * found.lower) / 100:g} to {np.ceil(1e4 * found.upper) / 100:g}"
            printed = f"{100 * low:g} to {100 * high:g}"
            rows.append([gains, "{} to {}".format(*band), "xyz"[index], printed, here if found.upper else "0"])
    study.table("Probabilities", ["The paper's gains", "Band (rad/s)", "Loop", "The paper (%)", "sdtlib (%)"], rows)
    study.finding(
        "It brackets the probability that a loop breaks the margin",
        "Each proven bracket lies inside the paper's",
        all(inside),
    )


def main():
    study = Study("flexible-satellite", __doc__)
    # One corner of the published ranges is an inertia that no real body has. The proofs cover it all the same.
    warnings.filterwarnings("ignore", ".*triangle inequality")
    model = sdt.load("flexible_satellite")
    published = sdt.load_values(model, PUBLISHED)
    systems = {name: model.requirement_system(name).substitute(**published) for name in model.requirements}
    modelling(study, model)
    initial, tuned = synthesis(study, model, published)
    overall = analysis(study, systems, tuned)
    worst_cases(study, systems["margin"], sweeps(study, systems), overall)
    nichols(study, model, published)
    probabilities(study, initial, systems["margin"])
    return study.finish()


if __name__ == "__main__":
    raise SystemExit(main())
