"""A 300 s slew with flexible arrays, four wheels and an 8 Hz controller, beside SciPy's solve_ivp.

The peer's equations are written here from the physical data, with nothing from sdtlib. Its tightest run is the
reference. Each of its methods then gets the loosest tolerance at which it is as accurate as `simulate`.
"""

import time
import tracemalloc

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import sdtlib as sdt

DURATION, PERIOD, TARGET = 300.0, 0.125, np.radians([20.0, -15, 16.6])
HUB, ARRAY, WHEEL = (
    (700.0, np.diag([420.0, 380, 300])),
    (18.0, np.diag([2.5, 10, 12.5])),
    (8.0, np.diag([0.06, 0.06, 0.11])),
)
ARM, DAMPING, BANDWIDTH = np.array([1.5, 0, 0]), 0.005, 2 * np.pi * 10
MODES = {
    1.2: [0, 0, 3.3, 0, -6.8, 0],
    2.9: [0, 3.3, 0, 0, 0, 6.8],
    4.5: [0, 0, 0, 1.3, 0, 0],
    7.5: [0, 0, 1.8, 0, -1.1, 0],
}
ROOTS = [([0, side * 0.8, 0], Rotation.from_euler("ZX", [side * 90, side * 35], degrees=True)) for side in (1, -1)]
TILTS = [Rotation.from_rotvec(0.955 * np.array(axis)) for axis in ([0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0])]
AXES, SPEEDS = np.array([tilt.apply([0, 0, 1]) for tilt in TILTS]), np.array([100.0, -60, 100, 0])
PROPORTIONAL, DERIVATIVE, MOST_TORQUE = 40.0, 250.0, 0.8


def model():
    modes = [{"frequency": f"{hertz} Hz", "damping": DAMPING, "participation": row} for hertz, row in MODES.items()]
    ports = {f"P{index}": place for index, (place, _) in enumerate(ROOTS)}
    blocks = {
        "hub": sdt.RigidBody(mass=HUB[0], inertia=HUB[1], ports=ports),
        "error": sdt.AttitudeError(input="hub.attitude"),
        "law": sdt.SampledController(input=f"{PROPORTIONAL}*error - {DERIVATIVE}*hub.angular_rate", period=PERIOD),
        "shares": sdt.TorqueAllocation(input="law", axes=AXES, limit=MOST_TORQUE),
        "motors": sdt.Transfer(input="shares", value=BANDWIDTH / (sdt.s + BANDWIDTH)),
    }
    chains, signals = [], {"error.reference": "target"}
    for index, (_, turn) in enumerate(ROOTS):
        blocks[f"mount{index}"] = sdt.Dcm(matrix=turn.as_matrix())
        blocks[f"array{index}"] = sdt.FlexibleAppendage(
            mass=ARRAY[0], inertia=ARRAY[1], center_of_mass=ARM, modes=modes
        )
        chains.append([f"hub.P{index}", f"mount{index}", f"array{index}"])
    for index, tilt in enumerate(TILTS):
        blocks[f"tilt{index}"] = sdt.Dcm(matrix=tilt.as_matrix())
        blocks[f"wheel{index}"] = sdt.ReactionWheel(mass=WHEEL[0], inertia=[0.06, 0.11], speed=SPEEDS[index])
        chains.append(["hub", f"tilt{index}", f"wheel{index}"])
        signals[f"wheel{index}.motor_torque"] = f"motors[{index}]"
    return sdt.Model(blocks, chains, inputs={"target": 3}, signals=signals)


def carried(place, turn):
    """Map the hub's motion to that of a frame on it."""
    back = turn.inv().as_matrix()
    return np.block([[back, back @ np.cross(place, np.eye(3))], [np.zeros((3, 3)), back]])


def mass_matrix():
    """In the hub's six motions, the modes of both arrays, and the wheels' angles."""
    count = len(MODES)
    mass = np.zeros((10 + 2 * count,) * 2)

    def add(body, motion):
        mass[:] += motion.T @ np.block([[body[0] * np.eye(3), np.zeros((3, 3))], [np.zeros((3, 3)), body[1]]]) @ motion

    add(HUB, hub := np.eye(6, len(mass)))
    for index, root in enumerate(ROOTS):
        add(ARRAY, carried(ARM, Rotation.identity()) @ carried(*root) @ hub)
        own = slice(6 + index * count, 6 + (index + 1) * count)
        mass[own, :6] = np.array(list(MODES.values())) @ carried(*root)
        mass[:6, own], mass[own, own] = mass[own, :6].T, np.eye(count)
    for index, tilt in enumerate(TILTS):
        add(WHEEL, carried(np.zeros(3), tilt) @ hub + np.outer(np.eye(6)[5], np.eye(len(mass))[index - 4]))
    return mass


def with_scipy(method, tolerance):
    """Return the attitude at each sample. The state has the rates, the modes, the torques and the quaternion."""
    mass, speeds = mass_matrix(), 2 * np.pi * np.tile(list(MODES), 2)
    inverse, n, m = np.linalg.inv(mass), len(mass), len(speeds)
    linear = np.zeros((n + m + 8,) * 2)
    linear[:n, 6 : 6 + m], linear[:n, n : n + m] = (-inverse[:, 6:-4] * x for x in (2 * DAMPING * speeds, speeds**2))
    linear[:n, -8:-4], linear[n : n + m, 6 : 6 + m] = inverse[:, -4:], np.eye(m)
    linear[-8:-4, -8:-4] = -BANDWIDTH * np.eye(4)
    momentum = mass[3:6] - np.linalg.solve(mass[:3, :3], mass[:3, 3:6]).T @ mass[:3]
    steady, turning, shares = 0.11 * SPEEDS @ AXES, inverse[:, 3:6].copy(), -np.linalg.pinv(AXES.T)

    def rates(_, state, asked):
        (x, y, z), (a, b, c, d) = state[3:6].tolist(), state[-4:].tolist()
        hx, hy, hz = (momentum @ state[:n] + steady).tolist()
        change = linear @ state
        change[:n] += turning @ (hy * z - hz * y, hz * x - hx * z, hx * y - hy * x)
        change[-8:-4] += asked
        change[-4:] = -b * x - c * y - d * z, a * x + c * z - d * y, a * y + d * x - b * z, a * z + b * y - c * x
        change[-4:] /= 2
        return change

    state, attitudes, target = np.r_[np.zeros(n + m + 4), 1, 0, 0, 0], [], Rotation.from_rotvec(TARGET)
    for _ in range(round(DURATION / PERIOD) + 1):
        attitudes.append(state[-4:])
        error = (Rotation.from_quat(state[-4:], scalar_first=True).inv() * target).as_rotvec()
        asked = shares @ (PROPORTIONAL * error - DERIVATIVE * state[3:6])
        asked *= BANDWIDTH / max(np.abs(asked).max() / MOST_TORQUE, 1)
        state = solve_ivp(rates, (0, PERIOD), state, method, args=(asked,), rtol=tolerance, atol=tolerance).y[:, -1]
    return Rotation.from_quat(attitudes, scalar_first=True).as_rotvec()


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main():
    satellite = model()

    def with_sdtlib(step, duration=DURATION, interval=PERIOD):
        options = {"large_angles": True, "step": step, "interval": interval}
        return sdt.simulate(satellite, duration, {"target": TARGET}, "hub.attitude", **options)["hub.attitude"]

    loading = timed(with_sdtlib, PERIOD, 1)[1]
    reference = with_scipy("DOP853", 1e-13)
    found, seconds = min((timed(with_sdtlib, PERIOD) for _ in range(3)), key=lambda pair: pair[1])
    error = np.abs(found - reference).max()
    print("| Method | Largest error of the attitude (rad) | CPU time (s) | Times as long |\n|---|---|---|---|")
    print(f"| `simulate`, one step for each sample | {error:.1e} | {seconds:.3f} | 1 |")
    found, own = timed(with_sdtlib, None)
    print(f"| `simulate`, default step | {np.abs(found - reference).max():.1e} | {own:.3f} | {own / seconds:.1f} |")
    for method in ("RK45", "DOP853", "LSODA"):
        for tolerance in 10.0 ** np.arange(-3, -14, -1):
            found, own = timed(with_scipy, method, tolerance)
            if (missed := np.abs(found - reference).max()) <= error:
                break
        print(
            f"| `solve_ivp`, {method} at {tolerance:.0e} | {missed:.1e} | {own:.2f} | {own / seconds:.0f} |", flush=True
        )
    peaks = []
    for duration in (DURATION, 30 * DURATION):
        tracemalloc.start()
        with_sdtlib(PERIOD / 2, duration, duration / 1200)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"\nLoading the compiled kernel took {loading:.1f} s, once. With 1200 samples kept,")
    print(f"memory peaks at {peaks[0]:.1f} MB over {DURATION:g} s, and at {peaks[1]:.1f} MB over {30 * DURATION:g} s.")


if __name__ == "__main__":
    main()
