"""Polygons that hold the satellite's line of sight for all parameter values, at steady wheel speeds.

They are the counterparts of Figures 4.7 to 4.9 of V. Preda's thesis.
"""

import math
import sys

import numpy as np
from paper_study import Study, figure
from satellite_spin_up import HZ, SPEED, STATES, satellite

import sdtlib as sdt

PIXELS_PER_MAS = 20
SPEEDS = (14.44, 36.4)
"""The thesis's two, in Hz: near a mode of the isolator, and near one of the appendage."""
DIRECTIONS = 6
TOLERANCES, GROUP_TOLERANCE, NOISE_TOLERANCE = {"Passive": 0.15, "Active": 0.5}, 0.05, 2.0
"""The gaps at which proofs end. With all 73 parameters in the loop, closer ones take hundreds of splits."""
SAMPLES = 60
ACTUATOR = ("stiffness", "damping", "gain", "delay", "radial_tilt", "side_tilt")
GROUPS = {
    "Isolator": ("isolator_",),
    "Tangential actuators": tuple(f"{stem}_{index}" for stem in ACTUATOR for index in (1, 3, 5)),
    "Vertical actuators": tuple(f"{stem}_{index}" for stem in ACTUATOR for index in (2, 4, 6)),
}
"""The parameters of each group have names that start so."""


def excitation(model, hertz, active=1):
    """Return the transfer to the relative pointing error in pixels, and the imbalances' tone."""
    system, tones = sdt.wheel_excitation(model, "sight", {SPEED: hertz * HZ, "active": active}, scale=PIXELS_PER_MAS)
    return system if active else system.minimal(), tones


def only(system, stems):
    return system.substitute(**{name: p.nominal for name, p in system.parameters.items() if not name.startswith(stems)})


def motions(system, tones, polygon):
    """Return the motion of random corners of the ranges, then of the polygon's worst cases."""
    random = np.random.default_rng(0)
    corners = [{name: random.choice(p.range) for name, p in system.parameters.items()} for _ in range(SAMPLES)]
    labels = system.input_labels
    frozen = (sdt.tf(system.at(**case)).renamed(labels) for case in [*corners, *polygon.worst])
    return [sdt.jitter(each, tones, noise=[]) for each in frozen]


def holds(polygon, found):
    """Whether the polygon is finite, and has these motions inside it."""
    normals = np.column_stack([np.cos(polygon.angles), np.sin(polygon.angles)])
    reach = np.abs([each.phasors[0] @ normals.T for each in found])
    return np.isfinite(polygon.upper).all() and (reach <= polygon.upper).all()


def sides(polygon, step):
    """Return the polygon of every `step`-th direction."""
    return sdt.JitterPolygon(*(part[::step] for part in (polygon.angles, polygon.lower, polygon.upper, polygon.worst)))


def draw(axes, title, polygon, found, nominal, steps=(1,)):
    paths = np.array([each.ellipses()[0] for each in found])
    for chosen, colour, label in (paths[:SAMPLES], "0.7", "random corners"), (paths[SAMPLES:], "C0", "worst cases"):
        axes.plot(*chosen.T, colour, lw=0.6)[0].set_label(label)
    axes.plot(*nominal.ellipses()[0].T, "k", lw=1.2, label="nominal")
    for step, style in zip(steps, ("-", "--", ":"), strict=False):
        label = f"proven, {DIRECTIONS // step} directions"
        axes.fill(*sides(polygon, step).vertices.T, fill=False, edgecolor="firebrick", ls=style, label=label)
    axes.set(title=title, xlabel="x (pixels)", ylabel="y (pixels)")
    axes.set_aspect("equal", "datalim")


def row(name, polygon, nominal):
    """Return the nominal reach, the worst found and the proven one, along x and along y."""
    along = zip(nominal.envelope(), *(part[:: len(part) // 2] for part in (polygon.lower, polygon.upper)), strict=True)
    return [name, *(f"{value:.3g}" if value < 1e3 else f"{value:.0f}" for values in along for value in values)]


def main():
    study = Study("microvibration-studies", __doc__, part="jitter", model="observation_satellite")
    model, rows, checks = satellite(study.model), [], []

    def bound(name, system, tones, directions, tolerance):
        polygon = sdt.worst_case_jitter(system, tones, noise=[], directions=directions, tolerance=tolerance)
        found, nominal = motions(system, tones, polygon), sdt.jitter(system, tones, noise=[])
        rows.append(row(name, polygon, nominal))
        checks.append(holds(polygon, found))
        print(*rows[-1], sep="; ", flush=True)
        return polygon, found, nominal

    made, panels = figure(2, 2)
    made.set_size_inches(8, 7)
    polygons = {}
    for hertz, pair in zip(SPEEDS, panels, strict=True):
        for (state, active), axes in zip(STATES.items(), pair, strict=True):
            name = f"{state}, {hertz:g} Hz"
            results = bound(name, *excitation(model, hertz, active), DIRECTIONS, TOLERANCES[state])
            draw(axes, name, *results, steps=(1, 2, 3))
            polygons[state, hertz] = results[0]
    made.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8)
    study.figure("polygons", made)
    top = model.quantities[SPEED].range[1] / HZ
    bound(f"Active, {top:g} Hz", *excitation(model, top), 2, TOLERANCES["Active"])

    system, tones = excitation(model, SPEEDS[0])
    made, panels = figure(1, len(GROUPS), sharex=True, sharey=True)
    for (name, stems), axes in zip(GROUPS.items(), panels, strict=True):
        label = f"Active, {SPEEDS[0]:g} Hz, {name.lower()} alone"
        draw(axes, name, *bound(label, only(system, stems), tones, DIRECTIONS, GROUP_TOLERANCE))
        axes.set_adjustable("box")
    made.set_figheight(2.2)
    study.figure("groups", made)

    headings = [f"{axis}: {kind}" for axis in "xy" for kind in ("nominal", "worst found", "proven")]
    study.table("reach", ["Pixels", *headings], rows)

    study.finding(
        "The polygons hold the ellipses of sampled cases",
        f"Each bound above holds {SAMPLES} random corners",
        all(checks),
    )
    factors = [polygons["Passive", hertz].lower.max() / polygons["Active", hertz].upper.max() for hertz in SPEEDS]
    listed = " and ".join(
        f"{math.floor(10 * f) / 10} at {hertz:g} Hz" for f, hertz in zip(factors, SPEEDS, strict=True)
    )
    study.finding(
        "Active isolation shrinks the worst motion",
        f"Over the {DIRECTIONS} directions, by a proven factor of at least {listed}",
        min(factors) > 1,
    )
    # The H2 norm of both outputs together bounds the standard deviation in every direction, with one proof.
    noise = [label for label in system.input_labels if "noise" in label]
    spread = sdt.worst_case_h2(system[:, noise], tolerance=NOISE_TOLERANCE)
    study.finding(
        "The noise has one bound for all parameters and speeds",
        f"At {SPEEDS[0]:g} Hz only, with active isolation: the worst RMS distance lies from {spread.lower:.3g} to "
        f"{spread.upper:.3g} pixels",
        spread.stable and math.isfinite(spread.upper),
    )
    return study.finish()


if __name__ == "__main__":
    sys.exit(main())
