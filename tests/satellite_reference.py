"""The benchmark satellite in the frequency domain, from its paper's formulas, with no code of sdtlib."""

import numpy as np
from scipy.spatial.transform import Rotation

NOMINAL = {"hub_mass": 1000, "Jxx": 75, "Jyy": 40, "Jzz": 80, "w1": 5.6, "w2": 19.3, "w3": 35.4, "theta": 0}
PARTICIPATION = np.array([[0, 0, -5.12, 0, 12.5, 0], [0, 0, 0, -3.84, 0, 0], [0, 0, -2.97, 0, 2.51, 0]])
ARRAYS = [
    ([0.05, -0.1, 0.5], [[0, -1, 0], [0, 0, -1], [1, 0, 0]], 1),
    ([0.05, -0.1, -0.5], [[0, 1, 0], [0, 0, -1], [-1, 0, 0]], -1),
]


def _transport(offset):
    return np.block([[np.eye(3), np.cross(offset, np.eye(3))], [np.zeros((3, 3)), np.eye(3)]])


def responses(values, frequencies):
    """Return the responses of the three requirements, each with the frequency as its first index."""
    v = NOMINAL | values
    s = 1j * np.atleast_1d(frequencies)[:, None, None]
    array = _transport([2.07, 0, 0]).T @ np.diag([43, 43, 43, 17, 62, 79]) @ _transport([2.07, 0, 0])
    for row, w in zip(PARTICIPATION, (v["w1"], v["w2"], v["w3"]), strict=True):
        array = array - np.outer(row, row) * s**2 / (s**2 + 0.01 * w * s + w**2)
    mass = np.diag([v["hub_mass"]] * 3 + [0.0] * 3)
    mass[3:, 3:] = [[v["Jxx"], 1, 2], [1, v["Jyy"], -1], [2, -1, v["Jzz"]]]
    for offset, mount, sign in ARRAYS:
        axes = np.array(mount) @ Rotation.from_rotvec([sign * v["theta"], 0, 0]).as_matrix()
        to_array = np.kron(np.eye(2), axes.T) @ _transport(offset)
        mass = mass + to_array.T @ array @ to_array
    plant = np.linalg.inv(mass)[:, 3:, 3:] / s**2
    kp, kv, wc = (np.array([v[f"{gain}_{axis}"] for axis in "xyz"]) for gain in ("Kp", "Kv", "wc"))
    delay = (1 - 0.005 * s + 1e-4 * s**2 / 12) / (1 + 0.005 * s + 1e-4 * s**2 / 12)
    wheel = 200 * np.pi
    drive = np.eye(3) * wc / (s + wc) * delay * wheel**2 / (s**2 + 1.4 * wheel * s + wheel**2)
    controller = drive * (kp * 16 * np.pi / (s + 16 * np.pi) + kv * s * 400 * np.pi / (s + 400 * np.pi))
    sensitivity = np.linalg.inv(np.eye(3) + controller @ plant)
    return {
        "margin": sensitivity,
        "pointing": np.diag(1 / np.radians([0.004, 0.004, 0.02])) @ plant @ sensitivity @ np.diag([0.03, 0.01, 0.02]),
        "noise": sensitivity @ np.concatenate([drive * kv * 1e-5, drive * kp * 1e-4], axis=2),
    }


def gain(requirement, values, frequencies):
    return np.linalg.norm(responses(values, frequencies)[requirement], 2, axis=(1, 2))


def noise(values):
    frequencies = np.geomspace(1e-5, 3e4, 40_000)
    power = np.sum(np.abs(responses(values, frequencies)["noise"]) ** 2, axis=(1, 2))
    return np.sqrt(np.trapezoid(power * frequencies, np.log(frequencies)) / np.pi)
