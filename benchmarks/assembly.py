"""Times the assembly of a large spacecraft, at a tenth of its size and at full size, each in its own process."""

import json
import resource
import subprocess
import sys
import time

import numpy as np

import sdtlib as sdt
from sdtlib.common.budget import one_thread

SIZES = (10, 30, 100)


def spacecraft(bodies, seed=0):
    """Return a hub with chains of flexible bodies: 5 modes and 1 parameter for each body, in random directions."""
    random = np.random.default_rng(seed)
    counts = np.diff(np.linspace(0, 5 * bodies, bodies).round()).astype(int)
    ports = {f"p{index}": random.normal(size=3) for index in range(0, bodies - 1, 3)}
    mass = sdt.Parameter("hub_mass", 2000, percent=10)
    blocks, chains = {"hub": sdt.RigidBody(mass=mass, inertia=[3000, 3500, 4000], ports=ports)}, []
    for index, count in enumerate(counts):
        mass, frequencies = 20.0, list(np.sort(random.uniform(5, 300, count)))
        if index % 4:
            frequencies[0] = sdt.Parameter(f"w{index}", frequencies[0], percent=15)
        else:
            mass = sdt.Parameter(f"m{index}", mass, percent=10)
        modes = [{"frequency": w, "damping": 0.005, "participation": random.uniform(-0.4, 0.4, 6)} for w in frequencies]
        for mode in modes:
            mode["shapes"] = {"end": random.uniform(-0.2, 0.2, 6)}
        blocks[f"turn{index}"] = sdt.Rotation(axis=random.normal(size=3), angle=random.uniform(0, 3))
        blocks[f"body{index}"] = sdt.FlexibleBody(mass=mass, inertia=[4, 5, 6], ports={"end": [1, 0, 0]}, modes=modes)
        parent = f"body{index - 1}.end" if index % 3 else f"hub.p{index}"
        chains.append([parent, f"turn{index}", f"body{index}"])
    return sdt.Model(blocks, chains)


def assemble(bodies):
    spacecraft(2).system("hub.torque", "hub.attitude")  # Imports are not assembly.
    start = time.process_time()
    system = spacecraft(bodies).system("hub.torque", "hub.attitude")
    return {
        "bodies": bodies,
        "states": system.nstates,
        "parameters": len(system.repetitions),
        "repetitions": sum(system.repetitions.values()),
        "seconds": round(time.process_time() - start, 2),
        "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def measure(bodies):
    return json.loads(subprocess.run([sys.executable, __file__, str(bodies)], capture_output=True, check=True).stdout)


if __name__ == "__main__":
    with one_thread():
        for row in [assemble(int(sys.argv[1]))] if sys.argv[1:] else map(measure, SIZES):
            print(json.dumps(row), flush=True)
