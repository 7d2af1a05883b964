"""Designs for DEMETER's one-axis variants, and how many of 1,000 fresh samples break their claims."""

import numpy as np

import sdtlib as sdt
from sdtlib.analysis.lyapunov.bounds import impulse_peak

REGION = sdt.LmiRegion(decay=1e-4, fastest_decay=10)
GOALS = [sdt.Criterion("hinf", 0, "attitude"), sdt.Criterion("impulse_to_peak", "initial", "momentum", weight=100)]

print("appendages, method: hinf bound (worst sample), peak bound (worst sample), violations")
for appendages in ([1], [1, 2, 3, 4]):
    for method in ("deterministic", "scenario"):
        plant = sdt.demeter([1], appendages)
        design = sdt.state_feedback(
            plant, GOALS, controls="command", measured=slice(None), region=REGION, method=method
        )
        gains = sdt.monte_carlo(design.closed_loop["attitude", 0], norm="hinf", samples=1000, seed=1)
        loop = design.closed_loop["momentum", "initial"]
        cases = [loop.at(**{name: column[i] for name, column in gains.samples.items()}) for i in range(gains.count)]
        peaks = np.array([impulse_peak(case) for case in cases])
        outside = np.array([not REGION.contains(case.poles()) for case in cases])
        broken = np.sum(outside | (gains.values > design.bounds[0]) | (peaks > design.bounds[1]))
        figures = f"{design.bounds[0]:.4g} ({gains.value:.4g}), {design.bounds[1]:.4g} ({peaks.max():.4g})"
        print(f"{appendages}, {method}: {figures}, {broken}", flush=True)
