"""Reads MATLAB's `uss` object, as mat-io presents it.

The object holds a state space whose last channels are closed by its blocks. Each block B comes with an offset S and a
transform T, and what closes the channels is the lower LFT of T and B - S. A second transform leads back to B. MathWorks
does not document this layout, so it is checked where it can be, and what does not fit is refused.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...common.errors import FileError
from ...lft.core import Lft, constant, coordinate, diagonal
from ...lft.expression import Dynamics, Parameter, Quantity
from ...lft.full_blocks import read_shape, unknown_system
from ...lft.system import UncertainSystem
from ...lft.variables import Variable
from ...numerics.linear import Array
from .lti import Properties, model_data, sample_time, signal_names, state_space
from .values import counts, number, numbers, text


def read_uss(model: Any) -> UncertainSystem:
    data = model_data(model)
    plant = state_space(data["IC"].properties)
    blocks = [_wrapped_block(wrapper.properties) for wrapper in np.asarray(data["Blocks"], dtype=object).ravel()]
    delta = diagonal([entry for _, entry in blocks])
    rows, columns = counts(model.properties["IOSize_"], "the size of the model")
    if plant.shape != (rows + delta.shape[1], columns + delta.shape[0]):
        raise FileError("the sizes of the blocks do not add up to the size of the model")
    loop = (diagonal([np.eye(rows), delta]) @ plant).close(
        range(rows, rows + delta.shape[0]), range(columns, plant.shape[1])
    )
    quantities = [quantity for quantity, _ in blocks]
    return UncertainSystem(loop, *signal_names(model), quantities, sample_time(data["IC"].properties, loop))


def _wrapped_block(wrapper: Properties) -> tuple[Quantity, Lft]:
    """Return the quantity of one block, and the function of it that closes the block's channels."""
    quantity, value = _block(wrapper["Data_"])
    offset, forward, backward = (
        numbers(wrapper[key], f"the normalisation of {quantity.name}")
        for key in ("Offset_", "Transform_", "iTransform_")
    )
    sizes = {(0, 0), (sum(value.shape),) * 2}
    if tuple(counts(wrapper["Size_"], "a size")) != value.shape or not {forward.shape, backward.shape} <= sizes:
        raise FileError(f"the block {quantity.name} is stored in an unknown layout: its sizes disagree")
    shifted = value - offset if offset.size else value
    entry = _transformed(forward, shifted)
    if forward.size or backward.size:
        restored = _transformed(backward, entry)
        for share in (0.0, 0.3, 0.9):
            point = {quantity.name: quantity.range[0] + 2 * share * quantity.scale}
            expected = value.fix(point).nominal
            if not np.allclose(restored.fix(point).nominal, expected, 1e-12, 1e-7 * np.abs(value.parts[2]).max()):
                raise FileError(f"the block {quantity.name} is stored in an unknown layout: its transforms disagree")
    return quantity, entry


def _transformed(transform: Array, block: Lft) -> Lft:
    """Return the lower LFT of a transform and a block. An empty transform changes nothing."""
    if not transform.size:
        return block
    rows, columns = block.shape
    return (diagonal([np.eye(rows), block]) @ constant(transform)).close(
        range(rows, 2 * rows), range(columns, columns + rows)
    )


def _block(block: Any) -> tuple[Quantity, Lft]:
    """Return the quantity of an uncertain element, and the element's physical value as a function of it."""
    properties = {key.removesuffix("_"): value for key, value in block.properties.items()}
    name, kind = text(properties.get("Name", "")), block.classname

    def stored(key: str) -> Any:
        if key not in properties:
            raise FileError(f"the {kind} {name} is stored in an unknown layout: it has no {key}")
        return properties[key]

    if kind == "ureal":
        nominal = number(stored("NominalValue"), f"the nominal value of {name}")
        below, above = numbers(stored("PlusMinus"), f"the range of {name}").ravel()
        parameter = Parameter(name, nominal, range=(nominal + below, nominal + above))
        return parameter, coordinate(Variable(parameter)) * parameter.scale + np.array([[nominal]])
    if kind == "ucomplex":
        dynamics = Dynamics(name, (1, 1))
        center = number(stored("NominalValue"), f"the nominal value of {name}")
        radius = number(stored("Radius"), f"the radius of {name}")
        return dynamics, unknown_system(dynamics) * radius + np.array([[center]])
    if kind == "ultidyn":
        if (bounded := text(stored("Type"))) not in ("G", "GainBounded"):
            raise FileError(f"the ultidyn {name} is of the type {bounded!r}, and only 'GainBounded' can be read")
        dynamics = Dynamics(name, read_shape(counts(stored("IOSize"), f"the size of {name}")))
        return dynamics, unknown_system(dynamics) * number(stored("Bound"), f"the bound of {name}")
    raise FileError(f"the block {name} is a {kind}, and only ureal, ucomplex and ultidyn can be read")
