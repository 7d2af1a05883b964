"""Tunes a scheduled controller on samples: descend on those that are known, search for worse ones, and go round."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...bounding.bounds import StopReason, stop_reason
from ...common.budget import Budget, Progress
from ...common.display import Printable
from ...common.errors import InvalidValueError, within
from ...common.guard import entry_point
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import Variable
from ...numerics.linear import Array
from ..tuner import read_start
from .controller import Structure
from .descent import Descent
from .plant import Plant
from .pool import Pool

_SHARPNESSES = (20, 50, 150)
"""A blunt maximum takes long steps. With the last, a sample that is 3 % below the top has a hundredth of its weight."""
_PATIENCE, _WORTHWHILE = 8, 0.01
"""A stage ends when so many designs in a row have together gained less than this share."""
_CONFIRMATIONS = 4
"""Searches at the last design. If they raise its gain by more than what is worthwhile, tuning goes on."""
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 5.0, 0.1, 1e6
"""With a damping of d, a step changes the responses by about 1/d of their peak."""
_SETBACK = 0.05
"""A design is kept even if new samples show it to be worse by this share, since the next steps mend that."""


@dataclass(frozen=True)
class PointwiseTuning(Printable):
    """The tuned `values`, and the largest of the `gains` that was found for each plant: a lower bound, with no proof.

    `stopped_by` is "tolerance" if tuning has converged, and else says what ended it. `rounds` counts the descents.
    """

    values: dict[str, float]
    gains: dict[str, float]
    rounds: int
    stopped_by: StopReason

    def __str__(self) -> str:
        end = "Converged" if self.stopped_by == "tolerance" else f"Stopped by: {self.stopped_by},"
        lines = [f"{name}: at least {gain:.4g}" for name, gain in self.gains.items()]
        return "\n".join([f"{end} after {self.rounds} rounds. Nothing is proven.", *lines])


class _Rounds:
    """`designs` are those that were kept, in order. No case is known in which the last is unstable."""

    def __init__(self, structure: Structure, pools: list[Pool], descent: Descent, x: Array, budget: Budget) -> None:
        self._structure, self._pools, self._descent, self._budget = structure, pools, descent, budget
        self.designs, self.count, self.has_samples = [x], 0, False
        self._damping = _FIRST_DAMPING

    def _search(self, x: Array) -> bool:
        """Search at a design, and return whether it seems stable. If not, drop the kept designs that fail as well."""
        controller = self._structure.at(x)
        seems_stable = [pool.search(controller, self._budget) for pool in self._pools]
        if all(seems_stable):
            return True
        for pool in self._pools:
            while (case := pool.unstable_case(self._structure.at(self.designs[-1]))) is not None:
                if len(self.designs) == 1:
                    where = ", ".join(f"{name} = {value:.4g}" for name, value in pool.plant.named(case).items())
                    raise InvalidValueError(f"the start must be stable in every case, and is not for {where}")
                self.designs.pop()
        return False

    def _round(self) -> bool:
        """Descend and search, and return whether the new design is kept."""
        descent, last = self._descent, self.designs[-1]
        self.count += 1
        self._budget.report(f"round {self.count}, at a gain of {self._top():.4g}")
        x = descent.run(last, self._damping)
        if self._search(x) and descent.merit(x) < descent.merit(last) + _SETBACK:
            self.designs.append(x)
            self._damping = max(self._damping / 1.5, _LEAST_DAMPING)
            for pool in self._pools:
                pool.prune(self._structure.at(x))
            return True
        self._damping *= 3
        return False

    def _top(self) -> float:
        return max(float(gains.max()) for gains in self._descent.gains(self.designs[-1]))

    def _stage(self) -> bool:
        """Go round until little is gained. Return False if every step is refused."""
        tops: list[float] = []
        while len(tops) <= _PATIENCE or min(tops[-_PATIENCE:]) < (1 - _WORTHWHILE) * min(tops[:-_PATIENCE]):
            if self._round():
                tops.append(self._top())
            if self._damping > _MOST_DAMPING:
                return False
        return True

    def _is_confirmed(self) -> bool:
        """Take the best of the last designs, and return whether further searches leave its gain about as it is."""
        self.designs.append(x := min(self.designs[-_PATIENCE:], key=self._descent.merit))
        top = self._top()
        return all(self._search(x) for _ in range(_CONFIRMATIONS)) and self._top() <= (1 + _WORTHWHILE) * top

    def run(self) -> bool:
        """Return whether tuning has converged."""
        self._search(self.designs[0])
        self.has_samples = True
        for self._descent.sharpness in _SHARPNESSES:
            if not self._stage():
                return False
        while not self._is_confirmed():
            self._damping = max(self._damping, _FIRST_DAMPING)  # Short steps keep the samples up to date.
            self._round()
        return True


def _read_plant(plant: Any, shape: tuple[int, int], schedule: Parameter) -> Plant:
    system = as_system(plant)
    variables = system.realization.variables
    if system.tunables or any(each.shape != (1, 1) for each in system.dynamics.values()):
        raise InvalidValueError("a plant may have no tunables, and only scalar uncertain dynamics")
    if system.ninputs <= shape[0] or system.noutputs <= shape[1]:
        raise InvalidValueError(
            f"a plant needs more inputs than the controller's {shape[0]} outputs, and more outputs than its "
            f"{shape[1]} inputs"
        )
    if any(v.name == schedule.name and v != Variable(schedule) for v in variables):
        raise InvalidValueError(f"{schedule.name} must be the controller's own parameter, and must not be an angle")
    return Plant(system, shape, schedule)


def _read_schedule(controller: UncertainSystem) -> Parameter:
    if (
        not controller.realization.variables
        or controller.dynamics
        or len(controller.parameters) != 1
        or not controller.tunables
    ):
        raise InvalidValueError("the controller must have tunables and exactly one parameter")
    return next(iter(controller.parameters.values()))


@entry_point
def tune_pointwise(
    plants: Mapping[str, Any],
    controller: Any,
    *,
    start: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> PointwiseTuning:
    """Lower the largest peak gain of ``lft(plant, controller)``, over the plants and all their parameters.

    It is for a small scheduled controller on a large plant, where hundreds of cases hold the design. The optimum is
    local, and nothing is proven.

    Parameters
    ----------
    plants
        Weighted open plants, by name. The last inputs and outputs of each are those of the controller. They may have
        scalar uncertain dynamics.
    controller
        A system with tunables and one parameter, on which it is scheduled.
    start
        Values from which to start, in place of the initial ones. They must make every case stable.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the last design that was kept is returned.
    seed
        Seeds all that is random. The same seed gives the same result.
    progress
        Called with a line for each round, and None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed, error = sdt.Parameter("speed", 2, range=(1, 3)), sdt.Parameter("error", 0, plus_minus=0.1)
    >>> plant = sdt.concatenate([[(speed + error) / (sdt.s + 1), -1 / (sdt.s + 1)], [1, 0]])
    >>> result = sdt.tune_pointwise({"residue": plant}, sdt.Tunable("slope", 0.0) * speed)
    >>> round(result.values["slope"], 2), round(result.gains["residue"], 2)
    (1.0, 0.1)
    """
    controller = as_system(controller)
    schedule, values = _read_schedule(controller), read_start(controller.tunables, start or {})
    if not isinstance(plants, Mapping) or not plants:
        raise InvalidValueError("give the plants by name, such as {'pointing': plant}")
    structure, random, pools = Structure(controller, schedule), np.random.default_rng(seed), []
    for name, plant in plants.items():
        with within("plants", name):
            pools.append(Pool(_read_plant(plant, structure.shape, schedule), random))
    low, high = np.array([controller.tunables[name].range for name in structure.names]).T
    descent = Descent(structure, pools, low, high)
    with Budget(time_limit, 1, progress) as budget:
        rounds = _Rounds(structure, pools, descent, np.array([values[name] for name in structure.names]), budget)
        has_converged = False
        with budget.spending():
            has_converged = rounds.run()
        stopped_by = stop_reason(has_converged, budget)
    x = rounds.designs[-1]
    gains = [float(each.max()) for each in descent.gains(x)] if rounds.has_samples else [0.0] * len(pools)
    values |= dict(zip(structure.names, map(float, x), strict=True))
    return PointwiseTuning(values, dict(zip(plants, gains, strict=True)), rounds.count, stopped_by)
