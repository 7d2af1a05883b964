"""Tune the observation satellite's isolator, and tabulate the trade-off between robustness and pointing.

python benchmarks/observation_satellite.py tune | trade-off | worst

A design lowers the largest share that any goal has of its limit, where the shares of the two goals on robustness count
`weight` times. `tune` starts from the passive isolator and prints the model's values. `trade-off` tunes on from those
for other weights. `worst` searches the shipped design and the passive isolator. No figure that is printed is a proof.
"""

import argparse
import math
import warnings

import numpy as np

import sdtlib as sdt
from sdtlib.analysis.worst_case.gain import WorstCase, search_all
from sdtlib.bounding.cells import Target
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import Budget
from sdtlib.io.document import read_document
from sdtlib.io.model_file import read_model
from sdtlib.io.sections import shipped
from sdtlib.lft.system import as_system
from sdtlib.lft.variables import Variable

POINTING, SENSITIVITY, DEPTH = 0.65, 2.5, 0.3
"""The model's limits: in mas/sqrt(Hz), as a gain, and as the share of a voltage that saturation may take."""
MAS = math.pi / 180 / 3600e3
RAISED = 1.0451
"""The requirement raises the rational filter by this much, so that it is nowhere below the exact index."""
CONTROLLER = ("torques", "axial", "forward", "scheduled", "backward", "coupling", "broad", "voltage")
SOURCES = ["imbalance", "vibration.noise[0:2]", "vibration.noise[3:5]", "cells.noise"]
HELD = ("w1", "w2", "w4", "wheel_mass", "overhang", "bearing_height", "plate_", "actuator_radius")
"""Parameters whose names start so vary by 2 % at most, and move no mode that is in the loop. Tuning holds them."""
COVERED = ("gain", "delay", "radial_tilt", "side_tilt", "stiffness", "damping", "cell_depth", "isolator_c")
SHIPPED_WEIGHT, WEIGHTS = 1.05, (0.6, 1.05, 1.6)
LEAST_DECAYS = {"forward_decay": 0.3, "backward_decay": 2}
"""In rad/s. No gain shows a sharp pole where the controller's own gain is low, but it makes a proof slow."""
START = {"axial_arm": 0.1, "forward_decay": 1, "backward_decay": 10, "backward_frequency": 231, "broad_decay": 1500}
"""Every other tunable starts at zero, which is the passive isolator. 231 rad/s is the appendage's mode."""


def split(model):
    """Return the model without its controller, and the controller from [cells, torques] to [voltage, torques]."""
    inside = {name: block for name, block in model.blocks.items() if name in CONTROLLER}
    wires = {name: signal for name, signal in model.signals.items() if name.startswith(CONTROLLER)}
    plant = sdt.Model(
        {name: block for name, block in model.blocks.items() if name not in inside},
        model.connections,
        inputs={**model.inputs, "voltage": 6},
        signals={name: signal for name, signal in model.signals.items() if name not in wires},
    )
    controller = sdt.Model(inside, inputs={"cells": 6}, signals=wires)
    return plant, controller.system(["cells", "torques"], ["voltage", "torques"])


def open_plants(plant, weight=1.0):
    """Return the plants that the controller of `split` closes to the shares of three requirements in their limits.

    The voltages are far from their limit, and need no goal.
    """
    index = sdt.pointing_weight("rpe", window=0.02) * RAISED / (POINTING * MAS)
    sight = sdt.append(index, index, np.eye(6)) * plant.system([*SOURCES, "voltage"], ["hub.attitude[0:2]", "cells"])
    # The controller's last two signals, at `torques`, lead nowhere, but for the sensitivity: there they are the ends.
    loop = np.eye(8, 6) * plant.system("voltage", "cells") * np.eye(6, 8)
    ends = np.eye(10, k=8) * weight / SENSITIVITY + np.eye(10, k=-8)
    disturbed = np.hstack([np.eye(8, 6) * weight * DEPTH, np.eye(8)])
    return {
        "pointing": np.eye(10, 8) * sight * np.eye(sight.ninputs, sight.ninputs + 2),
        "robust_stability": np.eye(10, 8, -2) * loop * np.eye(8, 10, 2) + ends,
        "saturation": np.eye(14, 8, -6) * loop * disturbed + np.eye(14, 6) @ np.eye(6, 14, 6),
    }


def held(system):
    return system.substitute(**{name: p.nominal for name, p in system.parameters.items() if name.startswith(HELD)})


def covered(system):
    """Put a complex error of the same size in the place of each error of the actuators, the cells and the dampers.

    Where the nominal response is cancelled, D,G scalings count many small real errors about as if they were complex. So
    this is near to what a proof sees. Tuned for the real errors, a design had a bound of nearly twice its worst case.
    """
    disks = {
        Variable(parameter): as_system(sdt.UncertainDynamics(f"{name}_disk")).realization
        for name, parameter in system.parameters.items()
        if name.startswith(COVERED)
    }
    return sdt.UncertainSystem(system.realization.replace(disks))


def tuned(model, weight, start, **options):
    plant, controller = split(model)
    for name, least in LEAST_DECAYS.items():
        narrower = sdt.Tunable(name, least, range=(least, model.tunables[name].range[1]))
        controller = controller.substitute(**{name: narrower})
    plants = {name: held(system) for name, system in open_plants(plant, weight).items()}
    plants["pointing"] = covered(plants["pointing"])
    return sdt.tune_pointwise(plants, controller, start=start, time_limit=3600, **options)


def passive(model):
    return dict.fromkeys(model.tunables, 0) | START


def worst_found(model, requirement, values):
    """Return the largest value that a search over all parameters finds. It is not the search that tuning uses."""
    problem = WorstCase(model.requirement_system(requirement), Target(Norm("hinf"), 0.01), values)
    with Budget(None, 1, None) as budget:
        search_all([(problem, ())], budget)
    return problem.bounds().lower


def tune(model):
    # An LFT is centred on the initial values, and the rounds magnify its rounding. So the file's own must play no part.
    content, source = read_document(shipped("models")["observation_satellite"])
    for name, value in passive(model).items():
        content["tunables"][name] = {"initial": value, "range": list(model.tunables[name].range)}
    result = tuned(read_model(content, source), SHIPPED_WEIGHT, {})
    print(result, *(f"{name}: {result.values[name]:.5g}" for name in model.tunables), sep="\n")


def trade_off(model, weights):
    print("| Weight | Rounds | Pointing, complex errors | Pointing | Sensitivity | Depth of saturation |")
    for weight in weights:
        result = tuned(model, weight, {name: tunable.initial for name, tunable in model.tunables.items()})
        error = POINTING * worst_found(model, "pointing", result.values)
        sensitivity, saturation = (result.gains[name] / weight for name in ("robust_stability", "saturation"))
        rounds = f"{result.rounds}" + ("" if result.stopped_by == "tolerance" else ", not converged")
        print(
            f"| {weight:g} | {rounds} | {POINTING * result.gains['pointing']:.3f} | {error:.3f} "
            f"| {SENSITIVITY * sensitivity:.2f} | {100 * DEPTH / saturation:.0f} % |",
            flush=True,
        )


def worst_cases(model):
    print(f"passive pointing: at least {POINTING * worst_found(model, 'pointing', passive(model)):.3g} mas/sqrt(Hz)")
    for name in model.requirements:
        print(f"{name}: at least {worst_found(model, name, {}):.4g}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["tune", "trade-off", "worst"])
    parser.add_argument("--weights", type=float, nargs="+", default=WEIGHTS, help="those of the trade-off")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*triangle inequality")
    model = sdt.load("observation_satellite")
    if options.part == "tune":
        tune(model)
    elif options.part == "trade-off":
        trade_off(model, options.weights)
    else:
        worst_cases(model)


if __name__ == "__main__":
    main()
