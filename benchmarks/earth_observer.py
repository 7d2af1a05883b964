"""The counterparts of Table 3 and Figures 4, 9 and 10 of the LPV paper: a scheduled and a fixed attitude controller.

As in the paper, both come from the same weighting scheme and from a nominal model with only the lowest flexible modes,
and the LTI one is designed with the array at 0. Each gets the highest bandwidth of a ladder at which it keeps the
paper's margins on a grid of uncertain plants. The exit status is 1 if a finding does not hold.
"""

import itertools
import math
from dataclasses import dataclass

import control
import numpy as np
import scipy.signal
from paper_study import Study, figure

import sdtlib as sdt
from sdtlib.examples.earth_observer import PERIOD
from sdtlib.pointing.indices import Index

RATES = {"theta": 2 * math.pi / PERIOD}
LADDER = (0.2, 0.18, 0.16, 0.14, 0.125, 0.11, 0.1, 0.09, 0.08, 0.07, 0.062, 0.055, 0.05, 0.045, 0.04)
FREQUENCIES = np.geomspace(1e-3, 100, 600)
FIRST_FLEXIBLE = 0.8
"""In rad/s: below every flexible mode, and above every crossover."""
MARGINS = {"gain margin (dB)": 6, "phase margin (deg)": 30, "modulus margin": 0.5, "flexible peak (dB below 0)": 6}
"""The least that the paper allows of each."""
METRICS = {
    "APE": (Index("ape"), [300] * 3, "361 / 360 / 639", "50.7 / 49.6 / 41.9"),
    "RPE over 6074 s": (Index("rpe", 6074), [150] * 3, "334 / 333 / 589", "49.7 / 48.6 / 41.1"),
    "RPE over 1 s": (Index("rpe", 1), [150] * 3, "0.24 / 0.23 / 0.34", "0.13 / 0.11 / 0.09"),
    "PDE, 1.07 s windows 0.1 s apart": (
        Index("pde", 1.07, 0.1),
        [7, 3, math.inf],
        "0.08 / 0.08 / -",
        "0.04 / 0.04 / -",
    ),
    "PDE, instants 0.1 s apart": (Index("pde", 0, 0.1), [150] * 3, "0.08 / 0.08 / 0.12", "0.04 / 0.04 / 0.03"),
}
"""The paper's Table 3, in microradians: each index, its limits, and its values for the LTI and the LPV controller."""
TRACKER_NOISE = math.radians(1 / 3600)
"""A stand-in for the star tracker's white noise, in rad √s."""
SETTLING = 600
"""The seconds at the start of a simulation that are left out of its statistics."""
AXES = ("x", "y", "z")


def structure(axes, array_modes=None):
    """Return the plant from torque to attitude. With `array_modes`, all other flexible modes are left out."""
    model = sdt.load("earth_observer")
    blocks = {name: block for name, block in model.blocks.items() if name not in ("law", "control")}
    if array_modes:
        for name, count in {"array": array_modes, "antenna_1": 0, "antenna_2": 0}.items():
            blocks[name] = blocks[name].model_copy(update={"modes": blocks[name].modes[:count]})
    plant = sdt.Model(blocks, model.connections).system("hub.torque", "hub.attitude")
    return plant[axes, axes].minimal()


def nominal(plant):
    """Return the plant with the array's angle as its only parameter."""
    return plant.substitute(**{name: p.nominal for name, p in plant.parameters.items() if name != "theta"}).minimal()


def grid_of_cases(plant, angles=72, stride=6):
    """Return the nominal plant at all angles, and each corner of the other ranges at every `stride`-th, staggered."""
    turn = np.linspace(-math.pi, math.pi, angles, endpoint=False)
    ranges = {name: p.range for name, p in plant.parameters.items() if name != "theta"}
    corners = [dict(zip(ranges, corner, strict=True)) for corner in itertools.product(*ranges.values())]
    cases = [{"theta": angle} for angle in turn]
    return cases + [
        corner | {"theta": angle} for i, corner in enumerate(corners) for angle in turn[i % stride :: stride]
    ]


def weighted(plant, bandwidth):
    """The error allowed is the paper's, and the disturbance is 20 % of the torque, which suits the bandwidth."""
    torque = 300e-6 * 8000 * bandwidth**2 * 6
    return sdt.four_block_plant(
        plant,
        error=300e-6,
        control=torque,
        disturbance=0.2 * torque,
        bandwidth=bandwidth,
        actuator_bandwidth=25 * bandwidth,
        static_sensitivity=0.01,
    )


def frozen_pairs(plant, controller, cases):
    """Yield the plant and the controller of each case. The controller knows the angle, and nothing else."""
    laws = {
        angle: controller.at(**dict.fromkeys(controller.parameters, angle)) for angle in {c["theta"] for c in cases}
    }
    for case in cases:
        yield plant.at(**case), laws[case["theta"]]


def response(system, frequencies):
    poles, vectors = np.linalg.eig(system.A)
    modal = system.C @ vectors / (1j * frequencies[:, None, None] - poles)
    return modal @ np.linalg.solve(vectors, system.B) + system.D


def crossings(level, values):
    """Interpolate `values` where `level` changes sign."""
    at = np.flatnonzero(level[:-1] * level[1:] < 0)
    return values[at] + (values[at + 1] - values[at]) * level[at] / (level[at] - level[at + 1])


def margins(plant, law):
    """Return a row of `MARGINS` for each loop, opened at the torque with the others closed. All are 0 if unstable."""
    sensitivity = control.feedback(control.ss([], [], [], np.eye(plant.ninputs)), law * plant)
    if sensitivity.poles().real.max() >= 0:
        return np.zeros((plant.ninputs, len(MARGINS)))
    poles, rows = np.r_[sensitivity.poles(), plant.poles()], []
    near = poles[poles.imag > FIRST_FLEXIBLE].imag[:, None] * (1 + np.linspace(-0.02, 0.02, 41))
    frequencies = np.unique(np.r_[FREQUENCIES, near.ravel()])
    for own in response(sensitivity, frequencies).diagonal(axis1=1, axis2=2).T:
        loop = 1 / own - 1
        gains = -crossings(loop.imag, loop.real)
        gain = np.abs(20 * np.log10(gains[gains > 0])).min(initial=math.inf)
        phase = np.abs(np.angle(-crossings(np.abs(loop) - 1, loop), deg=True)).min(initial=180)
        peak = 20 * np.log10(np.abs(loop[frequencies > FIRST_FLEXIBLE]).max())
        rows.append([gain, phase, 1 / np.abs(own).max(), -peak])
    return np.array(rows)


@dataclass(frozen=True)
class Design:
    """`margins` are indexed by case, axis and kind. `obstacles` are those that the next higher bandwidth breaks."""

    bandwidth: float
    controller: sdt.UncertainSystem
    margins: np.ndarray
    obstacles: list[str]


def fastest_design(design_plant, plant, rates, cases, ladder=LADDER):
    """Return the design of the first bandwidth that keeps the margins in all cases."""
    obstacles = []
    for bandwidth in ladder:
        design = sdt.lpv_synthesis(weighted(design_plant, bandwidth), *plant.shape, rates, tolerance=0.05, prove=False)
        found = []
        for pair in frozen_pairs(plant, design.controller, cases):
            found.append(margins(*pair))
            if (is_broken := found[-1].min(axis=0) < list(MARGINS.values())).any():
                obstacles = list(itertools.compress(MARGINS, is_broken)) if found[-1].any() else ["stability"]
                break
        else:
            return Design(bandwidth, design.controller, np.array(found), obstacles)
    raise RuntimeError("no bandwidth of the ladder keeps the margins")


def disturbance_filter():
    """Return the paper's W_d: on each axis, a filter that is fitted to the spectrum of three orbits' torque."""
    times = np.arange(0, 3 * PERIOD, 2.0)
    torque = sum(sdt.earth_observer_torques(times).values())
    hertz, densities = scipy.signal.welch(torque, 0.5, nperseg=len(times) // 3, axis=0)
    return sdt.append(*(sdt.fit_spectrum(2 * math.pi * hertz, density, order=1) for density in densities.T))


def pointing(plant, design, shaping, cases):
    """Return the standard deviations in microradians, by case, axis and metric. The last is the tracker's APE."""
    found, shaping = [], shaping.at()
    for body, law in frozen_pairs(plant, design.controller, cases):
        disturbed, noisy = control.feedback(body, law) * shaping, control.feedback(body * law, np.eye(3))
        variances = [index.variances(*control.ssdata(disturbed)) for index, *_ in METRICS.values()]
        found.append(np.transpose([*variances, TRACKER_NOISE**2 * Index("ape").variances(*control.ssdata(noisy))]))
    return 1e6 * np.sqrt(found)


def proven_ape(plant, design, shaping, axis, angle):
    """Return a bound on the APE of one axis, in microradians, for all values of the uncertainties at one angle.

    It is infinite if the time runs out first.
    """
    law = design.controller.at(**dict.fromkeys(design.controller.parameters, angle))
    loop = 1e6 * sdt.feedback(plant.substitute(theta=angle), law) * shaping
    return sdt.worst_case_h2(loop[axis, :], tolerance=0.1, time_limit=120).upper


def orbit(plant, design):
    """Return the times and the nominal plant's attitude in microradians, over one orbit in which the array turns."""
    times = np.arange(0, PERIOD + 1)
    torque = sdt.TimeTable(times, sum(sdt.earth_observer_torques(times).values()))
    turning = {"theta": sdt.TimeTable([0, PERIOD / 2, PERIOD / 2, PERIOD], [0, math.pi, -math.pi, 0])}
    run = sdt.simulate(sdt.feedback(nominal(plant), design.controller), PERIOD, torque, values=turning, step=1)
    return run.times, 1e6 * run.values[:, run.columns()]


def triple(values, infinite="-"):
    return " / ".join(f"{value:.3g}" if value < math.inf else infinite for value in values)


def draw_torques(study):
    times, (made, row) = np.linspace(0, PERIOD, 721), figure(1, 3, sharey=True)
    for name, torque in sdt.earth_observer_torques(times).items():
        for axes, axis, values in zip(row, AXES, torque.T, strict=True):
            axes.plot(360 * times / PERIOD, 1e3 * values, label=name)
            axes.set(title=axis, xlabel="array angle (deg)", xticks=range(0, 361, 90))
    row[0].set(ylabel="torque (mN m)")
    row[1].legend(loc="upper center", ncols=2, fontsize="small")
    study.figure("4", made)


def report_margins(study, designs, certain):
    """Make Figure 9. `certain` holds the bandwidths that the nominal plant alone would allow."""
    made, row = figure(1, 4)
    for axes, (kind, (title, limit)) in zip(row, enumerate(MARGINS.items()), strict=True):
        for (name, design), shift, marker in zip(designs.items(), (-0.12, 0.12), "ox", strict=True):
            values = design.margins[:, :, kind]
            spread = np.abs([values.min(axis=0), values.max(axis=0)] - values.mean(axis=0))
            axes.errorbar(np.arange(3) + shift, values.mean(axis=0), spread, fmt=marker, capsize=3, label=name)
        axes.axhline(limit, color="black", linestyle="--", label="required")
        axes.set(title=title, xticks=range(3), xticklabels=AXES)
    made.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    study.figure("9", made)
    rows = [["Required", "", *(f"≥ {limit}" for limit in MARGINS.values()), ""]]
    for name, design in designs.items():
        least = (f"{value:.3g}" for value in design.margins.min(axis=(0, 1)))
        rows.append([name, design.bandwidth, *least, ", ".join(each.split(" (")[0] for each in design.obstacles)])
    headings = ["", "Bandwidth (rad/s)", *(title[0].upper() + title[1:] for title in MARGINS), "A step faster breaks"]
    study.table("Margins", headings, rows)
    study.finding(
        "Both designs keep the margins, and scheduling allows more bandwidth",
        f"The same, on {len(designs['LPV'].margins):,} plants: {designs['LPV'].bandwidth} against "
        f"{designs['LTI'].bandwidth} rad/s. With no uncertainty it would be {certain['LPV']} against {certain['LTI']}.",
        designs["LPV"].bandwidth > designs["LTI"].bandwidth,
    )
    study.finding(
        "The flexible peaks limit the LTI design",
        "They limit both designs",
        all("flexible peak (dB below 0)" in design.obstacles for design in designs.values()),
    )


def report_pointing(study, plant, designs, cases):
    """Make Table 3, and return each design's APE on the nominal plant, at its worst angle."""
    shaping = disturbance_filter()
    errors = {name: pointing(plant, design, shaping, cases) for name, design in designs.items()}
    worst = {name: each.max(axis=0).T for name, each in errors.items()}
    rows = [
        [name, triple(limits), *(triple(each[i]) for each in worst.values()), *published]
        for i, (name, (_, limits, *published)) in enumerate(METRICS.items())
    ]
    proven = {
        name: [
            proven_ape(plant, design, shaping, axis, cases[errors[name][:, axis, 0].argmax()]["theta"])
            for axis in range(3)
        ]
        for name, design in designs.items()
    }
    rows.append(["APE, proven at the worst angle", "", *(triple(each, "no proof") for each in proven.values()), "", ""])
    rows.append(
        ["APE from the tracker's noise", "", *(triple(each[-1]) for each in worst.values()), *["negligible"] * 2]
    )
    study.table("Pointing", ["x / y / z, in µrad", "Limit", *designs, "The paper's LTI", "The paper's LPV"], rows)

    ratios, limits = (worst["LTI"] / worst["LPV"])[:-1], [limits for _, limits, *_ in METRICS.values()]
    study.finding(
        "LPV points better in every metric. Its APE is 7 to 15 times smaller.",
        f"It does too. Its APE is {ratios[0].min():.1f} to {ratios[0].max():.1f} times smaller.",
        (ratios > 1).all() and all((worst[name][0] <= proven[name]).all() for name in designs),
    )
    study.finding(
        "The LTI design misses the limits on APE and on the long RPE",
        "Both designs meet all limits, since the stand-in torques are small for these bandwidths",
        all((each[:-1] < limits).all() for each in worst.values()),
    )
    study.finding(
        "The tracker's noise is negligible",
        "With these small torques, it is the larger source of the LPV design's APE",
        (worst["LPV"][-1] > worst["LPV"][0]).all(),
    )
    is_nominal = [len(case) == 1 for case in cases]
    return {name: each[is_nominal, :, 0].max(axis=0) for name, each in errors.items()}


def report_orbit(study, plant, designs, predicted):
    made, column = figure(3, 1, sharex=True)
    rows, peaks, ratios = [], {}, []
    for name, design in designs.items():
        times, attitude = orbit(plant, design)
        settled = attitude[times > SETTLING]
        peaks[name] = np.abs(settled).max(axis=0)
        ratios += list(settled.std(axis=0) / predicted[name])
        rows.append([name, triple(predicted[name]), triple(settled.std(axis=0)), triple(peaks[name])])
        for axes, axis, values in zip(column, AXES, attitude.T, strict=True):
            axes.plot(times / 60, values, label=name, linewidth=1)
            axes.set(ylabel=f"APE in {axis} (µrad)")
    shadow = times[~sdt.earth_observer_torques(times)["solar"].any(axis=1)] / 60
    for axes in column:
        axes.axvspan(shadow[0], shadow[-1], color="0.92", label="eclipse")
    column[0].set(title="The limit of 900 µrad (3 sigma) is off the scale")
    column[0].legend(ncols=3)
    column[-1].set(xlabel="time (min)")
    study.figure("10", made)
    study.table("Orbit", ["x / y / z, in µrad", "H2 norm", "Standard deviation simulated", "Peak simulated"], rows)
    study.finding(
        "A simulated orbit keeps the 3 sigma limit, and bears out the H2 norms",
        f"It keeps the limit. Its standard deviations are {min(ratios):.2f} to {max(ratios):.2f} times the H2 "
        "norms, which are thus pessimistic for this torque.",
        max(peaks["LTI"]) < 900 and (peaks["LPV"] < peaks["LTI"]).all() and max(ratios) < 1,
    )


def main():
    study, axes = Study("earth-observer", __doc__), [0, 1, 2]
    plant, design_plant = structure(axes), nominal(structure(axes, 2))
    cases = grid_of_cases(plant)
    kinds, turn = {"LTI": {}, "LPV": RATES}, [case for case in cases if len(case) == 1]
    designs = {name: fastest_design(design_plant, plant, rates, cases) for name, rates in kinds.items()}
    certain = {name: fastest_design(design_plant, plant, rates, turn).bandwidth for name, rates in kinds.items()}
    draw_torques(study)
    report_margins(study, designs, certain)
    report_orbit(study, plant, designs, report_pointing(study, plant, designs, cases))
    return study.finish()


if __name__ == "__main__":
    raise SystemExit(main())
