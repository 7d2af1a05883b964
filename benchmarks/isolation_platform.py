"""The active isolator of `isolation_platform`: its attenuations and voltages against the speed.

--tune first makes the values that the model holds, from a start that is worked out from the platform's own values.
--picture FILE also draws the picture of the manual.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
from isolation_tuning import HZ, tune

import sdtlib as sdt
from sdtlib.certificate.family import Family

GROUPS = ("lateral", "axial", "rocking", "torsion")
POSITIVE = {
    "force_gain": 16,
    "axial_gain": 40,
    "torque_gain": 8,
    "torsion_gain": 6,
    "lateral_mass": 7.1,
    "force_coupling": 1.0,
    "torque_coupling": 1.0,
    "rocking_inertia": 0.245,
    "spin_inertia": 0.075,
    "axial_mass": 7.1,
    "torsion_inertia": 0.126,
    **dict.fromkeys(
        ["lag", "lag_axial", "lag_rocking", "lag_torsion"], 2.5e-3
    ),  # The isolators' damping over stiffness.
    "zero_frequency": 94,  # The actuators' resonance.
    "zero_damping": 0.26,
    "pole_frequency": 15,
    "pole_damping": 0.4,
    **{f"{group}_zero_frequency": 2300 if group == "axial" else 1500 for group in GROUPS},  # The bearings' modes.
    **{f"{group}_zero_damping": 0.2 for group in GROUPS},
    **{f"{group}_pole_frequency": 900 for group in GROUPS},
    **{f"{group}_pole_damping": 0.5 for group in GROUPS},
}
"""The start of the values that keep their sign: a stable loop, with the nominal inverse and low gains."""
LEADS = dict.fromkeys(["lead", "lead_axial", "lead_rocking", "lead_torsion"], 1.5e-3)
"""These make up for the mean delay and the filters' lag. All other values start at zero."""


def scale(name):
    """Return a change of a signed value that matters as much as the others, at 50 Hz and with a lever of 1/6 m."""
    term, _, entry = name.partition("_")
    if term == "spin":
        return {"lateral": 3, "axial": 3, "rocking": 0.1}.get(entry, 0.5)
    return (0.5 if term == "static" else 3e-3) * {"force": 6, "torque": 1 / 6}.get(entry, 1)


def tuned(model, rounds=30):
    start = dict.fromkeys(sorted(model.tunables), 0.0) | LEADS | POSITIVE
    values = tune(model, start, {name: None if name in POSITIVE else scale(name) for name in start}, rounds)
    return {name: float(f"{values[name]:.4g}") for name in model.tunables}


def figures(response):
    """From the transfer at the speed: the drops of the force and the torque in dB, and the largest voltage."""
    active, sensitivity, voltage = response[:6, 0], response[:6, 1:], response[6:, 0]
    passive = np.linalg.solve(sensitivity, active)
    drops = [np.linalg.norm(passive[part]) / np.linalg.norm(active[part]) for part in (slice(3), slice(3, 6))]
    return np.r_[20 * np.log10(drops), np.abs(voltage).max()]


def worst_figures(family, speed):
    """Return the nominal figures and the worst found: from a corner, to the one that the slopes point at, and on."""
    ranges, random = family.ranges(), np.random.default_rng(0)
    is_speed = np.array([variable.name == "wheel_speed" for variable in family.variables])
    low, high = np.where(is_speed, speed, ranges.low), np.where(is_speed, speed, ranges.high)
    badness = np.array([-1, -1, 1])

    def measure(point):
        case = family.at(point)
        (a, b, c, d), n = case.parts, case.states
        resolvent = np.linalg.inv(1j * speed * np.eye(n) - a)
        response = c @ resolvent @ b + d
        left, right = (
            c @ resolvent @ case.left[:n] + case.left[n:],
            case.right[:, :n] @ resolvent @ b + case.right[:, n:],
        )
        steps = 1e-3 * ranges.radius[:, None] * case.members
        return figures(response), np.array([figures(response + left * step @ right) for step in steps])

    nominal, worst = measure(np.clip(family.nominal, low, high))[0], np.full(3, -np.inf)
    for index in np.tile(range(3), 2):
        point = np.where(random.random(len(low)) < 0.5, low, high)
        for _ in range(3):
            here, moved = measure(point)
            worst = np.maximum(worst, badness * here)
            point = np.where(badness[index] * (moved - here)[:, index] > 0, high, low)
    return nominal, badness * worst


def print_table(model, values):
    family = Family.of(model.system(["imbalance", "transmitted"], ["transmitted", "voltage"]), values)
    print("| Speed (Hz) | Force drop (dB) | Torque drop (dB) | Voltage (V) |\n|---|---|---|---|")
    for hertz in (10, 11, 12, 13, 15, 19, 25, 30, 40, 50):
        pairs = zip(*worst_figures(family, hertz * HZ), (1, 1, 2), strict=True)
        print(f"| {hertz} |", *(f"{nominal:.{n}f} ({worst:.{n}f}) |" for nominal, worst, n in pairs))
    print("Nominal, and in brackets the worst found.")


def draw(model, values, path):
    figure, ((modes, stack), (notches, harmonic)) = plt.subplots(2, 2, figsize=(12, 7), layout="constrained")
    off = values | {name: 0 for name in model.tunables if name.endswith("_gain")}
    sdt.plot_campbell(sdt.campbell(model, "wheel_speed", np.linspace(0, 50, 41) * HZ), highest=60 * HZ, axes=modes)
    lateral = model.system("vibration[0:2]", "transmitted[0:2]")
    for axes, plot, count, held, title in (
        (stack, sdt.plot_waterfall, 21, off, "Transmissibility of a lateral force, passive"),
        (notches, sdt.plot_transmissibility, 3, values, "Transmissibility of a lateral force, with control"),
    ):
        speeds = np.linspace(10, 50, count) * HZ
        plot(sdt.waterfall(lateral, "wheel_speed", speeds, band=(3 * HZ, 100 * HZ), values=held), axes=axes)
        axes.set_title(title)
    force, speeds = model.system("imbalance", "transmitted[0:3]"), np.linspace(10, 50, 41) * HZ
    for label, held in (("passive", off), ("active", values)):
        response = sdt.harmonic_response(force, "wheel_speed", speeds, values=held)
        sdt.plot_harmonic_response(response, label, axes=harmonic)
    harmonic.set(title="The main harmonic", ylabel="transmitted force (N)")
    figure.savefig(path, dpi=85)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--prove", action="store_true", help="also verify the requirements, for the whole ranges")
    parser.add_argument("--picture", metavar="FILE")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sdt.ModelWarning)
    model, values = sdt.load("isolation_platform"), {}
    if arguments.tune:
        values = tuned(model)
        print(*(f"{name}: {value}" for name, value in values.items()), sep="\n")
    print_table(model, values)
    if arguments.picture:
        draw(model, values, arguments.picture)
    if arguments.prove:
        for name, verdict in sdt.verify(model, values=values).requirements.items():
            print(f"{name}: {verdict.status}, {verdict.bounds}")


if __name__ == "__main__":
    main()
