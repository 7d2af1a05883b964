"""The controller of `isolation_platform` as a ratio of polynomials, which is quick to evaluate at many frequencies."""

import numpy as np

PASSIVE = np.array([1.4, 1.4, 0.16, 0.19, 0.19, 0.2])
"""The thesis's largest transmitted forces and torques with no control, which make the six channels comparable."""
STIFFNESS = np.array([1.013e5, 1.013e5, 1.013e5, 2026, 2026, 4052])
CHANNELS = ("lateral", "lateral", "axial", "rocking", "rocking", "torsion")
ENTRIES = ("lateral", "axial", "rocking", "torsion", "force", "torque", "whirl")


def band_pass(s, speed):
    """Equations 2.66 and 2.68."""
    width = 0.01 + speed / 150
    return width * s / (s**2 + width * s + speed**2)


def shares():
    """From a wrench about the isolator to the voltages, well above the actuators' resonance."""
    layout = [
        [0, 0.6667, 0, 0, 0, 1.9048],
        [0.464, 0, 0.3333, 0, -3.8095, 0],
        [-0.5774, -0.3333, 0, 0, 0, 1.9048],
        [-0.232, 0.4018, 0.3333, 3.2991, 1.9048, 0],
        [0.5774, -0.3333, 0, 0, 0, 1.9048],
        [-0.232, -0.4018, 0.3333, -3.2991, 1.9048, 0],
    ]
    return np.array(layout) / 3.16


def symmetric(lateral=0, axial=0, rocking=0, torsion=0, force=0, torque=0, whirl=0):
    """The model's subsystem of that name."""
    return np.array(
        [
            [lateral, 0, 0, 0, force, 0],
            [0, lateral, 0, -force, 0, 0],
            [0, 0, axial, 0, 0, 0],
            [0, -torque, 0, rocking, whirl, 0],
            [torque, 0, 0, -whirl, rocking, 0],
            [0, 0, 0, 0, 0, torsion],
        ]
    )


def polynomials(v):
    """Return N and d for the values v: the demanded wrench is -band_pass sum(N[i, k] speed^i s^k) / sum(d[k] s^k).

    That is per measured wrench. Each row has its own d, and includes the filter that the voltages share.
    """

    def term(prefix, **given):
        return symmetric(**{entry: v.get(f"{prefix}_{entry}", 0) for entry in ENTRIES} | given)

    def quadratic(name):
        return np.array([1, 2 * v[f"{name}_damping"] / v[f"{name}_frequency"], v[f"{name}_frequency"] ** -2])

    masses = (v[name] for name in ("lateral_mass", "axial_mass", "rocking_inertia", "torsion_inertia"))
    mass = symmetric(*masses, force=v["force_coupling"], torque=v["torque_coupling"]) / STIFFNESS
    static, lead = term("static", lateral=1, axial=1, rocking=1, torsion=1), term("lead", lateral=v["lead"])
    speed, spin = term("speed"), term("spin", whirl=v["spin_inertia"]) / STIFFNESS
    lags = np.array([[v["lag" if channel == "lateral" else f"lag_{channel}"]] for channel in CHANNELS])
    inverse = np.array([[static, lead + lags * static, mass + lags * lead], [speed, spin + lags * speed, 0 * spin]])
    inverse *= [v[f"{name}_gain"] for name in ("force", "force", "axial", "torque", "torque", "torsion")]
    zeros, poles = (quadratic(name) * v[f"{name}_frequency"] ** 2 for name in ("zero", "pole"))
    above = np.array([np.convolve(zeros, quadratic(f"{channel}_zero")) for channel in CHANNELS])
    below = [np.convolve(poles, quadratic(f"{channel}_pole")) for channel in CHANNELS]
    numerator = np.zeros((2, 7, 6, 6))
    for power, factor in enumerate(above.T):
        numerator[:, power : power + 3] += factor[:, None] * inverse
    return numerator, np.array([np.convolve(row, [1, *lag, 0]) for row, lag in zip(below, lags, strict=True)]).T
