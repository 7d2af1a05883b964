"""Keeps tunable masses, stiffnesses and the like physical while they are tuned."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace

from ..analysis.worst_case.definiteness import check_definite
from ..blocks.record import Condition
from ..common.errors import IllPosedError, ModelWarning
from .model import Model

_NEAR = 1e-3
"""A tunable is against a condition if a change of this share of its size would break it."""


class Physics:
    """The conditions of a model's blocks that depend on tunables, with the parameters in `fixed` held."""

    def __init__(self, model: Model, fixed: Mapping[str, float]) -> None:
        self._model, self._fixed = model, dict(fixed)
        self._conditions = [
            (("blocks", name, *condition.place), condition, names)
            for configuration in model.configurations.values() or [model]
            for name, block in configuration.graph.nodes(data="block")
            for condition in (block.conditions() if block else ())
            if condition.fatal and (names := {v.name for v in condition.matrix.variables} & model.tunables.keys())
        ]
        # Rounded data may leave a semidefinite matrix slightly negative, but tuning must not make use of that.
        initial = {name: tunable.initial for name, tunable in model.tunables.items()}
        for index, (place, condition, names) in enumerate(self._conditions):
            if self._holds(firm := replace(condition, strict=True), initial):
                self._conditions[index] = place, firm, names

    def _holds(self, condition: Condition, values: Mapping[str, float]) -> bool:
        try:
            verdict = check_definite(condition.matrix, {**self._fixed, **values}, strict=condition.strict, prove=False)
        except IllPosedError:
            return False
        return verdict.witness is None

    def allows(self, values: Mapping[str, float]) -> bool:
        """Whether a search of the parameter ranges finds every condition to hold with these tunables."""
        return all(self._holds(condition, values) for _, condition, _ in self._conditions)

    def warn_if_reached(self, values: Mapping[str, float]) -> None:
        """Warn where tuning has ended against a condition, since it cannot move along one as it does along a range."""
        for place, condition, names in self._conditions:
            for name in sorted(names):
                tunable = self._model.tunables[name]
                step = _NEAR * max(abs(values[name]), tunable.scale)
                nearby = [min(max(values[name] + way, tunable.range[0]), tunable.range[1]) for way in (-step, step)]
                if not all(self._holds(condition, {**values, name: value}) for value in nearby):
                    cause = f"tuning stopped where {name} is about to make this unphysical. Narrow its range."
                    warnings.warn(ModelWarning(cause, place, self._model.source.locate(place)), stacklevel=2)
