"""Compare a gain-scheduled (LPV) and a fixed (LTI) attitude controller on the Earth observer.

As in the paper, both come from the same weighting scheme and from a model with only the lowest flexible modes, and the
LTI one is designed with the array at 0. Each gets the highest bandwidth of a ladder at which it keeps the paper's
margins over the turn. Both closed loops are then bounded under the same weights, those of the LPV design.

With --reduced, only roll and yaw are controlled, and the array has one mode.
"""

import argparse
import math
import time
from dataclasses import astuple, dataclass

import numpy as np

import sdtlib as sdt

RATES = {"theta": 2 * math.pi / (102 * 60)}
LADDER = (0.2, 0.14, 0.1, 0.07, 0.05, 0.035, 0.025)
FREQUENCIES = np.geomspace(1e-3, 100, 1200)
FIRST_FLEXIBLE = 0.8


def structure(axes, array_modes=None):
    """Return the plant from torque to attitude. With `array_modes`, all other flexible modes are left out."""
    model = sdt.load("earth_observer")
    blocks = {name: block for name, block in model.blocks.items() if name not in ("law", "control")}
    if array_modes:
        for name, count in {"array": array_modes, "antenna_1": 0, "antenna_2": 0}.items():
            blocks[name] = blocks[name].model_copy(update={"modes": blocks[name].modes[:count]})
    plant = sdt.Model(blocks, model.connections).system("hub.torque", "hub.attitude")
    return plant[axes, axes].minimal()


def weighted(plant, bandwidth):
    """The error allowed is the paper's, and the disturbance is 20 % of the torque, which suits the bandwidth."""
    torque = 300e-6 * 8000 * bandwidth**2 * 6
    return sdt.four_block_plant(
        plant,
        error=300e-6,
        control=torque,
        disturbance=0.2 * torque,
        bandwidth=bandwidth,
        actuator_bandwidth=25 * bandwidth,
        static_sensitivity=0.01,
    )


@dataclass(frozen=True)
class Margins:
    """The worst over the axes and the angles: in dB, in degrees, as a distance, and in dB."""

    gain: float
    phase: float
    modulus: float
    flexible_peak: float

    @property
    def met(self):
        return self.gain >= 6 and self.phase >= 30 and self.modulus >= 0.5 and self.flexible_peak <= -6


@dataclass(frozen=True)
class Result:
    """A design's bandwidth and margins, and under the common weights, its worst frozen gain and its L2 bound."""

    bandwidth: float
    margins: Margins
    frozen: float
    bound: float


def response(system, frequencies):
    poles, vectors = np.linalg.eig(system.A)
    return (system.C @ vectors / (1j * frequencies[:, None, None] - poles)) @ np.linalg.solve(
        vectors, system.B
    ) + system.D


def crossings(level, values):
    """Interpolate `values` where `level` changes sign."""
    at = np.flatnonzero(level[:-1] * level[1:] < 0)
    return values[at] + (values[at + 1] - values[at]) * level[at] / (level[at] - level[at + 1])


def margins(plant, controller, angles):
    """Measure each loop at the torque, with the others closed, at frozen angles and at frequencies near every pole."""
    sensitivity, rows = sdt.feedback(np.eye(plant.ninputs), controller * plant), []
    for angle in angles:
        frozen = sensitivity.at(theta=angle)
        if frozen.poles().real.max() >= 0:
            return Margins(0, 0, 0, math.inf)
        poles = np.r_[frozen.poles(), plant.at(theta=angle).poles()]
        near = poles[poles.imag > FIRST_FLEXIBLE].imag[:, None] * (1 + np.linspace(-0.03, 0.03, 121))
        frequencies = np.unique(np.r_[FREQUENCIES, near.ravel()])
        for own in response(frozen, frequencies).diagonal(axis1=1, axis2=2).T:
            loop = 1 / own - 1
            gains = -crossings(loop.imag, loop.real)
            gain = np.abs(20 * np.log10(gains[gains > 0])).min(initial=math.inf)
            phase = np.abs(np.angle(-crossings(np.abs(loop) - 1, loop), deg=True)).min(initial=180)
            peak = 20 * np.log10(np.abs(loop[frequencies > FIRST_FLEXIBLE]).max())
            rows.append([gain, phase, 1 / np.abs(own).max(), -peak])
    return Margins(*(np.min(rows, axis=0) * [1, 1, 1, -1]))


def fastest_design(design_plant, plant, rates, ladder, angles):
    """Return the first bandwidth whose design keeps the margins on `plant`, with that design and its margins."""
    for bandwidth in ladder:
        design = sdt.lpv_synthesis(weighted(design_plant, bandwidth), *plant.shape, rates, tolerance=0.05, prove=False)
        if (found := margins(plant, design.controller, angles)).met:
            return bandwidth, design, found
    raise RuntimeError("no bandwidth of the ladder keeps the margins")


def compare(reduced=False, ladder=LADDER, angles=72):
    axes = [0, 2] if reduced else [0, 1, 2]
    design_plant = structure(axes, 1 if reduced else 2)
    plant = design_plant if reduced else structure(axes)
    turn = np.linspace(-math.pi, math.pi, angles, endpoint=False)
    bandwidth, scheduled, scheduled_margins = fastest_design(design_plant, plant, RATES, ladder, turn)
    slower, fixed, fixed_margins = fastest_design(design_plant, plant, {}, ladder, turn)
    common = weighted(design_plant, bandwidth)
    loop = sdt.lft(common, scheduled.controller)
    frozen = max(sdt.hinf_norm(loop.at(theta=angle)).lower for angle in turn[:: angles // 12])
    bounds = sdt.lpv_gain(sdt.lft(common, fixed.controller), RATES, tolerance=0.05, prove=False)
    return {
        "LPV": Result(bandwidth, scheduled_margins, frozen, scheduled.gamma),
        "LTI": Result(slower, fixed_margins, bounds.lower, bounds.upper),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reduced", action="store_true")
    results = compare(parser.parse_args().reduced)
    titles = ["bandwidth", "gain (dB)", "phase (deg)", "modulus", "peak (dB)", "frozen gain", "L2 bound"]
    print(" " * 8 + "".join(f"{title:>13}" for title in titles))
    print("required" + "".join(f"{text:>13}" for text in ["", ">= 6", ">= 30", ">= 0.5", "<= -6"]))
    for name, result in results.items():
        values = [result.bandwidth, *astuple(result.margins), result.frozen, result.bound]
        print(f"{name:<8}" + "".join(f"{value:>13.4g}" for value in values))
    print(f"The bounds hold on their grids. {time.process_time():.0f} s of CPU.")
