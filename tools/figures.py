"""Draw the computed figures of the manual, into docs/images: python tools/figures.py"""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import sdtlib as sdt
from sdtlib.certificate.sliding import range_ends
from sdtlib.numerics.bands import between
from sdtlib.report.plots.axes import BOUND, LIMIT, NOMINAL, SAMPLE, WORST, legend, ready, rendered, styled

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs" / "images"
FREQUENCY = sdt.Parameter("w", 1, percent=20)
MODE = sdt.tf([1], [1, 0.2, FREQUENCY**2])


def bounds(axes: Axes) -> None:
    found, values = sdt.worst_case_gain(MODE, tolerance=0.1), np.linspace(*FREQUENCY.range, 41)
    ready(axes, "the mode's frequency (rad/s)", "peak gain", ylim=(4, 7.6), xlim=(0.78, 1.22))
    axes.plot(values, [sdt.hinf_norm(MODE.at(w=value)).lower for value in values], **styled(NOMINAL, label="each case"))
    axes.plot(found.worst["w"], found.lower, "o", color=WORST["color"], label="the witness: lower")
    axes.axhline(found.upper, **styled(BOUND, label="proven: upper"))
    axes.axhline(found.lower, color=WORST["color"], linewidth=0.6, linestyle=":")
    for level, verdict in (
        (found.upper + 0.3, "met"),
        ((found.lower + found.upper) / 2, "undecided"),
        (5.8, "violated"),
    ):
        axes.text(1.21, level, f"a limit here is {verdict}", ha="right", va="center")
    legend(axes)


def nodes(axes: Axes) -> None:
    found, frequencies = sdt.worst_case_gain(MODE, tolerance=0.1), np.geomspace(0.2, 5, 400)
    ready(axes, "frequency (rad/s)", "gain", xscale="log", xlim=(0.2, 5), ylim=(0, 7.6))
    axes.set_xticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    axes.set_xticks([], minor=True)
    for index, value in enumerate(np.linspace(*FREQUENCY.range, 9)):
        axes.plot(frequencies, abs(MODE.at(w=value)(1j * frequencies)), **SAMPLE, label=None if index else "some cases")
    places = [node.frequency for piece in found.certificates[0].pieces for node in piece.nodes]
    axes.axhline(found.upper, **styled(BOUND, label="proven level"))
    axes.plot(places, np.full(len(places), found.upper), "o", color=BOUND["color"], markersize=4, label="nodes")
    legend(axes)


def band(axes: Axes) -> None:
    """Show step 3 on the form 1 - |M|² / level² of one mode, with a fit that stands for its polynomial."""
    ends, degree = [0, 0.25, 0.5, 0.625, 0.75, 1], 7
    ready(axes, "frequency (rad/s)", "the form, at a level of 5.6")

    def form(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frequencies = np.array([between(0.7, 1.25, share) for share in shares])
        return frequencies, 1 - abs(MODE.at()(1j * frequencies)) ** 2 / 5.6**2

    axes.plot(*form(np.linspace(0, 1, 300)), **styled(NOMINAL, label="the form"))
    x = np.linspace(0, 1, 50)[:, None]
    binomials = np.polynomial.polynomial.polypow([1, 1], degree)
    bernstein = binomials * x ** np.arange(degree + 1) * (1 - x) ** np.arange(degree, -1, -1)
    for low, high in itertools.pairwise(ends):
        coefficients = np.linalg.lstsq(bernstein, form(low + (high - low) * x[:, 0])[1])[0]
        places = form(np.linspace(low, high, degree + 1))[0]
        axes.plot(places, coefficients, ".", color=BOUND["color"], label=None if low else "Bernstein coefficients")
        axes.axvline(places[0], **SAMPLE, label=None if low else "ends of the intervals")
    axes.axvline(1.25, **SAMPLE)
    axes.axhline(0, **styled(LIMIT, label="zero"))
    legend(axes)


def walls(axes: Axes) -> None:
    """Show a tone at a wheel's speed, which a resonator at that speed cancels through an uncertain gain."""
    s, speed = sdt.s, sdt.Parameter("speed", 20, range=(10, 30))
    tone = sdt.Parameter("tone", 1, percent=30) * 0.3 * s / (s**2 + 0.3 * s + speed**2)
    resonator = sdt.Parameter("gain", 1, percent=20) * 6 * s / (s**2 + 0.03 * s + speed**2)
    (certificate,) = sdt.worst_case_gain(sdt.feedback(1, resonator) * tone, tolerance=1).certificates
    index = [variable.name for variable in certificate.family.variables].index("speed")
    ready(axes, "frequency (rad/s)", "the wheel's speed (rad/s)", xlim=(5, 35), ylim=(9.5, 30.5))
    for number, piece in enumerate(certificate.pieces):
        (start, end), (low, high) = np.clip(piece.band, 0, 40), range_ends(piece.box, piece.walls, index)
        corners = [start, end, end, start], [low.at(start), low.at(end), high.at(end), high.at(start)]
        axes.fill(*corners, fill=False, color=BOUND["color"], linewidth=0.5, label=None if number else "pieces")
    axes.plot([10, 30], [10, 30], color=WORST["color"], linewidth=1, linestyle=":", label="the ridge")
    legend(axes)


if __name__ == "__main__":
    for plot in (bounds, nodes, band, walls):
        (IMAGES / f"{plot.__name__}.svg").write_bytes(rendered(plot))
    sdt.draw(sdt.load("starter")).save(IMAGES / "starter.svg")
    example = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    (path := IMAGES / "example.yaml").write_text(example, encoding="utf-8")
    sdt.draw(sdt.load(path)).save(IMAGES / "example.svg")
    path.unlink()
