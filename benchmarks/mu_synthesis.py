"""Mu-synthesis of the distillation column, by sdtlib and by dkpy as its own example configures it.

Both controllers are judged twice: by sdtlib's proof over all frequencies, and by Slycot's bound on a grid, with dkpy's
own model of the plant. Times are CPU seconds, with those of child processes. sdtlib's includes its proof.
"""

import os
import warnings

import control
import dkpy
import joblib
import mpmath
import numpy as np
import scipy.linalg
import slycot

import sdtlib as sdt


def column():
    s = sdt.s
    errors = [1 + sdt.tf((s + 0.2) / (0.5 * s + 1)) * sdt.UncertainDynamics(name) for name in ("reflux", "boilup")]
    plant = sdt.tf(1 / (75 * s + 1)) * np.array([[87.8, -86.4], [108.2, -109.6]]) * sdt.append(*errors)
    return sdt.weighted_plant(plant, (5 * s + 0.5) / (10 * s + 1e-5))


def by_dkpy(plant):
    iteration = dkpy.DkIterListOrder(
        controller_synthesis=dkpy.HinfSynSlicot(),
        structured_singular_value=dkpy.SsvLmiBisection(),
        d_scale_fit=dkpy.DScaleFitSlicot(),
        fit_orders=[4, 4, 4],
    )
    blocks = [dkpy.ComplexFullBlock(1, 1), dkpy.ComplexFullBlock(1, 1), dkpy.ComplexFullBlock(2, 2)]
    with joblib.parallel_config(backend="sequential"), warnings.catch_warnings(action="ignore"):
        return iteration.synthesize(plant, 2, 2, np.logspace(-3, 3, 61), blocks)[0]


def modal(controller):
    """Return the same controller in modal form, found with 40 digits.

    dkpy's has entries of 5e9 that nearly cancel, so in double precision its stable loop would be judged unstable.
    """
    with mpmath.workdps(40):
        poles, vectors = mpmath.eig(mpmath.matrix(controller.A.tolist()))
        b, c = vectors**-1 * mpmath.matrix(controller.B.tolist()), mpmath.matrix(controller.C.tolist()) * vectors
    blocks, rows, columns = [], [], []
    for pole, row, column in zip(map(complex, poles), *(np.array(m.tolist(), complex) for m in (b, c.T)), strict=True):
        if abs(pole.imag) < 1e-20 * abs(pole):
            phase = np.exp(1j * np.angle(row[np.abs(row).argmax()]))
            blocks.append([[pole.real]])
            rows.append((row / phase).real)
            columns.append((column * phase).real)
        elif pole.imag > 0:
            blocks.append([[pole.real, -pole.imag], [pole.imag, pole.real]])
            rows += [row.real, row.imag]
            columns += [2 * column.real, -2 * column.imag]
    return control.ss(scipy.linalg.block_diag(*blocks), np.array(rows), np.array(columns).T, controller.D)


def on_grid(plant, controller):
    responses = plant.lft(controller)(1j * np.logspace(-5, 5, 1001)).transpose(2, 0, 1)
    return max(slycot.ab13md(matrix, np.array([1, 1, 2]), np.array([2, 2, 2]))[0] for matrix in responses)


def main():
    ours, theirs = column(), dkpy.example_skogestad2006_p325()["P"]
    print("| Tool | CPU (s) | States | mu, proven | mu, Slycot on a grid |\n|---|---|---|---|---|")
    for name, design in (
        ("sdtlib", lambda: sdt.mu_synthesis(ours, 2, 2).controller),
        ("dkpy", lambda: by_dkpy(theirs)),
    ):
        start = sum(os.times()[:4])
        controller = design()
        seconds = sum(os.times()[:4]) - start
        controller = modal(controller)
        margin = sdt.performance_margin(sdt.lft(ours, controller), tolerance=0.003, time_limit=60)
        low, high = (f"{1 / value:.4f}" if value else "infinite" for value in (margin.upper, margin.lower))
        row = f"{seconds:.1f} | {controller.nstates} | {low} to {high} | {on_grid(theirs, controller):.4f}"
        print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main()
