"""The satellite's structure in 14 states, with a proven bound on the error over all parameters and wheel speeds.

It is the counterpart of equation 3.20 and Figure 3.8 of V. Preda's thesis.
"""

import sys

import numpy as np
from paper_study import Study, figure
from satellite_spin_up import HZ, SPEED, satellite

import sdtlib as sdt

ORDER, WEIGHT_ORDER, TOLERANCE = 14, 6, 0.4
LEVER = np.diag([1, 1, 1, 0.1, 0.1, 0.1])
"""Torques count as forces at 10 cm, the radius of the force cells, so that all 36 transfers are pure numbers."""
SAMPLES = 40
HERTZ = np.union1d(np.geomspace(0.1, 2000, 500), np.linspace(0.78, 0.88, 30))
"""The second grid resolves the appendage's first mode, where the error peaks."""
SHOWN = {"Fx to Fx": (0, 0), "Tx to Tx": (3, 3)}


def structure(model):
    """Return the transfer from the actuators' wrench to the transmitted one, with attitude control and no isolation."""
    opened = model.system_without("voltage", "plate.wrench", "hub.deck.connection_wrench")[:6, :6]
    return np.linalg.inv(LEVER) * opened.minimal() * LEVER


def responses(system, cases):
    """Return the responses by case, frequency, output and input."""
    return np.array([np.moveaxis(system.at(**case)(1j * HZ * HERTZ), -1, 0) for case in cases])


def random_cases(system):
    """Return corners of the ranges, at speeds that are spread evenly over theirs."""
    random, parameters = np.random.default_rng(0), system.parameters
    return [
        {name: random.choice(parameters[name].range) for name in system.repetitions} | {SPEED: speed}
        for speed in np.linspace(*parameters[SPEED].range, SAMPLES)
    ]


def draw(full, reduced, errors, weight, band):
    made, panels = figure(1, len(SHOWN) + 1, sharey=True)
    for axes, (title, (row, column)) in zip(panels, SHOWN.items(), strict=False):
        for family, colour, label in (full, "C0", "full"), (reduced, "C1", "reduced"):
            axes.loglog(HERTZ, np.abs(family[:, :, row, column]).T, colour, lw=0.3)[0].set_label(label)
        axes.set_title(title)
    panels[-1].loglog(HERTZ, errors.T, "0.4", lw=0.3)[0].set_label("sampled errors")
    panels[-1].set_title("Error of all 36 transfers")
    for axes in panels:
        axes.loglog(HERTZ, weight, "firebrick", label="proven error")
        axes.axvspan(*band, color="0.9", zorder=0)
        axes.set(xlabel="frequency (Hz)", xlim=HERTZ[[0, -1]], ylim=(2e-3, 20))
        axes.legend(fontsize=7, loc="lower left")
    panels[0].set_ylabel("gain")
    return made


def main():
    study = Study("microvibration-studies", __doc__, part="reduction", model="observation_satellite")
    full = structure(satellite(study.model))
    speeds = full.parameters[SPEED].range
    result = sdt.reduce_order(full, ORDER, "modal", band=speeds, weight_order=WEIGHT_ORDER, tolerance=TOLERANCE)
    cases, band = random_cases(full), np.divide(speeds, HZ)
    before, after = responses(full, cases), responses(result.reduced, cases)
    gains, errors = (np.linalg.norm(each, 2, axis=(2, 3)) for each in (before, before - after))
    weight = np.abs(result.weight(1j * HZ * HERTZ))
    inside = (band[0] <= HERTZ) & (band[1] >= HERTZ)
    rows = [
        [name, *(f"{each[..., chosen].max():.3g}" for each in (gains, errors, weight))]
        for name, chosen in {f"{band[0]:g} to {band[1]:g} Hz": inside, "0.1 to 2000 Hz": slice(None)}.items()
    ]
    study.table("error", ["Frequencies", "Largest sampled gain", "Largest sampled error", "Peak of the bound"], rows)
    study.figure("reduction", draw(before, after, errors, weight, band))
    poles = result.reduced.at().poles()
    modes = ", ".join(f"{each:.1f}" for each in np.sort(np.abs(poles[poles.imag > 0])) / HZ)
    study.finding(
        "44 states become 14, in seven modes",
        f"{full.nstates} become {result.reduced.nstates}, with modes at {modes} Hz at the nominal speed",
        result.reduced.nstates == ORDER,
    )
    study.finding(
        "An additive error covers all parameters and speeds",
        f"Proven for {len(full.repetitions) - 1} parameters and the speed. "
        f"{SAMPLES} corners reach {100 * (errors / weight).max():.0f} % of the bound",
        result.additive and (errors <= weight).all(),
    )
    return study.finish()


if __name__ == "__main__":
    sys.exit(main())
