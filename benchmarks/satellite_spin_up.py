"""The observation satellite while its wheel changes speed: a simulation against the prediction.

python benchmarks/satellite_spin_up.py [--plot FILE.png]
"""

import argparse
import math
import time
import warnings

import numpy as np

import sdtlib as sdt

SPEED = "wheel_speed"
HZ, MAS = 2 * math.pi, 180 / math.pi * 3600e3
SIGHT = "0.02*s * (0.02*s + sqrt(12)) / ((0.02*s)^2 + 6*0.02*s + 12)"
"""The weight of the relative pointing error over 20 ms."""
STATES = {"Passive": 0, "Active": 1}
SPEEDS = np.union1d(np.arange(10, 50.1, 1), np.arange(35.75, 37.8, 0.125))
"""Where the envelope is predicted, in Hz: closely around the mode at 36.75 Hz."""
SWEEPS = {"Passive": [(0.1, "Padé"), (2, "Padé")], "Active": [(0.1, "Padé"), (0.5, "true")]}
STEADY = (10, 20, 36.75)
SETTLING, STEP = 30, 5e-4


def satellite(source="observation_satellite"):
    """Return the model with a limit of 10 V on each actuator, a switch, and the signal `sight`, in mas."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sdt.ModelWarning)
        model = sdt.load(source)
        added = {
            "switch": sdt.Transfer(input="voltage", value=sdt.Tunable("active", 1)),
            "clip": sdt.Saturation(input="switch", limit=10),
            "actuators": model.blocks["actuators"].model_copy(update={"input": ("clip",)}),
            "sight": sdt.Transfer(input="hub.attitude[0:2]", value=f"{MAS} * {SIGHT}"),
        }
        parts = {key: getattr(model, key) for key in ("inputs", "signals", "requirements")}
        return sdt.Model(model.blocks | added, model.connections, quantities=model.quantities.values(), **parts)


def delays(model):
    return [name for name, block in model.signal_blocks.items() if isinstance(block, sdt.Delay)]


def predicted(model, hertz, active=1, pixel=1.0):
    values = {SPEED: hertz * HZ, "active": active}
    return sdt.jitter(*sdt.wheel_excitation(model, "sight", values, scale=1 / pixel))


def envelopes(model, speeds, active=1):
    return np.array([predicted(model, hertz, active).envelope() for hertz in speeds])


def motion(model, speed, duration, active=1, **options):
    """Return the speed in Hz and the line of sight, once the jolt of starting from rest has died away."""
    values = {SPEED: speed, "active": active}
    run = sdt.simulate(model, SETTLING + duration, outputs="sight", values=values, **{"step": STEP} | options)
    kept = run.times >= SETTLING
    return (run[SPEED][kept] if run.parameters else speed) / HZ, run["sight"][kept]


def spin_up(model, speeds, envelope, rate, active=1, **options):
    """Sweep over `speeds` at `rate` Hz/s. Return the speed, the line of sight and its envelope at each sample."""
    ramp = sdt.Ramp(speeds[0] * HZ, speeds[-1] * HZ, start=SETTLING)
    hertz, sight = motion(model, ramp, (speeds[-1] - speeds[0]) / rate, active, **options)
    return hertz, sight, np.column_stack([np.interp(hertz, speeds, axis) for axis in envelope.T])


def histogram(sight, side):
    """Return the share of the samples in each pixel of a square, with y down its rows."""
    edges = np.arange(side + 1) - side / 2
    return np.histogram2d(sight[:, 1], sight[:, 0], [edges, edges])[0] / len(sight)


def spreads(model, hertz, sight, active):
    """Return the analytic PSF, the histogram, and a Gaussian of the same covariance, on pixels that suit the motion."""
    pixel = predicted(model, hertz, active).envelope().max() / 12
    jitter = predicted(model, hertz, active, pixel)
    psf, tones = jitter.psf(), (jitter.phasors.T @ jitter.phasors.conj()).real / 2
    gaussian = sdt.Jitter(jitter.covariance + tones, np.zeros(0), np.zeros((0, 2)))
    return psf, histogram(sight / pixel, len(psf)), gaussian.psf(len(psf))


def distance(first, second):
    """Return the share of the light that would have to move to turn one spread into the other."""
    return 1 - np.minimum(first, second).sum()


def print_table(header, rows):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def sweep_rows(model, panels):
    for (name, active), axes in zip(STATES.items(), panels, strict=True):
        envelope = envelopes(model, SPEEDS, active)
        for rate, form in SWEEPS[name]:
            linear = () if form == "true" else delays(model)
            hertz, sight, limit = spin_up(model, SPEEDS, envelope, rate, active, linear=linear)
            size = np.abs(sight)
            shares = [f"{100 * share:.2f} %" for share in (size > limit).mean(axis=0)]
            yield name, f"{rate:g}", form, *shares, f"{size.max():.3g}", f"{limit.max():.3g}"
            if rate == SWEEPS[name][0][0]:
                axes.plot(hertz, sight[:, 0], lw=0.2, label="simulated")
                axes.plot(SPEEDS, envelope[:, 0], "k", SPEEDS, -envelope[:, 0], "k", lw=1)
                axes.set(title=f"{name}, and the 3-sigma envelope", xlabel="wheel speed (Hz)", ylabel="about x (mas)")


def steady_rows(model, panels):
    for (name, active), row in zip(STATES.items(), panels, strict=True):
        for seed, hertz in enumerate(STEADY):
            # Noise in the array's 2 Hz mode is correlated for 16 s. The step shares no short period with a tone.
            sight = motion(model, hertz * HZ, 2000, active, linear=delays(model), step=1.7e-3, seed=seed)[1]
            expected, (psf, found, gaussian) = predicted(model, hertz, active).rms, spreads(model, hertz, sight, active)
            errors = np.sqrt(np.mean(sight**2, axis=0)) / expected - 1
            figures = ", ".join(f"{x:.3g}" for x in expected), ", ".join(f"{100 * x:+.1f} %" for x in errors)
            yield name, f"{hertz:g}", *figures, *(f"{100 * distance(each, found):.1f} %" for each in (psf, gaussian))
            for axes, image, title in zip(row, (psf, found), ("PSF", "histogram"), strict=True) if hertz == 20 else ():
                axes.imshow(image, vmax=psf.max())
                axes.set(title=f"{title} at 20 Hz", xlabel="pixels")


def report_simulation(model, path):
    from matplotlib.figure import Figure

    figure = Figure((14, 7), layout="constrained")
    panels = figure.subplots(2, 3, width_ratios=[2.5, 1, 1])
    header = ["Isolation", "Sweep (Hz/s)", "Delays", "Outside, x", "Outside, y", "Peak (mas)", "Envelope's peak"]
    print_table(header, sweep_rows(model, panels[:, 0]))
    header = ["Isolation", "Speed (Hz)", "Predicted RMS (mas)", "Simulated", "PSF's mismatch", "A Gaussian's"]
    print_table(header, steady_rows(model, panels[:, 1:]))
    if path:
        figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", help="a PNG file for the spin-up and the PSF")
    report_simulation(satellite(), parser.parse_args().plot)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
