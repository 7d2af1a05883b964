"""The counterparts of Figures 2 to 4 of the KOMPSAT paper: LQG, and its parameter-robust and risk-sensitive forms.

As in the paper, the plant's A matrix is multiplied by 1 + epsilon. The exit status is 1 if a finding does not hold.
"""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
from paper_study import Study, figure

import sdtlib as sdt

EPSILONS = np.linspace(-0.9, 5.9, 69).round(1)
TABULATED = (-0.9, 0, 2, 4.1, 5.9)
Q, R, W, V = 10, 1e-3, 1e-2, 1e-3
"""The paper's costs of the states and the controls, and its intensities of the torques and the sensors' noise."""
BEARING_NOISE = 1e-8
"""A stand-in. With no noise on the wheels' own torque, nothing drives their momenta, and no Kalman filter is stable."""
RISK = 100
SPLITS = {"N = I": "states", "N = A": "rates"}
"""Two ways to write the perturbation εA as M ε N, and the plant's output that is N x. The paper states the first."""


def weighted_plant(**inertias):
    """Return the plant with the paper's Q, R, W and V. Its outputs `states` and `rates` are x and the nominal A x."""
    inputs, outputs = ["disturbance", "bearing_noise", "thrusters", "motors"], ["hub.attitude", "hub.angular_rate"]
    free = sdt.load("kompsat").system(inputs, [*outputs, "speeds"]).at(stiffness=0, damping=0, unloading=0, **inertias)
    a, b, one = free.C @ free.A @ np.linalg.inv(free.C), free.C @ free.B, np.eye(10)
    noises = np.hstack([W**0.5 * b[:, :3], BEARING_NOISE**0.5 * b[:, 3:7], 0 * one])
    d = np.zeros((47, 24))
    d[10:17, 17:], d[37:, 7:17] = R**0.5 * np.eye(7), V**0.5 * one

    def labels(**sizes):
        return [f"{name}[{index}]" for name, size in sizes.items() for index in range(size)]

    return sdt.ss(
        a * (1 + sdt.Parameter("epsilon", 0, range=(EPSILONS[0], EPSILONS[-1]))),
        np.hstack([noises, b[:, 7:]]),
        np.vstack([Q**0.5 * one, np.zeros((7, 10)), one, a, one]),
        d,
        inputs=labels(disturbance=3, bearing_noise=4, sensor_noise=10, control=7),
        outputs=labels(error=10, effort=7, states=10, rates=10, measured=10),
    )


@dataclass(frozen=True)
class MeanSquares:
    """At each epsilon: the sums over the states and over the controls, and a row for roll, pitch and yaw."""

    states: np.ndarray
    controls: np.ndarray
    angles: np.ndarray


def mean_squares(plant, risk, weights, epsilons):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "with this controller, the exponential cost", sdt.ModelWarning)
        design = sdt.lqg_synthesis(plant, 10, 7, risk=risk, error_weights=dict.fromkeys(SPLITS.values(), 0) | weights)
    loop = sdt.lft(plant, design.controller)[["states", "effort"], :]
    variances = np.array([np.diag(sdt.covariance(loop, epsilon=epsilon)) for epsilon in epsilons]).T
    return MeanSquares(variances[:10].sum(axis=0), variances[10:].sum(axis=0) / R, variances[:3])


def compare(plant, split, weight, epsilons=EPSILONS):
    """Return the mean squares of the four designs, where `weight` is the paper's rho_a squared."""
    robust = {SPLITS[split]: weight}
    designs = {"LQG": (0, {}), "PRLQG": (0, robust), "RS": (RISK, {}), "PRRS": (RISK, robust)}
    return {name: mean_squares(plant, *settings, epsilons) for name, settings in designs.items()}


def where(holds):
    """Describe the values of epsilon at which something holds."""
    if holds.all() or not holds.any():
        return "at every ε" if holds.any() else "at no ε"
    runs = [
        [e for e, _ in run]
        for kept, run in itertools.groupby(zip(EPSILONS, holds, strict=True), lambda p: p[1])
        if kept
    ]
    return " and ".join(
        f"for ε from {run[0]:g} to {run[-1]:g}" if run[1:] else f"only at ε = {run[0]:g}" for run in runs
    )


def is_extreme(designs, name, field, pick):
    """Return for each epsilon whether this design has the least or the most, in all rows of the field."""
    values = np.array([np.atleast_2d(getattr(each, field)) for each in designs.values()])
    return (pick(values, axis=0) == list(designs).index(name)).all(axis=0)


def draw(study, light, heavy):
    def curves(axes, designs, values, title):
        for (name, each), style in zip(designs.items(), ["-", "--", "-.", ":"], strict=True):
            axes.semilogy(EPSILONS, values(each), style, label=name)
        axes.set(title=title, xlabel="ε")

    for name, results, field, label in [
        ("2", light, "states", "mean square of the states"),
        ("3", heavy, "controls", "mean square of the controls (N² m²)"),
    ]:
        made, row = figure(1, 2, sharey=True)
        for axes, (split, designs) in zip(row, results.items(), strict=True):
            curves(axes, designs, lambda each, field=field: getattr(each, field), split)
        row[0].set(ylabel=label)
        row[0].legend()
        study.figure(name, made)
    made, rows = figure(2, 3, sharey=True)
    for row, (split, designs) in zip(rows, light.items(), strict=True):
        for index, angle in enumerate(["roll", "pitch", "yaw"]):
            curves(row[index], designs, lambda each, index=index: each.angles[index], f"{angle}, {split}")
        row[0].set(ylabel="mean square (rad²)")
    rows[0, 0].legend()
    study.figure("4", made)


def tabulate(study, name, results, field, unit):
    chosen = np.isin(EPSILONS, TABULATED)
    rows = [
        [design, split if design.startswith("PR") else "", *(f"{v:#.4g}" for v in getattr(each, field)[chosen] / unit)]
        for index, (split, designs) in enumerate(results.items())
        for design, each in designs.items()
        if design.startswith("PR") or not index
    ]
    study.table(name, ["Design", "Split", *(f"ε = {epsilon}" for epsilon in TABULATED)], rows)


def report_findings(study, light, heavy):
    """Each of the paper's statements is measured for both splits. The last finding is what the page concludes."""

    def both(paper, results, measure, describe=where):
        found = [measure(results[split]) for split in SPLITS]
        rows.append([paper, *map(describe, found)])
        return found

    rows, at = [], EPSILONS == 4.1
    least = both("PRRS has the smallest states (Figure 2)", light, lambda d: is_extreme(d, "PRRS", "states", np.argmin))
    saving = both(
        "At ε = 4.1, they are 13.5 % below those of LQG",
        light,
        lambda d: 100 * (1 - d["PRRS"].states[at] / d["LQG"].states[at]).item(),
        "{:.1f} %".format,
    )
    rising = both(
        "Every design uses more control as ε grows (Figure 3)",
        heavy,
        lambda d: np.all([np.diff(each.controls, prepend=0) > 0 for each in d.values()], axis=0),
    )
    most = both("PRRS uses the most control", heavy, lambda d: is_extreme(d, "PRRS", "controls", np.argmax))
    thrifty = both("PRLQG uses the least control", heavy, lambda d: is_extreme(d, "PRLQG", "controls", np.argmin))
    ordered = both(
        "In each angle, PRRS is below RS, and RS below LQG (Figure 4)",
        light,
        lambda d: ((d["PRRS"].angles < d["RS"].angles) & (d["RS"].angles < d["LQG"].angles)).all(axis=0),
    )
    above = both(
        "PRLQG's angles are above LQG's, until ε is between 4 and 5",
        light,
        lambda d: (d["PRLQG"].angles > d["LQG"].angles).all(axis=0),
    )
    study.table("Ranking", ["The paper", *(f"Here, {split}" for split in SPLITS)], rows)
    study.finding(
        "It ranks PRRS against the others",
        "With N = I, as stated, all of these rankings hold at every ε",
        all(each[0].all() for each in (least, rising, most, ordered)),
    )
    study.finding(
        "It finds PRLQG gentler than LQG: less control, and larger angles at small ε",
        "With N = I neither holds at ε = 0. With N = A both do, and the saving at ε = 4.1 is nearer to the paper's.",
        [each[EPSILONS == 0].item() for each in (*thrifty, *above)] == [False, True] * 2
        and abs(saving[1] - 13.5) < abs(saving[0] - 13.5),
    )


def is_the_same_for_other_inertias():
    """Whether N = I raises the nominal effort and N = A lowers it, with the inertias halved or doubled."""
    names = {"roll_inertia": 290, "pitch_inertia": 330, "yaw_inertia": 210}
    for factors in itertools.product((0.5, 2), repeat=3):
        plant = weighted_plant(**{name: f * value for (name, value), f in zip(names.items(), factors, strict=True)})
        states, plain, rates = (mean_squares(plant, 0, w, [0]).controls for w in ({"states": 100}, {}, {"rates": 100}))
        if not rates < plain < states:
            return False
    return True


def main():
    study, plant = Study("kompsat", __doc__), weighted_plant()
    # The paper's rho_a squared is 10 in Figure 2 and 100 in Figure 3. It gives none for Figure 4.
    light, heavy = ({split: compare(plant, split, weight) for split in SPLITS} for weight in (10, 100))
    tabulate(study, "States", light, "states", 1e-3)
    tabulate(study, "Controls", heavy, "controls", 1)
    draw(study, light, heavy)
    report_findings(study, light, heavy)
    study.finding(
        "Its inertia is missing from our copy",
        "With each inertia halved or doubled, PRLQG still uses more control than LQG at ε = 0 with N = I, "
        "and less with N = A",
        is_the_same_for_other_inertias(),
    )
    return study.finish()


if __name__ == "__main__":
    raise SystemExit(main())
