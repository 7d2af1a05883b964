"""Checks the physical conditions of blocks over all parameter values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..analysis.worst_case.definiteness import check_definite
from ..blocks.base import Block
from ..common.errors import InvalidValueError, Place


def check_blocks(blocks: Mapping[str, Block], values: Mapping[str, float]) -> Iterator[tuple[str, Place]]:
    """Raise for a fatal condition that fails, and yield warnings. Quantities in `values` are held there."""
    for name, block in blocks.items():
        yield from ((note, ("blocks", name)) for note in block.notes())
        for condition in block.conditions():
            place = ("blocks", name, *condition.place)
            verdict = check_definite(condition.matrix, values, strict=condition.strict, prove=condition.fatal)
            if verdict.witness is None:
                if condition.fatal and not verdict.proven:
                    yield "no case was found in which this stops being positive, but none could be ruled out", place
                continue
            quantities = [variable.quantity for variable in condition.matrix.variables]
            case = {**values, **verdict.witness}
            where = ", ".join(f"{q.name} = {case[q.name]:g} {q.unit}".strip() for q in quantities if q.name in case)
            cause = (f"at {where}, " if where else "") + condition.explain(case) + "."
            if condition.fatal:
                raise InvalidValueError(cause, place)
            yield cause, place
