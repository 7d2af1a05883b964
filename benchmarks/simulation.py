"""The CPU time of 200,000 steps of a stiff, lightly damped system with 100 states."""

import time

import numpy as np
import scipy.linalg

import sdtlib as sdt

DURATION, STEP = 20, 1e-4


def structure():
    """Fifty modes from 1 to 10,000 Hz with a damping of 0.001, coupled by the gyroscopic torque of a wheel."""
    random = np.random.default_rng(0)
    a = scipy.linalg.block_diag(*([[0, w], [-w, -0.002 * w]] for w in 2 * np.pi * np.logspace(0, 4, 50)))
    shapes = np.kron(random.normal(size=(50, 2)), [[0], [1]])
    modes = sdt.ss(a, shapes, shapes.T, np.zeros((2, 2)))
    speed = sdt.Parameter("speed", 200, range=(60, 320))
    return sdt.feedback(modes, sdt.ss([], [], [], [[0, 0.01 * speed], [-0.01 * speed, 0]]))


def main():
    plant, ramp = sdt.Transfer(input="r - u", value=structure()), {"speed": sdt.Ramp(60, 320)}
    gain = sdt.Transfer(input="y", value=0.1)
    cases = {
        "constant speed": (gain, {}),
        "speed ramp": (gain, ramp),
        "ramp, delay of 1 ms": (sdt.Delay(input="0.001*y", time=1e-3), ramp),
        "ramp, sampled at 1 kHz": (sdt.SampledController(input="0.001*y", period=1e-3), ramp),
        "ramp, saturation nearly always active": (sdt.Saturation(input="0.1*y", limit=0.01), ramp),
    }
    print("| Case | CPU time (s) |\n|---|---|")
    for name, (block, values) in cases.items():
        model, start = sdt.Model({"y": plant, "u": block}, inputs={"r": 2}), time.process_time()
        sdt.simulate(model, DURATION, {"r": sdt.WhiteNoise()}, "y", values=values, step=STEP)
        print(f"| {name} | {time.process_time() - start:.1f} |", flush=True)


if __name__ == "__main__":
    main()
