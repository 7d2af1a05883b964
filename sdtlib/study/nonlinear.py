"""From a diagram with saturations, true delays and varying parameters to a proven bound on its L2 gain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.iqc.constraints import DeadZoneConstraint, QuadraticConstraint, SaturationConstraint, read_interval
from ..analysis.iqc.delays import DelayConstraint
from ..analysis.iqc.gain import IqcBounds, bound_gain
from ..analysis.lpv.schedule import read_rates
from ..blocks.base import Block, SignalBlock
from ..blocks.per_channel import each
from ..blocks.true_form import Clipping, Sampling, TrueDelay
from ..bounding.bounds import DEFAULT_TOLERANCE
from ..common.arguments import finite
from ..common.budget import Progress
from ..common.errors import InvalidValueError, unknown_name, within
from ..common.guard import entry_point
from ..diagram.model import Model
from ..diagram.scope import left_out
from ..lft.core import diagonal
from ..lft.expression import Parameter
from ..lft.system import UncertainSystem, as_system
from .study import check_values

Names = str | Sequence[str]


def _settings(
    model: Model,
    rates: Mapping[str, float],
    values: Mapping[str, float],
    ranges: Mapping[str, Any],
    keep: Names | None,
) -> tuple[dict[str, Any], list[str]]:
    """Return what takes the place of quantities, and how that narrows the claim."""
    for what, given in (("values", values), ("ranges", ranges)):
        if not isinstance(given, Mapping):
            raise InvalidValueError(f"the {what} must be a mapping from names, not {given!r}")
    check_values(model, values)
    for name in values.keys() & (rates.keys() | ranges.keys()):
        raise InvalidValueError(f"{name} is held at one value, so it can have no rate or range")
    settings: dict[str, Any] = dict(values)
    notes = [f"with {name} held at {value:g}" for name, value in values.items() if name not in model.tunables]
    for name, ends in ranges.items():
        if name not in model.parameters:
            raise unknown_name("parameter", name, model.parameters)
        (low, high), whole = read_interval(ends, f"the range of {name}"), model.parameters[name]
        margin = 1e-9 * whole.scale
        if not whole.range[0] - margin <= low < high <= whole.range[1] + margin:
            raise InvalidValueError(f"the range of {name} must be a part of [{whole.range[0]:g}, {whole.range[1]:g}]")
        settings[name] = Parameter(name, (low + high) / 2, range=(low, high), unit=whole.unit)
        notes.append(f"while {name} stays from {low:g} to {high:g}")
    if keep is not None:
        kept = [keep] if isinstance(keep, str) else list(keep)
        for name in set(kept) - model.quantities.keys():
            raise unknown_name("parameter", name, model.quantities)
        others = [name for name in model.quantities if name not in {*kept, *rates, *settings, *model.tunables}]
        settings |= {name: model.quantities[name].nominal for name in others}
        if others:
            notes.append(f"with {len(others)} other uncertain quantities held at their nominal values")
    return settings, notes


def _substituted(value: Any, settings: Mapping[str, Any]) -> UncertainSystem:
    system = as_system(value)
    own = {name: setting for name, setting in settings.items() if name in system.quantities}
    narrowed = {name: own.pop(name) for name in list(own) if isinstance(own[name], Parameter)}
    return system.substitute(**own).substitute(**narrowed)


def _saturates(block: SignalBlock) -> bool:
    form = block.true_form()
    return isinstance(form, Clipping) and form.passes_small_signals


def _depths(model: Model, depth: float | Mapping[str, float]) -> dict[str, float]:
    names = [name for name, block in model.signal_blocks.items() if _saturates(block)]
    if not isinstance(depth, Mapping):
        SaturationConstraint(depth=depth)
        return dict.fromkeys(names, depth)
    for name in depth.keys() - set(names):
        raise unknown_name("saturation block", name, names)
    return {name: finite(depth.get(name, 1.0), f"the depth of {name}") for name in names}


def _structural(model: Model, rates: Mapping[str, float]) -> list[str]:
    """Return the varying parameters that mechanical blocks hold."""
    blocks = [block for _, block in model.graph.nodes(data="block") if isinstance(block, Block)]
    held = {q.name for block in blocks if not isinstance(block, SignalBlock) for q in block.quantities()}
    return [name for name, rate in rates.items() if rate and name in held]


def _open_loop(model: Model, names: list[str], inputs: Names, outputs: Names, requirement: str | None) -> Any:
    """Return the system with the blocks cut out, and the number of channels of each."""
    if bool(inputs) != bool(outputs) or (inputs and requirement is not None):
        raise InvalidValueError("give a requirement, or both inputs and outputs, or for stability alone none of them")
    if requirement is not None:
        if requirement not in model.requirements:
            raise unknown_name("requirement", requirement, model.requirements)
        wanted = model.requirements[requirement]
        if wanted.norm != "hinf" or wanted.band:
            raise InvalidValueError(
                "an L2 gain stands only for a peak gain (hinf) with no band", ("requirements", requirement)
            )
        inputs, outputs = wanted.inputs, wanted.outputs
    system = model.system_without(names, inputs, outputs)
    sizes = [sum(label.startswith(f"{name}.output[") for label in system.input_labels) for name in names]
    if requirement is not None:
        after, before = wanted.weights(system.noutputs - sum(sizes), system.ninputs - sum(sizes))
        lft = diagonal([after, np.eye(sum(sizes))]) @ system.realization @ diagonal([before, np.eye(sum(sizes))])
        system = UncertainSystem(lft, quantities=model.quantities.values())
    return system, sizes


def _cut(
    model: Model,
    ends: tuple[Names, Names, str | None],
    rates: Mapping[str, float],
    depths: Mapping[str, float],
    settings: Any,
) -> tuple[UncertainSystem, list[QuadraticConstraint]]:
    """Return the linear part of a model, and a constraint for each of its other blocks."""
    blocks, forms = {}, {name: block.true_form() for name, block in model.signal_blocks.items()}
    for name, what in left_out(next(iter(model.configurations.values()), model)).items():
        if not isinstance(forms.get(name), Clipping):
            raise InvalidValueError(f"no quadratic constraint covers {what}: use a saturation", ("blocks", name))
    for name, block in model.signal_blocks.items():
        form = block.true_form()
        if isinstance(form, Sampling):
            raise InvalidValueError("no quadratic constraint covers sampling: use a transfer and a delay", (name,))
        if form and depths.get(name) != 0:  # A saturation of depth 0 is never reached.
            blocks[name] = block
    system, sizes = _open_loop(model, list(blocks), *ends)
    operators: list[QuadraticConstraint] = []
    for (name, block), size in zip(blocks.items(), sizes, strict=True):
        varying = any(rates.get(quantity.name) for quantity in block.quantities())
        with within("blocks", name):
            if isinstance(form := block.true_form(), TrueDelay):
                operators.append(DelayConstraint(_substituted(form.time, settings), size, name=name))
            elif isinstance(form, Clipping) and not form.passes_small_signals:
                # A saturation has a gain of 1 only for small signals, and those do not pass a dead zone.
                zones = [_substituted(value, settings).realization for value in each(block, form.key, size)]
                gains = [float(not depths or not (zone.order or zone.nominal.any())) for zone in zones]
                operators.append(DeadZoneConstraint(gains, varying=varying, name=name))
            else:
                operators.append(SaturationConstraint(size, depth=depths[name], varying=varying, name=name))
    return _substituted(system, settings), operators


@entry_point
def iqc_gain(
    system: Any,
    operators: QuadraticConstraint | Sequence[QuadraticConstraint] = (),
    *,
    rates: Mapping[str, float] | None = None,
    inputs: Names = (),
    outputs: Names = (),
    requirement: str | None = None,
    depth: float | Mapping[str, float] = 1.0,
    values: Mapping[str, float] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    keep: Names | None = None,
    poles: Sequence[complex] | None = None,
    limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> IqcBounds:
    """Prove stability and bound the L2 gain, with varying parameters, true delays and nonlinearities.

    Parameters
    ----------
    system, operators
        An uncertain system whose last inputs and outputs the operators close, in their order. Or a `Model`, whose
        saturations, dead zones and delays are the operators.
    rates
        The largest rate of each varying parameter, in its unit per second; `math.inf` for any. Others are constant.
    inputs, outputs, requirement
        For a model: the signals, or the requirement, whose gain is bounded. With none, only stability is proven.
    depth
        For a model: the largest share of its input that a saturation takes away, for all or by name.
    values, ranges, keep
        For a model: quantities to set, and parameters to confine to a part of their range. If `keep` is given, the
        uncertain quantities that no argument names are held at their nominal values.
    poles
        Those of the multipliers, in rad/s. By default they are chosen one by one, for as long as that pays.
    limit
        A gain to decide. By default, that of the requirement.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import math
    >>> import sdtlib as sdt
    >>> d = sdt.Parameter("d", 0, range=(-1, 1))
    >>> bounds = sdt.iqc_gain(sdt.ss([[-1, 0], [0, -1]], [[1], [d]], [[d, -1]]), rates={"d": math.inf})
    >>> round(bounds.lower, 1), round(bounds.upper, 1)
    (0.0, 1.0)
    """
    options: dict[str, Any] = {"poles": poles, "tolerance": tolerance, "time_limit": time_limit, "seed": seed}
    if not isinstance(system, Model):
        if inputs or outputs or requirement or values or ranges or keep is not None or depth != 1:
            raise InvalidValueError("inputs, outputs, requirement, depth, values, ranges and keep are for a Model")
        return bound_gain(system, operators, rates=rates, limit=limit, progress=progress, **options)
    if operators:
        raise InvalidValueError("the operators of a Model are its blocks. To add others, pass its system_without.")
    if system.configurations:
        raise InvalidValueError(
            f"this takes one configuration at a time: choose among {', '.join(system.configurations)}"
        )
    rates, depths = read_rates(rates, system.quantities.values()), _depths(system, depth)
    settings, notes = _settings(system, rates, values or {}, ranges or {}, keep)
    notes += [f"if {name} does not reach its limit" for name, share in depths.items() if not share]
    notes += [f"with no terms in the rate of {name} in the structure" for name in _structural(system, rates)]
    linear, constraints = _cut(system, (inputs, outputs, requirement), rates, depths, settings)
    limit = system.requirements[requirement].limit if limit is None and requirement is not None else limit
    found = bound_gain(linear, constraints, rates=rates, limit=limit, progress=progress, **options)
    held = {
        name: float(v) for name, v in settings.items() if name in system.parameters and not isinstance(v, Parameter)
    }
    worst = None if found.worst is None else held | found.worst
    return replace(found, worst=worst, assumptions=(*found.assumptions, *notes))
