"""The pointing budgets of a model, by axis and by source."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..common.errors import InvalidValueError, UnsupportedError
from ..common.guard import entry_point
from ..diagram.model import Model
from ..pointing.budget import PointingBudget
from ..requirements.budget import BudgetRequirement
from ..requirements.composite import Design
from ..requirements.pointing import PointingRequirement
from .study import check_values
from .verdicts import Verdict, Verification


def has_budget(requirement: object) -> bool:
    is_noise = isinstance(requirement, PointingRequirement) and requirement.norm == "h2"
    return is_noise or isinstance(requirement, BudgetRequirement)


def budget_of(model: Model, name: str, values: Mapping[str, float], verdict: Verdict | None) -> PointingBudget | None:
    """Return the figures of one requirement, or None if its nominal case is unstable."""
    if verdict and verdict.budget:
        return verdict.budget
    owner, requirement = model.owner(name)[0], model.requirements[name]
    design, cases = Design(owner, name, owner.own(values)), [verdict.worst] if verdict and verdict.worst else []
    if isinstance(requirement, BudgetRequirement):
        return requirement.at_design(design).breakdown({}, {}, cases)
    assert isinstance(requirement, PointingRequirement)
    return _of_noise(requirement, design, verdict)


def _of_noise(requirement: PointingRequirement, design: Design, verdict: Verdict | None) -> PointingBudget | None:
    """Its one norm bounds the length of all outputs, if they have one scale and the figure is a confidence level."""
    keys = ("pointing", "window", "separation", "confidence", "inputs", "outputs", "input_scale")
    try:
        twin = BudgetRequirement(**{key: getattr(requirement, key) for key in keys})
    except InvalidValueError as error:
        raise UnsupportedError(error.cause) from None
    budget = twin.at_design(design)
    budget = replace(budget, statistics=replace(budget.statistics, is_relative=False))
    found = budget.breakdown({}, {}, [verdict.worst] if verdict and verdict.worst else [])
    scale, found = requirement.output_scale, found and replace(found, interpretation="")
    if not (found and isinstance(scale, float) and (requirement.confidence or len(found.axes) == 1)):
        return found
    label, whole = list(found.axes.items())[-1]
    worst = (
        replace(whole.worst, upper=abs(scale) * verdict.upper, stable=verdict.stable)
        if whole.worst and verdict
        else None
    )
    whole = replace(whole, worst=worst, limit=requirement.limit and abs(scale) * requirement.limit)
    return replace(found, axes=found.axes | {label: whole})


@entry_point
def pointing_budgets(
    model: Model, values: Mapping[str, float | str] | Verification | None = None
) -> dict[str, PointingBudget]:
    """Return the figures of each pointing requirement of a model, by axis and by source, in SI.

    Delays and sampling are taken as they are. A requirement whose nominal case is unstable is refused.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    values
        Values of tunables and parameters: the figures are then those of one case, and nothing is proven. Or else
        what `verify` or `run` returned: each axis then has its worst case and its proven bound too.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.Transfer(input="u", value=1 / (sdt.s + sdt.Parameter("k", 2, percent=50)))
    >>> ape = sdt.Requirement(pointing="ape", outputs="y", sources={"bias": {"at": "u", "constant": 3}})
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"ape": ape})
    >>> axis = sdt.pointing_budgets(model, sdt.verify(model))["ape"].axes["y[0]"]
    >>> round(axis.sources["bias"], 3), round(axis.worst.lower, 3)
    (1.5, 3.0)
    """
    if isinstance(values, Verification):
        if values.digest not in ("", model.digest):
            raise InvalidValueError("the result is that of another model")
        held, verdicts = values.values | values.fixed, values.requirements
    else:
        check_values(model, given := dict(values or {}))  # type: ignore[arg-type]
        held = {name: tunable.initial for name, tunable in model.tunables.items()}
        held, verdicts = held | {name: model.quantities[name].read(value) for name, value in given.items()}, {}
    found = {}
    for name in (name for name, requirement in model.requirements.items() if has_budget(requirement)):
        if (budget := budget_of(model, name, held, verdicts.get(name))) is None:
            raise InvalidValueError(f"{name} has no budget: its loop is unstable in the nominal case")
        found[name] = budget
    return found
