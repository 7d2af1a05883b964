"""The margins of a loop with one gain crossover and one phase crossover above it, read from a fine grid."""

import numpy as np

GRID = np.geomspace(0.01, 100, 20_000)


def read_margins(response):
    """Return the gain margin upwards and the phase margin in rad, from the open loop's response on the `GRID`."""
    level, lag = -np.log(np.abs(response)), -np.unwrap(np.angle(-response))
    beyond = level > 0
    return float(np.exp(np.interp(0, lag[beyond & (lag > -0.1)], level[beyond & (lag > -0.1)]))), -np.interp(
        0, level, lag
    )
