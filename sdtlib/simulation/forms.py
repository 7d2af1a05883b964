"""How each block that is not linear, finite and continuous is taken out of a diagram, and what runs in its place."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ..blocks.base import MechanicalBlock, SignalBlock
from ..blocks.nonlinear import beside, corrected
from ..blocks.per_channel import each
from ..blocks.true_form import Clipping, Motor, Nonlinearity, Sampling, TrueDelay
from ..blocks.values import Scalar
from ..common.errors import InvalidValueError, WiringError, unknown_name, within
from ..diagram.model import Model
from ..lft.control_law import ControlLaw
from ..lft.core import Lft, constant
from ..lft.expression import Dynamics
from ..lft.system import as_system
from ..numerics.linear import Array
from .elements import Sampler
from .schedule import Schedule
from .sources import Source, as_source


@dataclass(frozen=True)
class Forms:
    """The true forms of a model's blocks, by their paths. Those named as `linear` are in none of the groups."""

    sources: dict[str, Source] = field(default_factory=dict)
    laws: dict[str, Nonlinearity] = field(default_factory=dict)
    motors: dict[str, Motor] = field(default_factory=dict)
    delays: dict[str, TrueDelay] = field(default_factory=dict)
    samplers: dict[str, Sampling] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Model, linear: Sequence[str], large_angles: bool) -> Forms:
        blocks, forms = dict(model.graph.nodes(data="block")), cls()
        motors = {n: motor for n, b in blocks.items() if isinstance(b, MechanicalBlock) and (motor := b.motor())}
        for name in linear:
            if name not in model.signal_blocks and name not in motors:
                raise unknown_name("signal block", name, [*model.signal_blocks, *motors], ("linear",))
        forms.motors.update({name: motor for name, motor in motors.items() if name not in linear})
        for name, block in model.signal_blocks.items():
            form = None if name in linear else as_source(block) or block.true_form()
            if isinstance(form, Clipping):
                forms.laws[name] = _clipping(block, form)
            elif isinstance(form, Nonlinearity) and (large_angles or form.law != "attitude error"):
                forms.laws[name] = form
            elif isinstance(form, TrueDelay):
                forms.delays[name] = form
            elif isinstance(form, Sampling):
                forms.samplers[name] = form
            elif isinstance(form, Source):
                forms.sources[name] = form
        return forms

    def replacements(self, model: Model) -> dict[str, Callable[[int], Lft]]:
        """Return, for each signal block among these, the linear system that takes its place."""
        cut = {name: model.signal_blocks[name] for name in (*self.sources, *self.delays, *self.samplers)}
        arounds = {name: form.around for name, form in self.laws.items()}
        return arounds | {name: functools.partial(_cut_out, block) for name, block in cut.items()}


def _cut_out(block: SignalBlock, channels: int) -> Lft:
    """The block's input goes out of the diagram, and its output comes in."""
    shape, further = block.shape(), sum(block.further_inputs(channels).values())
    outputs = shape[0] if shape else channels
    return beside(constant(np.zeros((outputs, channels + further))))[: outputs + channels, :]


def _clipping(block: SignalBlock, form: Clipping) -> Nonlinearity:
    """With ``w = clip(z) - z``, a saturation gives ``z + w`` and a dead zone ``-w``.

    So the linear part has the gain for small signals, and is exact as long as no limit is passed.
    """

    def settings(channels: int) -> list[Scalar]:
        return each(block, form.key, channels)

    if form.passes_small_signals:
        return Nonlinearity("clip", lambda channels: corrected(constant(np.eye(channels))), settings)
    return Nonlinearity(
        "clip", lambda n: constant(np.kron([[0, -1], [1, 0]], np.eye(n))), settings, lambda n: constant(-np.eye(n))
    )


def motor_settings(motor: Motor) -> list[Scalar]:
    limits = [math.inf if limit is None else limit for limit in (motor.max_torque, motor.max_speed)]
    return [*limits, 0.0 if motor.dry_friction is None else motor.dry_friction, motor.steady_speed, motor.inertia]


def read_settings(name: str, law: str, settings: Sequence[Scalar], schedule: Schedule) -> Array:
    with within("blocks", name):
        numbers = np.array([schedule.constant(value) for value in settings], float)
        signed = {"wheel": numbers[:3], "slew": numbers[:2]}.get(law, numbers)
        if signed.min(initial=0) < 0:
            raise InvalidValueError(f"a limit is negative ({signed.min():g})")
    return numbers


def read_sampler(name: str, form: Sampling, rows: slice, columns: slice, schedule: Schedule) -> Sampler:
    with within("blocks", name):
        period, delay = schedule.constant(form.period), schedule.constant(form.delay)
        if period <= 0 or delay < 0:
            raise InvalidValueError("the period must be positive, and the delay must not be negative")
        held: Mapping[str, Any] = schedule.held
        law = form.discrete(rows.stop - rows.start, {n: float(v) for n, v in held.items() if isinstance(v, Real)})
        for dynamics in {v.quantity for v in law.variables if isinstance(v.quantity, Dynamics)}:
            law = law.plug(dynamics, _in_tustin_form(dynamics, held[dynamics.name], period))
    return Sampler(name, law, period, delay, rows, columns)


def _in_tustin_form(dynamics: Dynamics, value: Any, period: float) -> Lft:
    """Return the value of uncertain dynamics inside a sampled law. Tustin's rule keeps stability and the peak gain."""
    system = as_system(value)
    if system.shape != dynamics.shape:
        raise WiringError(f"{dynamics.name} has the shape {dynamics.shape}, and its value has {system.shape}")
    return ControlLaw([system.realization]).discrete("tustin", period, None, {})
