"""Compare LQG, parameter-robust LQG, risk-sensitive and parameter-robust risk-sensitive control on KOMPSAT.

As in the paper, the plant's A matrix is multiplied by 1 + epsilon, and the steady-state mean squares are tabulated.
"""

import numpy as np

import sdtlib as sdt

EPSILONS = (-0.9, 0, 2, 4.1, 5.9)


def weighted_plant():
    """Return the plant from (17 noises, 7 controls) to (10 states, 7 controls, 10 measurements), with its weights."""
    model = sdt.load("kompsat")
    inputs, outputs = ["disturbance", "bearing_noise", "thrusters", "motors"], ["hub.attitude", "hub.angular_rate"]
    free = model.system(inputs, [*outputs, "speeds"]).at(stiffness=0, damping=0, unloading=0)
    epsilon = sdt.Parameter("epsilon", 0, range=(-0.9, 5.9))
    a, b = free.C @ free.A @ np.linalg.inv(free.C), free.C @ free.B
    noises = np.hstack([0.1 * b[:, :3], 1e-4 * b[:, 3:7], np.zeros((10, 10))])
    c = np.vstack([10**0.5 * np.eye(10), np.zeros((7, 10)), np.eye(10)])
    d = np.zeros((27, 24))
    d[10:17, 17:], d[17:, 7:17] = 1e-3**0.5 * np.eye(7), 1e-3**0.5 * np.eye(10)
    return sdt.ss(a * (1 + epsilon), np.hstack([noises, b[:, 7:]]), c, d)


def mean_squares(plant, risk, robustness):
    """Return the mean squares of the attitude, of all states and of the controls, at each epsilon."""
    design = sdt.lqg_synthesis(plant, 10, 7, risk=risk, uncertainty_cost=robustness)
    loop = sdt.lft(plant, design.controller)
    variances = np.array([np.diag(sdt.covariance(loop, epsilon=epsilon)) for epsilon in EPSILONS])
    return variances[:, :3].sum(axis=1) / 10, variances[:, :10].sum(axis=1) / 10, variances[:, 10:].sum(axis=1) * 1e3


def compare(risk=100, robustness=0.1):
    plant = weighted_plant()
    designs = {"LQG": (0, 0), "PRLQG": (0, robustness), "RS": (risk, 0), "PRRS": (risk, robustness)}
    return {name: mean_squares(plant, *settings) for name, settings in designs.items()}


if __name__ == "__main__":
    results = compare()
    for index, title in enumerate(["Attitude (rad^2)", "All states", "Controls (N^2 m^2)"]):
        print(f"\n{title:<20}" + "".join(f"{f'eps = {epsilon}':>12}" for epsilon in EPSILONS))
        for name, rows in results.items():
            print(f"{name:<20}" + "".join(f"{value:>12.4g}" for value in rows[index]))
