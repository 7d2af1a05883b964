"""A structure in three dimensions."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ...blocks.base import ORIGIN
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...diagram.geometry import PlacedBlock, Placement
from ...diagram.model import Model
from ...numerics.linear import Array
from .axes import literal

_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))
_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
_AXES = {"x": "#d62728", "y": "#2ca02c", "z": "#1f4fd6"}
_FILLS = ("#8a94a0", "#e8a33d", "#9467bd", "#17becf", "#8c564b", "#e377c2", "#bcbd22", "#5b8db8")
_MOST_NAMES = 16
_SWING = 0.15


def _box(block: PlacedBlock, body: Placement) -> Array:
    """Return the corners of the uniform box that has the block's mass and inertia."""
    moments, directions = np.linalg.eigh(block.inertia + np.diag([0, 1e-9, 2e-9]) * block.inertia.trace())
    halves = np.sqrt(np.maximum(1.5 * (moments.sum() - 2 * moments) / block.mass, 0))
    return np.asarray(body.position + (_CORNERS * halves) @ (body.axes @ directions).T)


def _swing(points: Array, frame: Placement) -> Array:
    return np.asarray(np.real(frame.motion[:3] + np.cross(frame.motion[3:], points - frame.position)))


@entry_point
def plot_structure(
    model: Model, values: Mapping[str, float] | None = None, *, mode: int | None = None, axes: Any = None
) -> Any:
    """Draw each body as the box of equal mass and inertia, with its axes at its origin. Give and get 3-D axes.

    With `mode`, counted from 1 as in `info`, the boxes show each body's mean motion in it, over their outlines at rest.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.
    mode
        The number of a mode, or None for the structure at rest.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> axes = sdt.plot_structure(sdt.load("starter"), mode=1)
    """
    blocks = model.placements(values, mode)
    bodies = {name: (block.body, _box(block, block.body)) for name, block in blocks.items() if block.body}
    points = np.vstack(
        [*(p.position for b in blocks.values() for p in b.ports.values()), *(b for _, b in bodies.values())]
    )
    size = float(np.ptp(points, axis=0).max()) or 1.0
    swings = [_swing(box, body) for body, box in bodies.values()]
    swings += [_swing(port.position, port) for block in blocks.values() for port in block.ports.values()]
    gain = _SWING * size / (np.abs(np.vstack(swings)).max() or 1.0)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(figsize=(8, 5.5), layout="constrained").add_subplot(projection="3d")
    if axes.name != "3d":
        raise InvalidValueError('the axes must be made with projection="3d"')
    axes.computed_zorder = False
    groups = list(dict.fromkeys(name.partition(".")[0] for name in bodies))
    fills = dict(zip(groups, itertools.cycle(_FILLS), strict=False))
    for name, (body, box) in bodies.items():
        fill, moved = fills[name.partition(".")[0]], box + gain * _swing(box, body)
        axes.add_collection3d(Poly3DCollection(moved[_FACES], facecolor=fill, edgecolor=fill, alpha=0.3))
        axes.scatter(*moved.mean(axis=0), color=fill, s=14, depthshade=False)
        if mode:
            axes.add_collection3d(Poly3DCollection(box[_FACES], facecolor="none", edgecolor="0.75", linewidth=0.5))
        else:
            origin = blocks[name].ports[ORIGIN]
            arms = [[origin.position, origin.position + 0.09 * size * axis] for axis in origin.axes.T]
            axes.add_collection3d(Line3DCollection(arms, colors=list(_AXES.values()), linewidth=2, zorder=5))
    links = [
        [end.position + gain * _swing(end.position, end) for end in (block.body or block.ports[ORIGIN], port)]
        for block in blocks.values()
        for port in block.ports.values()
    ]
    axes.add_collection3d(Line3DCollection(links, colors="0.25", linewidth=0.8))
    margin = size * (_SWING if mode else 0.1)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    axes.set(**{f"{axis}lim": (low[i], high[i]) for i, axis in enumerate(_AXES)})
    axes.set(**{f"{axis}label": f"{axis} (m)" for axis in _AXES})
    axes.set_box_aspect(high - low, zoom=0.92)
    for axis, span in zip(_AXES, high - low, strict=True):
        axes.locator_params(axis=axis, nbins=max(round(5 * span / size), 2))
    axes.set_proj_type("ortho")
    keys: list[Any] = [Patch(color=fills[name], alpha=0.6, label=literal(name)) for name in groups[:_MOST_NAMES]]
    keys += [] if mode else [Line2D([], [], color=colour, label=f"own {axis}") for axis, colour in _AXES.items()]
    axes.legend(handles=keys, fontsize="small", loc="upper right", bbox_to_anchor=(0.05, 1), frameon=False)
    if mode:
        axes.set_title(f"Mode {mode}, {model.modes(**values or {})[mode - 1].frequency / 2 / np.pi:.4g} Hz")
    return axes
