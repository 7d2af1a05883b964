"""The two-input two-output port (TITOP) model of a block (Alazard, Perez, Cumer and Loquen 2015).

The block is assembled like any other structure, on a shaker: a massless mount on the ground whose acceleration is an
input, and whose load is an output. So a block needs no equations but its `Mechanics`, and a subsystem is no different.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blocks.base import ORIGIN, TIP, MechanicalBlock, Mechanics, read_signals
from ..blocks.frames import Dcm, Frame, Rotation
from ..blocks.orbit import Orbit
from ..blocks.spatial import change_of_frame, transport
from ..blocks.values import Physical
from ..common.errors import IllPosedError, InvalidValueError, WiringError, unknown_name, within
from ..common.guard import entry_point
from ..lft.core import constant
from ..lft.labels import select
from ..lft.realization import quantities_in
from ..lft.system import UncertainSystem
from .hierarchy import Hierarchy, Level
from .linkage import GROUND, Linkage
from .model import Model
from .subsystem import Subsystem
from .terminals import BOTH, CONNECTION_WRENCH

_BLOCK = "block"
"""The name of the block in the model that holds it, and so in error messages."""


class _Shaker(MechanicalBlock):
    """Moves its tip along each of `axes` with the input ``acceleration_<axis>``, and leaves the others free."""

    axes: tuple[int, ...]

    def mechanics(self) -> Mechanics:
        return Mechanics(
            {ORIGIN: constant(np.eye(6, 12)), TIP: constant(np.hstack([np.eye(6), np.eye(6)]))},
            constant(np.zeros((12, 12))),
            imposed={f"acceleration_{axis}": 6 + axis for axis in self.axes},
            cyclic=tuple(range(6, 12)),
        )


@entry_point
def titop(
    block: MechanicalBlock | Subsystem,
    children: str | Sequence[str] | None = None,
    *,
    parent: str = ORIGIN,
    inverted: Any = (),
    inputs: str | Sequence[str] = (),
    outputs: str | Sequence[str] = (),
) -> UncertainSystem:
    """Return the TITOP model of a mechanical block or a subsystem, with six channels in and out for each port.

    The inputs are the wrench applied at each child port, ``C.wrench``, then the acceleration of the parent port,
    ``origin.acceleration``. The outputs are the acceleration of each child port, ``C.acceleration``, then the wrench
    that the block applies to its parent, ``origin.reaction``. Each is in SI and in the axes of its port, linear part
    first. For a rigid body the model is ``[[0, T], [T', -M]]``, with T the `transport_matrix` to the child port and M
    the mass matrix at the origin. The poles are those of the block with its parent port clamped.

    Parameters
    ----------
    block
        A mechanical block, or a `Subsystem`.
    children
        The names of the child ports. By default they are all the block's ports but `parent`. A port inside a
        subsystem can be named too, as ``"boom.tip"``.
    parent
        The port whose acceleration is imposed.
    inverted
        Channels whose input and output change places, as in `invert`. A joint with no mass has a proper model only
        with the channels inverted along which it gives way.
    inputs
        Further inputs of the block, such as ``"motor_torque"``, which follow those of the ports.
    outputs
        Further outputs of the block, such as ``"speed"``.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> body = sdt.RigidBody(mass=sdt.Parameter("m", 10, percent=20), inertia=[1, 2, 3], ports={"C": [2, 0, 0]})
    >>> model = sdt.titop(body, children=["C"])
    >>> model
    <UncertainSystem: 12x12, 0 states, m x3>
    >>> model["origin.reaction", "origin.acceleration"].at(m=12).D.diagonal()
    array([-12., -12., -12.,  -1.,  -2.,  -3.])
    """
    ports = _ports(block, children, parent)
    kinds = [("wrench", "acceleration")] * (len(ports) - 1) + [("acceleration", "reaction")]
    channels = [(port, axis, *kind) for port, kind in zip(ports, kinds, strict=True) for axis in BOTH]
    with within("inverted"):
        exchanged = set(select(inverted, [f"{port}.{kind}[{axis}]" for port, axis, kind, _ in channels], "input"))
    for index in exchanged:
        port, axis, taken, given = channels[index]
        channels[index] = port, axis, given, taken

    shakers: dict[str, _Shaker] = {}
    chains, sources, targets = list[list[str]](), list[str](), list[str]()
    for index, port in enumerate(ports):
        shaker, place = f"shaker_{index}", f"{_BLOCK}.{port}"
        axes = tuple(axis for _, axis, taken, _ in channels[6 * index : 6 * index + 6] if taken == "acceleration")
        if axes:
            shakers[shaker] = _Shaker(axes=axes)
            chains = [[GROUND, shaker], [f"{shaker}.{TIP}", place], *chains]
        for axis in BOTH:
            sources.append(f"{shaker}.acceleration_{axis}" if axis in axes else f"{place}.wrench[{axis}]")
            targets.append(
                f"{shaker}.{TIP}.{CONNECTION_WRENCH}[{axis}]" if axis in axes else f"{place}.acceleration[{axis}]"
            )
    further = [[f"{_BLOCK}.{name}" for name in read_signals(end)] if end else [] for end in (inputs, outputs)]
    if isinstance(block, Subsystem):
        block = block.model_copy(update={"input": None})  # It names signals of a model that is not here.
    try:
        model = Model({**shakers, _BLOCK: block}, chains)
        system = model.system(sources + further[0], targets + further[1])
    except IllPosedError as error:
        raise _no_proper_model(error) from None

    # The model's loads act on the block at a port, and on the shaker at its tip. A wrench acts on the block, and a
    # reaction on its parent.
    signs = [np.eye(size) for size in system.shape]
    for index, (_, _, taken, given) in enumerate(channels):
        signs[0][index, index], signs[1][index, index] = (
            -1 if given == "wrench" else 1,
            -1 if taken == "reaction" else 1,
        )
    names = [
        [f"{port}.{kind[side]}[{axis}]" for port, axis, *kind in channels]
        + [label.removeprefix(f"{_BLOCK}.") for label in labels[len(channels) :]]
        for side, labels in enumerate([system.input_labels, system.output_labels])
    ]
    return UncertainSystem(signs[0] @ system.realization @ signs[1], names[0], names[1], system.quantities.values())


def _ports(block: Any, children: str | Sequence[str] | None, parent: str) -> list[str]:
    """Return the names of the child ports, followed by that of the parent port."""
    if not isinstance(block, MechanicalBlock | Subsystem):
        raise InvalidValueError(
            f"only a mechanical block or a subsystem has ports, and this is a {type(block).__name__}"
        )
    linkage = Linkage(Hierarchy(Level("", {_BLOCK: block}, (), {}, {}, {})))
    if any(isinstance(inner, Orbit) for inner in linkage.blocks.values()):
        raise WiringError("an orbit acts on a whole free-flying structure, so it has no TITOP model")
    if not linkage.mechanics:
        raise WiringError("the subsystem has only signal blocks, and so no ports")
    known = list(block.ports if isinstance(block, Subsystem) else linkage.mechanics[_BLOCK].ports)
    if children is None:
        children = [name for name in known if name != parent]
    names: list[Any] = list(children) if isinstance(children, list | tuple) else [children]
    for place, name in [*(("children", name) for name in names), ("parent", parent)]:
        if name not in known:
            if not (isinstance(block, Subsystem) and str(name).partition(".")[0] in block.blocks):
                raise unknown_name("port", str(name), known, (place,))
            with within(place):
                linkage.port(f"{_BLOCK}.{name}")
        if names.count(name) > 1:
            raise WiringError(f"the port {name} is named twice", (place,))
    return [*names, parent]


def _no_proper_model(error: IllPosedError) -> IllPosedError:
    return IllPosedError(
        "the block has no proper model with these inputs. A wrench can be an input only where it moves some mass, and "
        "an acceleration only where the block gives way to it. For a joint, list the channels that give way in "
        f"`inverted`, or put it in a Subsystem with the body that it carries. In detail: {error.cause}"
    )


@entry_point
def transport_matrix(offset: Any) -> UncertainSystem:
    """Return the 6x6 matrix ``[[I, -skew(offset)], [0, I]]`` that carries a motion to another point of a rigid body.

    Its `transposed` form carries a wrench back from that point.

    Parameters
    ----------
    offset
        From the first point to the second, in m. Entries may be expressions.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> arm = sdt.transport_matrix([sdt.Parameter("length", 2, percent=5), 0, 0])
    >>> arm.repetitions, arm.at().D @ [0, 0, 0, 0, 0, 1]
    ({'length': 2}, array([0., 2., 0., 0., 0., 1.]))
    """
    with within("offset"):
        position = Physical("m", ((3,),)).read(offset)
    return UncertainSystem(transport(position), quantities=quantities_in(position))


@entry_point
def dcm_matrix(matrix: Any) -> UncertainSystem:
    """Return the 6x6 matrix ``diag(P, P)`` that takes a wrench or a motion from a child's axes to its parent's.

    Its `transposed` form goes the other way.

    Parameters
    ----------
    matrix
        The direction cosine matrix P: the child's axes, as columns, in the parent's frame.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sdt.dcm_matrix([[0, -1, 0], [1, 0, 0], [0, 0, 1]]).at().D @ [1, 0, 0, 2, 0, 0]
    array([0., 1., 0., 0., 2., 0.])
    """
    return _to_parent(Dcm(matrix=matrix))


@entry_point
def rotation_matrix(axis: Any, angle: Any) -> UncertainSystem:
    """Return the `dcm_matrix` of a child that is turned by an angle, as an LFT in tan(angle/4) (Dubanchet 2016).

    Parameters
    ----------
    axis
        In the parent's frame, of any length.
    angle
        In rad, by the right-hand rule: a constant plus multiples of parameters, over up to a full turn.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> drive = sdt.rotation_matrix([1, 0, 0], sdt.Parameter("theta", 0, plus_minus="180 deg"))
    >>> drive.repetitions, (drive.at(theta="90 deg").D @ [0, 1, 0, 0, 0, 0]).round(12) + 0
    ({'theta': 8}, array([0., 0., 1., 0., 0., 0.]))
    """
    return _to_parent(Rotation(axis=axis, angle=angle))


def _to_parent(frame: Frame) -> UncertainSystem:
    return UncertainSystem(change_of_frame(frame.axes()).T, quantities=frame.quantities())
