"""How every block of a linkage moves with the independent coordinates.

Each joint says that two ports move alike. The joints of a spanning tree give the origin of every block from the
root's origin and the internal coordinates, whichever port a block is reached through: that settles causality. Each
further joint closes a loop, and makes some internal coordinates depend on the others. They are eliminated, so no
constraint is ever integrated and none can drift.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.errors import IllPosedError, Place, WiringError
from ..lft.core import Lft, constant, diagonal, stack
from ..lft.reduction import reduce
from ..numerics.linear import Array, nonzero
from .linkage import Joint, Linkage
from .sampling import pivots, sample_value, samples, singular_case, solutions
from .terminals import CONNECTION_WRENCH, Port

_CLOSED = 1e-9
"""How well a loop must close, relative to its size."""
_REDUNDANT = 1e-7
"""A constraint that follows from the others to this accuracy adds nothing."""
_AXES = ("x", "y", "z", "rx", "ry", "rz")

Cut = tuple[Port, int]
"""One of the six directions in which a port could part from whatever is connected to it."""


class Kinematics:
    """`columns` lists each block's coordinates among those of all blocks; `independent` are those left free."""

    def __init__(self, linkage: Linkage) -> None:
        self.linkage = linkage
        starts = np.cumsum([0, *(mechanics.size for mechanics in linkage.mechanics.values())])
        self.size = int(starts[-1])
        self.columns = {name: np.arange(*starts[i : i + 2]) for i, name in enumerate(linkage.mechanics)}
        self._internal = [int(index) for columns in self.columns.values() for index in columns[6:]]
        self._root = self.columns[str(linkage.root)][:6].tolist()
        self.root = [] if linkage.anchors else self._root
        self._tree, self._closures = linkage.tree + linkage.anchors[:1], linkage.loops + linkage.anchors[1:]
        for joint in linkage.loops:
            self._check_closed(joint)
        self._rows, self._dependent = self._choose_dependent() if self._closures else ([], [])
        self.independent = np.delete(np.array(self.root + self._internal, int), np.array(self._dependent, int))

    def locate(self, index: int) -> tuple[str, int]:
        """Return the block that a coordinate belongs to, and its position among that block's."""
        return next((name, int(index - columns[0])) for name, columns in self.columns.items() if index in columns)

    def label(self, index: int) -> str:
        name, local = self.locate(index)
        return f"{name}.{_AXES[local]}" if local < 6 else f"{name}.internal[{local - 6}]"

    def marked(self, field: str) -> list[int]:
        """List the coordinates that the blocks name in the field `imposed`, `cyclic` or `rotors` of `Mechanics`."""
        found = []
        for name, mechanics in self.linkage.mechanics.items():
            local = mechanics.imposed.values() if field == "imposed" else getattr(mechanics, field)
            found += [int(self.columns[name][index]) for index in local]
        return found

    def rigid(self) -> Lft:
        """Map the root's displacement to the coordinates of all blocks, as if nothing were flexible or grounded."""
        return reduce(self._solve(self.linkage.tree, self._root, [], [])[:, :6])

    def motions(self, ports: Sequence[Port] = (), cuts: Sequence[Cut] = ()) -> Lft:
        """Map the independent coordinates and `cuts` to the coordinates of all blocks and the motions of `ports`."""
        motions = self._solve(self._tree, self.root, [self._displacements(ports, cuts, joined=False)], cuts)
        if self._closures:
            gaps, scale = self._gaps(self._closures, cuts)
            self._check_determinate(scale * samples(gaps), cuts)
            motions = motions @ solutions(gaps, self._rows, self._dependent)
        return reduce(motions)

    def _displacements(self, ports: Sequence[Port | None], cuts: Sequence[Cut], joined: bool = True) -> Lft:
        """Map the coordinates of all blocks and `cuts` to the displacements of `ports`, or of what is joined there."""
        ground = constant(np.zeros((6, 0)))
        parts = [self.linkage.mechanics[port.block].ports[port.name] if port else ground for port in ports]
        columns = np.array([index for port in ports if port for index in self.columns[port.block]], int)
        result = diagonal(parts) @ np.eye(self.size, self.size + len(cuts))[columns]
        if not (cuts and joined):
            return result
        parted = np.array([[cut == (port, axis) for cut in cuts] for port in ports for axis in range(6)], float)
        return result + np.hstack([np.zeros((6 * len(ports), self.size)), parted.reshape(-1, len(cuts))])

    def _sides(self, joints: Sequence[Joint], cuts: Sequence[Cut]) -> list[Lft]:
        return [self._displacements([joint.ports[side] for joint in joints], cuts) for side in (0, 1)]

    def _solve(self, tree: Sequence[Joint], root: list[int], more: Sequence[Lft], cuts: Sequence[Cut]) -> Lft:
        """Map `root`, the internal coordinates and `cuts` to the coordinates of all blocks, followed by `more`."""
        width = self.size + len(cuts)
        free = np.array([*root, *self._internal, *range(self.size, width)], int)
        dependent = np.delete(np.arange(width), free)
        parents, children = self._sides(tree, cuts)
        equations = stack([parents - children, np.eye(self.size, width), *more])[:, np.r_[dependent, free]]
        return equations.exchanged(len(dependent))[len(dependent) :, len(dependent) :]

    def _gaps(self, joints: Sequence[Joint], cuts: Sequence[Cut] = ()) -> tuple[Lft, Array]:
        """Return how far `joints` open when only the tree holds, and factors that bring the entries near 1."""
        solved = self._solve(self._tree, self.root, self._sides(joints, cuts), cuts)
        count = 6 * len(joints)
        # A closed loop stays closed in a rigid motion, whatever rounding says.
        inside = np.diag(np.arange(solved.shape[1]) >= len(self.root)).astype(float)
        gaps = np.hstack([np.eye(count), -np.eye(count)]) @ solved[self.size :, :] @ inside
        weights = np.tile(np.repeat([1 / self._length(), 1.0], 3), len(joints))
        sizes = np.abs(solved.nominal)
        origins = np.concatenate([columns[:6] for columns in self.columns.values()])
        moved = np.vstack([sizes[origins], sizes[self.size :]])
        largest = (np.resize(weights, len(moved))[:, None] * moved).max(axis=0)
        return reduce(gaps), np.outer(weights, 1 / nonzero(largest))

    def _length(self) -> float:
        """Return the longest arm from a block's origin to one of its ports."""
        ports = (port for mechanics in self.linkage.mechanics.values() for port in mechanics.ports.values())
        return max(float(np.abs(port.nominal[:3, 3:6]).max()) for port in ports) or 1.0

    def _check_closed(self, joint: Joint) -> None:
        """Two ports are at one place, with the same axes, exactly if every rigid motion moves them alike."""
        sides = self._solve(self.linkage.tree, self._root, self._sides([joint], ()), ())[self.size :, :6]
        for index, value in enumerate(samples(sides)):
            offset = value[6:] @ np.linalg.inv(value[:6])
            distance = float(np.linalg.norm(offset[:3, 3:])) / 2**0.5
            angle = 2 * np.arcsin(min(float(np.linalg.norm(offset[:3, :3] - np.eye(3))) / 8**0.5, 1.0))
            if distance > _CLOSED * self._length() or angle > _CLOSED:
                faults = []
                if distance > _CLOSED * self._length():
                    faults.append(f"{distance:.3g} m apart")
                if angle > _CLOSED:
                    faults.append(f"turned by {np.degrees(angle):.3g} deg from each other")
                varied = {variable.name: variable.quantity for variable in reduce(sides).variables}
                case = ", ".join(f"{name} = {sample_value(quantity, index):g}" for name, quantity in varied.items())
                raise WiringError(
                    f"the loop does not close{f' at {case}' if index else ''}: {joint.ports[0]} and {joint.ports[1]} "
                    f"are {' and '.join(faults)}. Both ways round must give the same position and axes, for all "
                    "parameter values: write the last lengths and angles as expressions of the others.",
                    joint.place,
                )

    def _choose_dependent(self) -> tuple[list[int], list[int]]:
        """Pick constraints that imply the rest, and the coordinates that they settle.

        Coordinates with no spring go first, so that a mechanism's free motion is one coordinate that no spring reads.
        """
        gaps, scale = self._gaps(self._closures)
        values = scale * samples(gaps)
        loose, sprung, imposed = list[int](), list[int](), self.marked("imposed")
        for position, index in enumerate(self._internal, len(self.root)):
            name, local = self.locate(index)
            restoring = self.linkage.mechanics[name].restoring
            if index not in imposed:
                (sprung if restoring and restoring.matrix[:, restoring.order + local].any() else loose).append(position)
        rows, dependent = pivots(values[0], _REDUNDANT, [loose, sprung])
        for value in values:
            if len(pivots(value, _REDUNDANT, [loose + sprung])[0]) != len(rows):
                raise IllPosedError(
                    "the closed loops allow other motions at the nominal values than elsewhere in the ranges: they are "
                    "at a dead point, or jam when misaligned. Move off that point, or add a spring_damper to the loop.",
                    self._last_place(),
                )
            if len(pivots(value, _REDUNDANT, [range(value.shape[1])])[0]) != len(rows):
                raise IllPosedError(
                    "the closed loops block a motion that is imposed. Free a joint.", self._last_place()
                )
        if (case := singular_case(gaps, rows, dependent)) and solutions(gaps, rows, dependent).order:
            raise IllPosedError(
                f"the closed loops pass a dead point on the way to {case}, so no one set of coordinates describes "
                "them. Narrow the ranges, or add a spring_damper to the loop.",
                self._last_place(),
            )
        return rows, dependent

    def _last_place(self) -> Place:
        return self._closures[-1].place

    def _check_determinate(self, gaps: Array, cuts: Sequence[Cut]) -> None:
        """A cut that reopens a redundant constraint carries a load which the equations of motion do not settle."""
        for offset, (port, axis) in enumerate(cuts, -len(cuts)):
            for value in gaps:
                columns = [*self._dependent, value.shape[1] + offset]
                if len(pivots(value, _REDUNDANT, [columns])[0]) > len(self._rows):
                    raise IllPosedError(
                        f"{port}.{CONNECTION_WRENCH}[{axis}] is statically indeterminate: rigid paths in a closed loop "
                        "share that load. Read other channels, or add a spring_damper to the loop."
                    )
