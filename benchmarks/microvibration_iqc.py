"""The satellite's control effort while the wheel accelerates, the actuators saturate or their delays vary.

It is the counterpart of Figure 3.21 of V. Preda's thesis. As there, the other parameters are nominal.
"""

import itertools
import math
import sys

import numpy as np
from paper_study import Study, figure
from satellite_spin_up import HZ, SPEED, delays, satellite

import sdtlib as sdt

SOURCES = ["imbalance", "vibration.noise[0:2]", "vibration.noise[3:5]", "cells.noise"]
LIMIT = 10.0
"""The thesis's limit on the voltages, in V/sqrt(Hz)."""
INTERVALS = 4
SLOWLY = 1e-4
"""The acceleration in the thesis's study of saturation, in Hz/s."""
CASES = {
    "Acceleration": {"1 Hz/s": {"rate": 1}, "100 Hz/s": {"rate": 100}, "any": {"rate": math.inf}},
    "Saturation": {f"{100 * depth:g} %": {"rate": SLOWLY, "depth": depth} for depth in (0.3, 0.6, 1)},
    "Delays": {f"{delay} ms": {"delay": delay / 1000} for delay in (1, 2, 10)},
}
TIME_LIMIT = 120
"""Seconds for one proof. A search for multipliers that do not exist can go on for far longer."""
LAG = 1000.0
"""The corner of a lag that is cancelled exactly, in rad/s. Any value is valid; one near the loop's own scales well."""


def behind_lags(system, count):
    """Return the same transfer, with its last `count` outputs written as lags of signals that lead them.

    A delay that varies at any rate needs the derivative of its input, which a gain scheduled on the speed hides. Taking
    that derivative ahead of the lag is exact only at a constant speed.
    """
    factors = [1] * (system.noutputs - count) + [1 + sdt.s / LAG] * count
    leads = [[factor if row == column else 0 for column in range(len(factors))] for row, factor in enumerate(factors)]
    return sdt.append(*(sdt.tf(1 / factor) for factor in factors)) * (leads * system)


def bound(model, hertz, rate=0.0, depth=0.0, delay=0.0, tolerance=0.1):
    """Bound the gain from the disturbances to the voltages, for a speed that stays within an interval.

    The speed changes by up to `rate` Hz/s. Each actuator loses a share of its voltage up to `depth`, and has a delay
    up to `delay` seconds, and both vary at any rate. With no `delay`, the model's nominal Padé forms stay.
    """
    late = delays(model) if delay else []
    operators = [sdt.SaturationConstraint(6, depth=depth, varying=True)] if depth else []
    operators += [sdt.DelayConstraint((0, delay), rate=math.inf, name=name) for name in late]
    cut = model.system_without(["clip"] * bool(depth) + late, SOURCES, "voltage")
    values = {name: quantity.nominal for name, quantity in cut.quantities.items()}
    values[SPEED] = sdt.Parameter(SPEED, np.mean(hertz) * HZ, range=tuple(np.multiply(hertz, HZ)))
    cut = behind_lags(cut.substitute(**values), len(late)) if late else cut.substitute(**values)
    options = {"rates": {SPEED: rate * HZ} if rate else {}, "tolerance": tolerance, "time_limit": TIME_LIMIT}
    # Constant multipliers are quick, but know nothing of a bound on the acceleration. One pole lets them use it.
    first = sdt.iqc_gain(cut, operators, poles=[], **options)
    if not 0 < rate < math.inf or first.stable is False or first.upper <= 3 * first.lower:
        return first
    second = sdt.iqc_gain(cut, operators, poles=[-np.mean(hertz) * HZ], **options)
    return min(first, second, key=lambda found: found.upper)


def text(found):
    if found.stable is False:
        return "unstable"
    return f"{found.upper:.3g} ({found.lower:.3g})" if found.stable else f"not proven ({found.lower:.3g})"


def draw(edges, results):
    made, panels = figure(1, len(CASES), sharey=True)
    for axes, (kind, cases) in zip(panels, CASES.items(), strict=True):
        for index, name in enumerate(cases):
            uppers = np.array([found.upper for found in results[kind, name]])
            label = name if np.isfinite(uppers).any() else f"{name}: no bound"
            axes.hlines(uppers, edges[:-1], edges[1:], f"C{index}", lw=5 - 1.7 * index, label=label)
        frozen = [found.lower for found in results[kind, next(iter(cases))]]
        axes.hlines(frozen, edges[:-1], edges[1:], "k", ":", lw=1, label=f"frozen, {next(iter(cases))}")
        axes.axhline(LIMIT, color="firebrick", ls="--", lw=1)
        axes.set(title=kind, xlabel="wheel speed (Hz)", yscale="log", xlim=edges[[0, -1]])
        axes.legend(fontsize=7, loc="upper left")
    panels[0].set_ylabel("proven gain (V/√Hz)")
    return made


def main():
    study = Study("microvibration-studies", __doc__, part="iqc", model="observation_satellite")
    model = satellite(study.model)
    whole = np.divide(model.quantities[SPEED].range, HZ)
    edges = np.linspace(*whole, INTERVALS + 1)
    intervals = list(itertools.pairwise(edges))
    results = {}
    for kind, cases in CASES.items():
        for name, case in cases.items():
            results[kind, name] = [bound(model, hertz, **case) for hertz in intervals]
            print(kind, name, *map(text, results[kind, name]), sep="; ", flush=True)
    headings = ["Case", *(f"{low:g} to {high:g} Hz" for low, high in intervals)]
    study.table("bounds", headings, [[f"{kind}, {name}", *map(text, row)] for (kind, name), row in results.items()])
    study.figure("iqc", draw(edges, results))

    def largest(kind):
        """Return the last case of a kind whose limit is proven in every interval."""
        return ["none", *(name for name in CASES[kind] if all(each.meets(LIMIT) for each in results[kind, name]))][-1]

    # Proofs for the intervals do not cover a speed that crosses from one to the next.
    spin_up = bound(model, whole, rate=100)
    study.finding(
        "Acceleration costs little",
        f"In one proof from {whole[0]:g} to {whole[1]:g} Hz, at up to 100 Hz/s: {text(spin_up)}",
        spin_up.meets(LIMIT),
    )
    for kind, paper in ("Saturation", "The limit holds at any saturation"), ("Delays", "Stable with delays to 10 ms"):
        study.finding(paper, f"The largest tried that is proven within the limit at all speeds: {largest(kind)}", True)
    return study.finish()


if __name__ == "__main__":
    sys.exit(main())
