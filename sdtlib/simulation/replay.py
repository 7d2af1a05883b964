"""The worst case of a requirement, played in time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from ..common.display import Printable
from ..common.errors import InvalidValueError, within
from ..diagram.model import Model
from ..lft.system import UncertainSystem
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from .result import Simulation
from .run import simulate
from .signals import SPAN, Sine, WhiteNoise, step_for

_SETTLED = 1e-4
_MOST_STEPS = 1_000_000
_CYCLES = 4


@dataclass(frozen=True)
class Replay(Printable):
    """A `simulation` of a requirement's scaled transfer, in the worst case that was found for it.

    `gain` is measured on the simulation, and approaches `lower`. `frequency` is that of the sine, in rad/s, or None
    for white noise. If the case is unstable, `lower` is infinite, and the gain grows with the duration.
    """

    requirement: str
    gain: float
    lower: float
    frequency: float | None
    simulation: Simulation

    def as_json(self) -> dict[str, Any]:
        numbers = {key: getattr(self, key) for key in ("gain", "lower", "frequency")}
        finite = {key: None if value is None or not math.isfinite(value) else value for key, value in numbers.items()}
        return {"requirement": self.requirement} | finite

    def __str__(self) -> str:
        drive = "under white noise" if self.frequency is None else f"at {self.frequency:.6g} rad/s"
        found = f"the worst case found has {self.lower:.6g}" if math.isfinite(self.lower) else "this case is unstable"
        return f"{self.requirement}: the simulated gain {drive} is {self.gain:.6g}; {found}"


def replay_case(
    model: Model, name: str, values: Mapping[str, Any], lower: float, frequency: float | None, **options: Any
) -> Replay:
    """Play the requirement `name` with its quantities at `values`. `options` are those of `simulate`."""
    if model.configurations:
        values = model.owner(name)[0].own(values)
    system, norm = model.requirement_system(name).substitute(**values), model.requirements[name].measure
    if not norm:
        raise InvalidValueError("only a norm can be replayed, and this is a margin", ("requirements", name))
    frozen, duration = system.at(), options.pop("duration", None)
    with within("duration"):
        duration = None if duration is None else SPAN.read(duration)
    poles = np.linalg.eigvals(frozen.A)
    growing = poles[poles.real.argmax()] if math.isinf(lower) and len(poles) else None
    if growing is not None:
        frequency = abs(growing.imag)
        duration = duration or min(8 / max(growing.real, 1e-300), 200 / (frequency or np.abs(poles).max() or 1))
    elif norm.kind == "h2":
        return _with_noise(name, system, lower, duration, options)
    elif frequency is None or math.isinf(frequency):
        frequency = 1000 * float(np.abs(poles).max(initial=1))
    matrices = frozen.A, frozen.B, frozen.C, frozen.D
    # Just beside an undamped pole the direction is the same, and the response is finite.
    probe = frequency if growing is None else frequency + 1 / (duration or 1)
    direction = np.linalg.svd(frequency_response(*matrices, probe))[2][0].conj()
    direction = direction * np.exp(-1j * np.angle(direction[np.abs(direction).argmax()]))
    duration = duration or _settling_time(matrices, frequency, direction, lower)
    if options.get("step") is None:
        options["step"] = min(step_for(frequency), duration / 1000)
    sines = [Sine(float(frequency), float(abs(entry)), float(np.angle(entry)) + math.pi / 2) for entry in direction]
    simulation = simulate(system, duration, sines, **options)
    return Replay(name, _amplitude(simulation, frequency), lower, float(frequency), simulation)


def _settling_time(matrices: tuple[Array, ...], frequency: float, direction: Array, gain: float) -> float:
    """Return a time by which the response from rest is close to the steady one, or the longest that is affordable."""
    a, b, c, _ = matrices
    if not len(a):
        return 2 * _CYCLES * 2 * math.pi / frequency if frequency else 1.0
    steady = np.linalg.solve(1j * frequency * np.eye(len(a)) - a, b @ direction)
    time = 2 * _CYCLES * 2 * math.pi / frequency if frequency else 1 / np.abs(np.linalg.eigvals(a)).max()
    for _ in range(60):
        rests = [np.linalg.norm(c @ scipy.linalg.expm(a * time * share) @ steady) for share in (0.5, 0.71, 1)]
        if max(rests) <= _SETTLED * gain or 2 * time > _MOST_STEPS * step_for(frequency):
            break
        time *= 2
    return float(time)


def _amplitude(simulation: Simulation, frequency: float) -> float:
    """Return the length of the outputs' complex amplitude over the last cycles."""
    outputs = simulation.values[:, : len(simulation.outputs)]
    if not frequency:
        return float(np.linalg.norm(outputs[-1]))
    last = simulation.times >= simulation.times[-1] - _CYCLES * 2 * math.pi / frequency
    angles = frequency * simulation.times[last]
    waves = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(angles))])
    return float(np.linalg.norm(np.linalg.lstsq(waves, outputs[last])[0][:2]))


def _with_noise(
    name: str, system: UncertainSystem, lower: float, duration: float | None, options: dict[str, Any]
) -> Replay:
    """By default, last for 100 to 1000 of the slowest time constants, as far as the fastest pole allows."""
    poles = np.linalg.eigvals(system.at().A)
    slowest, fastest = (np.abs(poles.real).min(), np.abs(poles).max()) if len(poles) else (1.0, 1.0)
    duration = duration or min(1000 / slowest, max(_MOST_STEPS * step_for(fastest), 100 / slowest))
    if options.get("step") is None and duration / _MOST_STEPS < 4 * step_for(fastest):
        options["step"] = min(max(step_for(fastest), duration / _MOST_STEPS), duration / 1000)
    simulation = simulate(system, duration, WhiteNoise(), **options)
    return Replay(name, float(np.linalg.norm(simulation.rms(start=duration / 10))), lower, None, simulation)
