"""A lower bound on the L2 gain along one trajectory of a parameter."""

import numpy as np
import scipy.linalg


def simulated_gain(system, name, values, step):
    """The largest ratio of energies over inputs held on each step, with the outputs averaged on each: a lower bound."""
    frozen = {value: system.at(**{name: value}) for value in set(values)}
    n, count = system.nstates, len(values)
    state, rows = np.zeros((n, count)), []
    for index, value in enumerate(values):
        each = frozen[value]
        flow = np.block(
            [[each.A, each.B, np.zeros((n, 1))], [np.zeros((1, n + 2))], [each.C, each.D, np.zeros((1, 1))]]
        )
        moved = scipy.linalg.expm(step * flow)[:, : n + 1] @ np.vstack([state, np.eye(1, count, index)])
        state = moved[:n]
        rows.append(moved[-1] / step)
    return np.linalg.norm(rows, 2)
