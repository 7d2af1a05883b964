"""Tune the observation satellite's isolator, and tabulate the trade-off between robustness and pointing.

Each design lowers the larger of two goals: the worst relative pointing error over the main parameters, and a weight
times a D-scaled bound on mu for complex errors in the actuators and the sensors. The first weight gives the model's
values. With --short, each design starts from the shipped values and stops after that many seconds. With --share, the
shipped values are instead searched for worst cases over another share of the thesis's ranges.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sdtlib as sdt
from sdtlib.analysis.worst_case.gain import WorstCase, search_all
from sdtlib.bounding.cells import Target
from sdtlib.certificate.norms import Norm
from sdtlib.common.budget import Budget
from sdtlib.io.sections import shipped

SHARE = "0.2 *"
WEIGHTS = (0.8, 0.3, 2.0)
# Tuning varies the parameters whose names start so, over this share of their ranges.
TUNED_OVER = ("wheel_speed", "cell_depth", "w3", "isolator_k", "gain", "delay", "radial_tilt", "side_tilt")
TUNED_SHARE = 0.25
START = {"axial_arm": 0.1, "forward_decay": 0.2, "backward_decay": 15}
for stem, gains in {
    "forward_force": (-11, 9, 17, -16),
    "forward_torque": (6.2, 2.9, -11.8, -4.6),
    "backward_force": (18, -20, 3, -11),
    "backward_torque": (1.7, -5.6, 8, -14),
}.items():
    START |= {f"{stem}_{letter}": gain for letter, gain in zip("abcd", gains, strict=True)}


def load(share):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "satellite.yaml"
        path.write_text(shipped("models")["observation_satellite"].read_text().replace(SHARE, f"{share} *"))
        return sdt.load(path)


def only(system, stems):
    """Hold at its nominal value each parameter whose name starts with none of `stems`."""
    return system.substitute(**{name: p.nominal for name, p in system.parameters.items() if not name.startswith(stems)})


def robustness(model):
    """Return the D-scaled loop seen by errors of 30 % and 1 ms in each voltage, and of 10 % in each torque."""
    signals = ["voltage", "torques"]
    loop = only(model.system(signals, signals), "wheel_speed")
    weight = sdt.tf(0.3 + (1 - 0.3 / 3.465) * sdt.s / (1e3 + sdt.s / 3.465))
    errors = [sdt.UncertainDynamics(f"voltage{index}") * weight for index in range(6)]
    errors += [sdt.UncertainDynamics(f"torque{index}") * 0.1 for index in range(2)]
    closed = sdt.feedback(loop - np.eye(8), -sdt.append(*errors))
    return sdt.d_scaled(closed, keep="wheel_speed", performance=False)


def worst_found(system):
    """Return the largest peak gain that a search finds: a lower bound, with no proof."""
    problem = WorstCase(system, Target(Norm("hinf"), 0.01))
    with Budget(None, 1, None) as budget:
        search_all([(problem, ())], budget)
    return problem.bounds().lower


def trade_off(weights, short):
    model = load(TUNED_SHARE)
    pointing, scaled = only(model.requirement_system("pointing"), TUNED_OVER), robustness(model)
    # The proof is loosest at the appendage's mode, so the error there counts 1.5 times.
    s, mode = sdt.s, 2 * np.pi * 36.75
    stressed = sdt.append(*[sdt.tf((s**2 + 90 * s + mode**2) / (s**2 + 60 * s + mode**2))] * 2) * pointing
    start = {} if short else START
    print("weight | worst pointing found (mas/sqrt(Hz)) | share of the complex errors that is borne")
    for weight in weights:
        # The weights are relative to the thesis's filter, which the requirement raises by 4.51 %.
        goals = [sdt.Hinf(stressed / 1.0451, name="pointing"), sdt.Hinf(scaled, weight=weight, name="robustness")]
        result = sdt.tune(minimize=goals, start=start, restarts=0, prove=False, time_limit=short or 3600)
        start = result.values if start is START else start
        values = {name: float(f"{result.values[name]:.4g}") for name in model.tunables}
        error = 0.65 * worst_found(pointing.substitute(**values))
        borne = 1 / max(result.goals["robustness"].lower, worst_found(scaled.substitute(**result.values)))
        print(f"{weight} | {error:.3f} | {borne:.2f}\n{values}", flush=True)


def worst_cases(share):
    model = load(share)
    pointing = model.requirement_system("pointing")
    passive = pointing.substitute(**{name: 0 for name in model.tunables if not name.endswith("decay")})
    print(f"passive pointing: at least {0.65 * worst_found(passive):.3g} mas/sqrt(Hz)")
    print(f"active pointing: at least {0.65 * worst_found(pointing):.3g} mas/sqrt(Hz)")
    print(f"sensitivity: at least {worst_found(model.requirement_system('robust_stability')):.3g}", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*triangle inequality")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weights", type=float, nargs="+", default=WEIGHTS)
    parser.add_argument("--short", type=float, metavar="SECONDS")
    parser.add_argument("--share", type=float, nargs="+", default=())
    options = parser.parse_args()
    for share in options.share:
        print(f"share {share}")
        worst_cases(share)
    if not options.share:
        trade_off(options.weights, options.short)
