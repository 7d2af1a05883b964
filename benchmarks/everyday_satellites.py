"""Draws everyday satellites from a seed: a hub with flexible arrays, perhaps slosh, wheels and an estimator.

Each has a controller from the usual rules of thumb, gain and phase margins, and one or two pointing requirements whose
limits are multiples of the nominal values. Nothing is drawn again or left out, so some are violated or unstable.
"""

import math
import warnings

import numpy as np
import yaml

import sdtlib as sdt


def _between(random, low, high):
    """Draw a number whose logarithm is uniform."""
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.4g}")


def _uncertain(nominal, percent):
    return {"nominal": float(nominal), "percent": float(percent)}


def _structure(random, mass, frequency):
    """Return the parameters, blocks and connections of the structure, and its rough inertia about each axis."""
    size = (mass / 250) ** (1 / 3)  # The side of a cube of the usual density, in m.
    inertia = mass * size**2 / 6 * random.uniform(0.8, 1.2, 3)
    parameters = {
        name: _uncertain(each, random.uniform(5, 15)) for name, each in zip(("Jx", "Jy", "Jz"), inertia, strict=True)
    }
    parameters["f"] = _uncertain(frequency, random.uniform(10, 20))
    hub = {"type": "rigid_body", "mass": mass, "inertia": ["Jx", "Jy", "Jz"], "center_of_mass": [0, 0, 0.03 * size]}
    hub["ports"] = {"left": [size / 2, 0, 0], "right": [-size / 2, 0, 0], "bay": [0, 0, -size / 3]}
    if random.random() < 0.5:
        parameters["cz"] = {"nominal": 0.03 * size, "plus_minus": 0.02 * size}
        hub["center_of_mass"][2] = "cz"

    # Each array is a uniform plate. Its first modes carry 61 % of its mass, as those of a cantilever do.
    light, length = mass * _between(random, 0.015, 0.04), size * _between(random, 1.5, 4)
    root, bending = math.sqrt(0.61 * light), light * length**2 / 12
    modes = [{"frequency": "f", "participation": [0, 0, root, 0, -0.72 * length * root, 0]}]
    modes += [
        {"frequency": frequency * _between(random, 2, 4), "participation": [0, root, 0, 0, 0, 0.72 * length * root]}
    ]
    damping, width = _between(random, 0.004, 0.02), light * size**2 / 20
    array = {"type": "flexible_appendage", "mass": light, "inertia": [width, bending, bending + width]}
    array |= {"center_of_mass": [length / 2, 0, 0], "modes": [mode | {"damping": damping} for mode in modes]}
    arrays = array, dict(array)
    if random.random() < 0.5:
        parameters["sada"] = {"nominal": "0 deg", "range": ["-180 deg", "180 deg"]}
        stiffness = width * (frequency * _between(random, 3, 6)) ** 2
        drive = {
            "type": "driven_array",
            "drive_stiffness": stiffness,
            "drive_damping": 0.04 * math.sqrt(stiffness * width),
        }
        arrays = array | drive | {"angle": "sada"}, array | drive | {"angle": "-sada"}
    blocks = {
        "hub": hub,
        "left": arrays[0],
        "right": arrays[1],
        "flip": {"type": "rotation", "axis": [0, 0, 1], "angle": "180 deg"},
    }
    connections = [["hub.left", "left"], ["hub.right", "flip", "right"]]

    if random.random() < 0.5:
        fuel = mass * _between(random, 0.05, 0.2)
        parameters["fuel"] = {"nominal": 0.6 * fuel, "range": [0.1 * fuel, fuel]}
        parameters["f_slosh"] = _uncertain(frequency * _between(random, 0.02, 0.1), 30)
        blocks["tank"] = {"type": "tank", "mass": f"{0.1 * fuel} + fuel", "inertia": [fuel * size**2 / 100] * 3}
        blocks["tank"] |= {"slosh_mass": "0.25*fuel", "slosh_frequency": "f_slosh", "slosh_damping": 0.01}
        connections.append(["hub.bay", "tank"])
    arm = 2 * (bending + light * ((length + size) / 2) ** 2)
    return parameters, blocks, connections, (inertia + arm * np.array([0, 1, 1])).tolist(), size


def _controller(random, inertia, frequency, parameters):
    """Return the blocks from the sensors to the signal `command`, for a crossover well below the first mode."""
    crossover = frequency / _between(random, 20, 50)
    blocks = {
        "tracker": {
            "type": "star_tracker",
            "input": "hub.attitude",
            "noise_density": 1e-5,
            "bandwidth": 40 * crossover,
        },
        "gyro": {"type": "gyro", "input": "hub.angular_rate", "noise_density": 3e-7, "bandwidth": 150 * crossover},
    }
    angle = "tracker"
    if random.random() < 0.5:
        blocks["estimate"] = {
            "type": "transfer",
            "input": f"gyro + {0.3 * crossover}*tracker",
            "value": f"1 / (s + {0.3 * crossover})",
        }
        angle = "estimate"
    stiffness = [0.3 * crossover**2 * each for each in inertia]
    blocks["spring"] = {
        "type": "pid",
        "input": angle,
        "proportional": stiffness,
        "integral": [0.05 * crossover * each for each in stiffness],
    }
    blocks["rate"] = {"type": "transfer", "input": "gyro", "value": [crossover * each for each in inertia]}
    corner = crossover * _between(random, 3, 5)
    law = {"input": "-spring - rate", "value": f"{corner**2} / (s^2 + {1.4 * corner}*s + {corner**2})"}
    period, timing = _between(random, 0.03, 0.1) / crossover, random.random()
    if timing < 0.6:
        delay = period * _between(random, 0.1, 0.6)
        if timing < 0.2:
            parameters["latency"], delay = _uncertain(delay, 40), "latency"
        blocks["command"] = {"type": "sampled_controller", **law, "period": period, "delay": delay}
    elif timing < 0.85:
        blocks |= {"law": {"type": "transfer", **law}, "command": {"type": "delay", "input": "law", "time": period}}
    else:
        blocks["command"] = {"type": "transfer", **law}
    return blocks, crossover


def description(seed):
    """Return the content of a model file, with no limits yet on its pointing."""
    random = np.random.default_rng([2026, seed])
    mass = _between(random, 15, 3000)
    frequency = 2 * math.pi * _between(random, 0.6, 1.6) * (mass / 500) ** -0.4
    parameters, blocks, connections, inertia, size = _structure(random, mass, frequency)
    control, crossover = _controller(random, inertia, frequency, parameters)
    signals = {"hub.torque": "command + disturbance"}
    if random.random() < 0.6:
        rotor = 2e-4 * inertia[0]
        blocks["wheels"] = {
            "type": "wheel_pyramid",
            "input": "command",
            "mass": mass / 100,
            "inertia": [0.55 * rotor, rotor],
        }
        blocks["wheels"] |= {"radius": size / 4, "bandwidth": 100 * crossover}
        if random.random() < 0.5:
            parameters["bias"] = {"nominal": 100 * crossover, "range": [0, 200 * crossover]}
            blocks["wheels"]["speeds"] = ["bias"] * 4
        connections.append(["hub.bay", "wheels"])
        signals = {"hub.torque": "disturbance"}

    noise = {"confidence": "99.7 %", "from": ["tracker.noise", "gyro.noise"], "to": "hub.attitude"}
    pointing = {
        "ape": {"pointing": "ape", **noise},
        "rpe": {"pointing": "rpe", "window": 0.3 / crossover, **noise},
        "rejection": {"norm": "hinf", "from": "disturbance", "to": "hub.attitude"},
    }
    chosen = random.choice(list(pointing), random.integers(1, 3), replace=False).tolist()
    requirements = {
        "gain_margin": {"margin": "gain", "at": "command", "limit": "6 dB"},
        "phase_margin": {"margin": "phase", "at": "command", "limit": "30 deg"},
    } | {name: pointing[name] for name in chosen}
    sections = {"parameters": parameters, "inputs": {"disturbance": 3}, "blocks": blocks | control}
    sections |= {"connections": connections, "signals": signals, "requirements": requirements}
    return {"format": 1, "name": f"Satellite {seed}", **sections}, {name: _between(random, 1.3, 4) for name in chosen}


def write(seed, path):
    """Write a satellite's model file. The limits on its pointing are multiples of the nominal values."""
    content, multiples = description(seed)
    path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    model = sdt.load(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdt.ModelWarning)
        nominal = {name: each.nominal for name, each in model.parameters.items()}
        found = sdt.verify(model, nominal, prove=False).requirements
    for name, multiple in multiples.items():
        content["requirements"][name]["limit"] = (
            float(multiple * found[name].lower) if found[name].lower < math.inf else 1.0
        )
    path.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
