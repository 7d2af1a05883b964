"""The active isolator of `isolation_platform`: its attenuations and voltages against the speed.

--tune first makes the values that the model holds, from a start that is worked out from the platform's own values.
--prove also bounds the attenuation, for all speeds and a quarter of every other range.
"""

import argparse
import warnings

import numpy as np

import sdtlib as sdt
from sdtlib.certificate.family import Family

HZ = 2 * np.pi
SHARE = 0.25
PASSIVE = np.diag([1.4, 1.4, 0.16, 0.19, 0.19, 0.2])
"""The thesis's largest transmitted forces and torques with no control, which make the six channels comparable."""
START = {
    "force_gain": 30,
    "axial_gain": 40,
    "torque_gain": 20,
    "lateral_mass": 7.1,
    "force_coupling": 1.0,
    "torque_coupling": 1.0,
    "rocking_inertia": 0.245,
    "spin_inertia": 0.075,
    "axial_mass": 7.1,
    "lag": 2e-3,
    "lead": 5e-4,
    "zero_frequency": 94,
    "zero_damping": 0.3,
}
TORSION = {"torsion_gain": 7, "torsion_inertia": 0.126}
"""Not tuned. The motor's torque must pass, so this loop has little more gain than its 10 dB need."""
INFLUENTIAL = ("wheel_speed", "isolator", "stiffness", "damping", "gain", "delay", "radial_tilt", "side_tilt")


def amplification(model):
    return np.linalg.inv(PASSIVE) * model.system("transmitted", "transmitted") * PASSIVE


def narrowed(model, system):
    """Return a system with SHARE of each range but the speed's. All of them are centred on their nominal values."""
    parts = {
        name: sdt.Parameter(name, parameter.nominal, plus_minus=SHARE * np.ptp(parameter.range) / 2)
        for name, parameter in model.parameters.items()
        if name != "wheel_speed" and name in system.parameters
    }
    return system.substitute(**parts)


def tune(model):
    held = {name: p.nominal for name, p in model.parameters.items() if not name.startswith(INFLUENTIAL)} | TORSION
    goals = [
        sdt.Hinf(narrowed(model, amplification(model).substitute(**held)), 1.7, name="amplification"),
        sdt.Hinf(
            narrowed(model, model.requirement_system("attenuation")[:5, :].substitute(**held)), 0.7, name="attenuation"
        ),
    ]
    tuning = sdt.tune(subject_to=goals, start=START, prove=False, time_limit=3600)
    return {name: float(f"{value:.4g}") for name, value in tuning.values.items()} | TORSION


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tune", action="store_true")
    parser.add_argument("--prove", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sdt.ModelWarning)
    model, values = sdt.load("isolation_platform"), {}
    if arguments.tune:
        values = tune(model)
        print(*(f"{name}: {value}" for name, value in values.items()), sep="\n")
    print_table(model, values)
    if arguments.prove:
        system = narrowed(model, model.requirement_system("attenuation").substitute(**values))
        found = sdt.worst_case_gain(system, limit=1, tolerance=10)
        print(f"attenuation, for {SHARE:.0%} of the ranges: {found.lower:.4g} found, {found.upper:.4g} proven")


if __name__ == "__main__":
    main()
