"""Motion in the image plane."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...pointing.jitter.motion import Jitter
from ...pointing.jitter.polygon import JitterPolygon
from .axes import legend, ready


@entry_point
def plot_jitter(motion: Jitter, polygon: JitterPolygon | None = None, *, axes: Axes | None = None) -> Axes:
    """Draw each tone's ellipse, the 3 sigma ellipse of the noise, their envelope, and a worst-case polygon.

    Parameters
    ----------
    motion
        What `jitter` returned.
    polygon
        What `worst_case_jitter` returned.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lens = sdt.ss([[-1, 0], [0, -2]], [[1], [1]], [[1, 0], [0, 1]])
    >>> motion = sdt.jitter(lens)
    >>> axes = sdt.plot_jitter(motion)
    """
    if len(motion.covariance) != 2:
        raise InvalidValueError(f"motion in an image has two outputs, not {len(motion.covariance)}")
    axes = ready(axes, "x", "y", aspect="equal")
    for frequency, path in zip(motion.frequencies, motion.ellipses(), strict=True):
        axes.plot(*path.T, label=f"tone at {frequency / 2 / np.pi:.4g} Hz")
    normals = np.exp(2j * np.pi * np.linspace(0, 1, 361)).view(float).reshape(-1, 2)
    spreads = [9 * motion.covariance, *(np.outer(phasor, phasor.conj()).real for phasor in motion.phasors)]
    # The point of an ellipse that lies furthest along n is S n / sqrt(n' S n), and a sum of sets adds these points.
    edges = [normals @ s / np.sqrt(np.sum(normals @ s * normals, axis=1, keepdims=True).clip(1e-300)) for s in spreads]
    if motion.covariance.any():
        axes.fill(*edges[0].T, color="0.6", alpha=0.4, label="noise, 3 sigma")
    axes.plot(*np.sum(edges, axis=0).T, "--", color="0.2", linewidth=1, label="envelope")
    if polygon is not None and len(corners := polygon.vertices):
        axes.fill(*corners.T, fill=False, edgecolor="firebrick", linewidth=1.5, label="proven for all cases")
    return legend(axes)


@entry_point
def plot_psf(motion: Jitter, size: int | None = None, *, axes: Axes | None = None) -> Axes:
    """Show the point spread function of a motion whose outputs are in pixels.

    Parameters
    ----------
    motion
        What `jitter` returned.
    size
        The odd number of pixels along a side of the square.
    axes
        The Matplotlib axes to draw on. By default a new figure is made.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lens = sdt.ss([[-1, 0], [0, -2]], [[1], [1]], [[1, 0], [0, 1]])
    >>> motion = sdt.jitter(lens)
    >>> axes = sdt.plot_psf(motion)
    """
    shares = motion.psf(size)
    axes, half = ready(axes, "x (pixels)", "y (pixels)"), len(shares) / 2
    axes.grid(False)
    image = axes.imshow(shares, extent=(-half, half, -half, half), origin="lower", cmap="magma")
    axes.figure.colorbar(image, ax=axes, label="share of the exposure")
    return axes
