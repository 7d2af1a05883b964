"""The time response of a model or of a system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..common.arguments import read_count
from ..common.budget import Budget, Progress
from ..common.guard import entry_point
from .result import Simulation
from .scenario import Scenario


@entry_point
def simulate(
    subject: Any,
    duration: float | str,
    inputs: Any = None,
    outputs: Any = None,
    *,
    values: Mapping[str, Any] | None = None,
    initial: Any = None,
    large_angles: bool = False,
    step: float | str | None = None,
    interval: float | str | None = None,
    seed: int = 0,
    linear: str | Sequence[str] = (),
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Return the response in time of a `Model`, an `UncertainSystem` or a python-control system.

    `inputs` maps signals to what is added to them: a `Step`, `Ramp`, `Sine`, `Chirp`, `TimeTable` or `WhiteNoise`, a
    constant, a function of time, an array of samples over the duration, or a list with one of these for each channel.
    `values` holds quantities at numbers, or varies them in the same ways; uncertain dynamics take a system.
    A model's limits, delays, sampled controllers and other nonlinear blocks act as they truly do, except for the
    blocks named in `linear`, which keep the form that `verify` analyses. A discrete system steps by its period, and
    reads its inputs and its parameters at the samples.

    Parameters
    ----------
    subject
        The model or the system.
    duration
        In seconds, or a text with a unit.
    inputs
        What is added to each signal, in its SI unit.
    outputs
        The signals to record. By default, those of a model's requirements, or all of a system's. The root of a
        model also has a `quaternion`, with its scalar first, and the `angular_momentum` of the whole in inertial axes.
    values
        What holds or varies each quantity, in SI.
    initial
        The values of signals at time zero, in SI, such as ``{"hub.angular_rate": [0.1, 0, 0]}``. All else starts at
        rest. For a system that was given as matrices, it may be the list of its states.
    large_angles
        Whether the spacecraft turns by Euler's equations. Rates are in the body's axes, and an attitude is a rotation
        vector. Without this, a run whose attitude passes 10 degrees warns.
    step
        The time step, in seconds, if not the default.
    interval
        The time between the samples that are kept, in seconds: a multiple of the step. By default every step is kept.
    seed
        Seeds all that is random. The same seed gives the same result.
    linear
        Names of blocks.
    time_limit
        Seconds, 600 by default. After it, as after divergence, a `SimulationError` has the run so far as its `partial`.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("pole", 1, percent=50)])
    >>> round(float(sdt.simulate(lag, 2, sdt.Step(), values={"pole": 0.5})["y"][-1]), 6)  # 2 (1 - 1/e)
    1.264241
    >>> body = sdt.Model({"hub": sdt.RigidBody(mass=100, inertia=[8, 9, 10])})
    >>> spin = {"hub.angular_rate[2]": "9 deg/s"}
    >>> run = sdt.simulate(body, 10, outputs="hub.quaternion", initial=spin, large_angles=True)
    >>> run["hub.quaternion"][-1].round(4)
    array([0.7071, 0.    , 0.    , 0.7071])
    """
    seed, budget = read_count(seed, "the seed", 0), Budget(time_limit, progress=progress)
    scenario = Scenario(subject, duration, inputs, outputs, initial=initial, large_angles=large_angles, linear=linear)
    return scenario.run(values, step, interval, seed, budget)
