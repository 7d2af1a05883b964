"""Which parameters drive the worst case of a requirement."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..analysis.hybrid.prover import search_reach
from ..common.budget import Budget
from ..common.display import Printable
from ..common.errors import IllPosedError, InvalidValueError, ModelWarning, unknown_name
from ..common.guard import entry_point
from ..common.notation import Notation
from ..diagram.hybrid import CutRequirement
from ..diagram.model import Model
from ..requirements.composite import Composite, Design, composites
from ..requirements.single_case import SingleCase
from .study import verify
from .verdicts import Verification

_SEARCH_SHARE = 0.8
"""Of the time. A search evaluates many times more cases than the ranking does."""


@dataclass(frozen=True)
class Ranking(Printable):
    """What a `requirement` would be if one parameter of its worst `case` were nominal, and the others stayed.

    `without` gives that value for each parameter, with the greatest gain first. `worst` and `nominal` are the values in
    that case and in the nominal one. All are in SI, and None stands for an unstable loop. A margin of one loop at a
    time is that of the `channel` in which the worst was found. `unranked` names what the time limit left out, and
    `is_search_whole` is False if it ended the search for the worst case.
    """

    requirement: str
    worst: float | None
    nominal: float | None
    without: dict[str, float | None]
    case: dict[str, Any]
    channel: int | None = None
    unranked: tuple[str, ...] = ()
    notation: Notation = field(default_factory=Notation, repr=False, compare=False)
    is_search_whole: bool = True

    @property
    def caveat(self) -> str:
        """What the time limit has left undone, in words; or nothing."""
        search = "" if self.is_search_whole else "The time limit ended the search, so there may be a worse case. "
        return (search + (f"The time limit left out {', '.join(self.unranked)}." if self.unranked else "")).strip()

    def text(self, value: float | None) -> str:
        """Return a value of the requirement in the unit of its limit.

        Parameters
        ----------
        value
            In SI, or None for an unstable loop.
        """
        return "unstable" if value is None else self.notation.text(value)

    def __str__(self) -> str:
        where = "" if self.channel is None else f" in channel {self.channel}"
        width = max(map(len, self.case), default=0)
        lines = [f"{self.requirement}{where}: {self.text(self.worst)} at worst, {self.text(self.nominal)} nominal."]
        lines += ["With one parameter back at its nominal value:"] if self.without else []
        lines += [f"  {name:<{width}}  {self.text(value)}" for name, value in self.without.items()]
        return "\n".join(lines + ([self.caveat] if self.caveat else []))


def worst_case(model: Model, name: str, result: Verification) -> SingleCase:
    """Return the worst case of a requirement. For a margin of one loop at a time, the loop has only its channel."""
    verdict, loop = result.requirements[name], CutRequirement(model, name).loop(result.values | result.fixed)
    loop = loop if verdict.channel is None else loop.with_signals([verdict.channel], [verdict.channel])
    reach = search_reach(loop) if loop.delays or loop.samplers else math.inf
    if not loop.samplers and (verdict.frequency or 0) < math.inf:
        reach = max(reach, 2 * (verdict.frequency or 0))
    values = {key: value for key, value in (verdict.worst or {}).items() if key in loop.quantities}
    return SingleCase(loop, values, reach)


_Evaluation = tuple[Callable[[Mapping[str, Any]], float | None], Mapping[str, float]]
"""The value of a requirement in a case, and the nominal values of the parameters on which it may depend."""


def _on_loop(model: Model, name: str, result: Verification) -> _Evaluation:
    verdict, requirement, start = result.requirements[name], model.requirements[name], worst_case(model, name, result)

    def value_in(values: Mapping[str, Any]) -> float | None:
        return requirement.value_in(replace(start, values=values), verdict)

    return value_in, {key: start.loop.nominal[key] for key in start.loop.used}


def _of_composite(model: Model, name: str, result: Verification) -> _Evaluation:
    owner = model.owner(name)[0]
    design = Design(owner, name, owner.own(result.values | result.fixed))
    nominal = {key: quantity.nominal for key, quantity in owner.quantities.items() if key not in design.held}

    def value_in(values: Mapping[str, Any]) -> float | None:
        try:
            value = composites(model)[name].attained(design, nominal | dict(values))
        except IllPosedError:
            return None
        return value if math.isfinite(value) else None

    return value_in, nominal


def rank(model: Model, name: str, result: Verification, budget: Budget, negligible: float = 0.0) -> Ranking:
    """Rank the parameters of a verdict's worst case, as far as the budget allows.

    None is ranked if the worst value differs from the nominal one by less than the share `negligible`.
    """
    verdict, requirement = result.requirements[name], model.requirements[name]
    evaluation = _of_composite if isinstance(requirement, Composite) else _on_loop
    value_in, used = evaluation(model, name, result)
    case = {key: value for key, value in (verdict.worst or {}).items() if key not in result.fixed}
    worst, nominal, without = value_in(case), value_in({}), dict[str, float | None]()
    if worst is not None and nominal is not None and abs(worst - nominal) < negligible * abs(worst):
        return Ranking(name, worst, nominal, {}, case, verdict.channel, (), requirement.notation)
    with budget.spending():
        for key, value in case.items():
            budget.check()
            is_nominal = key not in used or (isinstance(value, float) and value == used[key])
            without[key] = worst if is_nominal else value_in({other: case[other] for other in case if other != key})

    def severity(key: str) -> float:
        value = without[key]
        return math.inf if value is None else -value if verdict.is_margin else value

    ordered = {key: without[key] for key in sorted(without, key=severity)}
    unranked = tuple(key for key in case if key not in without)
    return Ranking(name, worst, nominal, ordered, case, verdict.channel, unranked, requirement.notation)


def _searched(model: Model, name: str, values: Mapping[str, float], budget: Budget, seed: int) -> Ranking:
    """Search for the worst case of one requirement alone, and rank its parameters."""
    for unknown in values.keys() - model.quantities.keys():
        raise unknown_name("parameter or tunable", unknown, model.quantities)
    owner, search = model.owner(name)[0], budget.portion(_SEARCH_SHARE)
    alone = owner.with_requirements({name: model.requirements[name]})
    result = verify(alone, owner.own(values), time_limit=max(search.deadline - time.time(), 0), seed=seed, prove=False)
    is_whole = not search.expired
    return replace(rank(alone, name, result, budget), is_search_whole=is_whole)


@entry_point
def rank_parameters(
    model: Model,
    requirement: str,
    result: Verification | None = None,
    *,
    values: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
) -> Ranking:
    """Rank the parameters by their effect on the worst case of a requirement, with true delays and sampling.

    Each parameter in turn is put back at its nominal value, and the requirement is evaluated there. That shows what
    makes this case bad. It does not bound what a narrower range would gain, since another case may then be the worst.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    requirement
        A key of its `requirements`.
    result
        What `verify` or `run` returned for the model. With none, the worst case is searched for, with no proof.
    values
        With no `result`: values of tunables, and of parameters that are to be held, in SI or as texts with a unit.
    time_limit
        Seconds, after which the ranking ends with a warning, and says what it has left out. The default is 600.
    seed
        Seeds the search. The same seed gives the same result.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Parameter("gain", 1, percent=10), sdt.Parameter("pole", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> print(sdt.rank_parameters(model, "peak"))
    peak: 1.1 at worst, 0.5 nominal.
    With one parameter back at its nominal value:
      pole  0.55
      gain  1
    """
    if requirement not in model.requirements:
        raise unknown_name("requirement", requirement, model.requirements)
    with Budget(time_limit) as budget:
        if result is None:
            ranking = _searched(model, requirement, values or {}, budget, seed)
        elif not isinstance(result, Verification) or requirement not in result.requirements:
            raise InvalidValueError("this must be what verify or run returned for the model", ("result",))
        elif result.digest not in ("", model.digest):
            raise InvalidValueError("the result is that of another model")
        elif values is not None:
            raise InvalidValueError("a result has its own values. Give one or the other", ("values",))
        else:
            ranking = rank(model, requirement, result, budget)
    if ranking.caveat:
        warnings.warn(ModelWarning(f"the ranking is cut short. {ranking.caveat}"), stacklevel=3)
    return ranking
