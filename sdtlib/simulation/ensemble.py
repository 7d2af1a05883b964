"""Many runs of one simulation, with their envelopes, settling times and pointing indices. All are estimates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.probability.arguments import read_share
from ..analysis.transient.criterion import Criterion, Trace
from ..blocks.values import Physical
from ..common.display import Printable
from ..common.errors import InvalidValueError, unknown_name, within
from ..common.guard import entry_points
from ..numerics.linear import Array
from ..pointing.indices import Index
from .result import Simulation
from .scenario import read_span

_INTERPRETATIONS = ("temporal", "ensemble", "mixed")


@dataclass(frozen=True)
class EnsembleRun:
    """One run of an `Ensemble`. `simulate` repeats it with these `values` and this `seed`, and the ensemble's `step`.

    Its `origin` is "nominal", "worst case of" a requirement, or "random". If it diverged, `failure` says when.
    """

    origin: str
    values: dict[str, Any]
    seed: int
    failure: str = ""


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Printable):
    """`values` is indexed by the `runs`, the `times` and the `outputs`. A run has NaN from where it diverged.

    ``ensemble["hub.attitude"]`` picks signals as a `Simulation` does. `samples` random runs were asked for; there are
    fewer if the time ran out. Probabilities are taken over the random runs alone, since the others were picked.
    """

    times: Array
    values: Array
    outputs: tuple[str, ...]
    runs: tuple[EnsembleRun, ...]
    step: float
    samples: int
    aliases: dict[str, list[str]] = field(default_factory=dict)

    @property
    def is_random(self) -> Array:
        return np.array([run.origin == "random" for run in self.runs], bool)

    def simulation(self, index: int) -> Simulation:
        """Return the outputs of one run.

        Parameters
        ----------
        index
            Its place among the `runs`.
        """
        return Simulation(self.times, self.values[index], self.outputs, (), (), self.aliases)

    def __getitem__(self, signals: Any) -> Array:
        values = self._channels(signals)
        return values[..., 0] if values.shape[2] == 1 else values

    def _channels(self, signals: Any) -> Array:
        return self.values[..., self.simulation(0).columns(signals)]

    def _random(self, values: Array) -> Array:
        if not self.is_random.any():
            raise InvalidValueError("a probability needs random runs, and this ensemble has none")
        return np.asarray(values[self.is_random])

    def envelope(self, signals: Any = None, share: float | None = None) -> tuple[Array, Array]:
        """Return the least and the greatest value at each time. They are infinite once a run has diverged.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. By default, the outputs.
        share
            If given, the band holds at least this share of the random runs at each time, with equal tails.
        """
        values, tail = self[signals], 0.0
        if share is not None:
            values, tail = self._random(values), (1 - read_share(share, "the share")) / 2
        low, high = (np.where(np.isnan(values), end, values) for end in (-math.inf, math.inf))
        return np.quantile(low, tail, axis=0, method="lower"), np.quantile(high, 1 - tail, axis=0, method="higher")

    def settling_times(self, signals: Any, within: float | str, final: Any = 0.0) -> Array:
        """Return, for each run, the time from which the signals stay near a value. It is infinite if they end outside.

        Parameters
        ----------
        signals
            A signal, a channel or a list of them. Several channels count as one vector.
        within
            The largest distance, in SI or as a text with a unit.
        final
            The value that they are to reach: one for all channels, or one for each.
        """
        values = self._channels(signals)
        band, target = _read("within", within, Physical(None, sign="positive", fixed=True)), _final(final, values)
        criterion = Criterion("settling", band, is_absolute=True)
        return np.array(
            [math.inf if np.isnan(run).any() else criterion.value(Trace(self.times, run, target)) for run in values]
        )

    def pointing(
        self,
        index: str,
        signals: Any,
        confidence: float,
        *,
        window: float | str | None = None,
        separation: float | str | None = None,
        interpretation: str = "mixed",
        start: float | str = 0.0,
        final: Any = 0.0,
    ) -> float:
        """Return the level that a pointing index keeps to with a confidence, as ECSS-E-ST-60-10C defines them.

        It is read from the samples that were kept, so their interval must be short beside the motion and the window.

        Parameters
        ----------
        index
            "ape", "mpe", "rpe" or "pde".
        signals
            The error: a signal, a channel or a list of them. Several channels count as their root sum of squares.
        confidence
            A probability, between 0 and 1.
        window
            The time over which the mean is taken, in seconds.
        separation
            For a drift, the time between the two windows, in seconds.
        interpretation
            The probability is over time in the worst of all runs if "temporal", over the random runs at the worst time
            of each if "ensemble", and over both if "mixed".
        start
            The time from which the samples count, in seconds.
        final
            The value from which the error is counted: one for all channels, or one for each.
        """
        if interpretation not in _INTERPRETATIONS:
            raise unknown_name("interpretation", interpretation, _INTERPRETATIONS)
        kind = Index.read(index, read_span("window", window), read_span("separation", separation))
        values, share = self._channels(signals), read_share(confidence, "the confidence")
        errors = values[:, self.simulation(0)._after(start) :] - _final(final, values)
        sizes = np.linalg.norm(_index_of(errors, kind, float(self.times[1])), axis=2)
        sizes = np.where(np.isnan(sizes), math.inf, sizes)
        if interpretation == "temporal":
            return float(np.quantile(sizes, share, axis=1, method="higher").max())
        sizes = self._random(sizes)
        return float(np.quantile(sizes.max(axis=1) if interpretation == "ensemble" else sizes, share, method="higher"))

    def as_json(self, start: float | str = 0.0) -> dict[str, Any]:
        """Return the runs, and for each output the worst RMS and peak, and the range of its last value.

        Parameters
        ----------
        start
            The time from which the samples count, in seconds.
        """
        sound = [index for index, run in enumerate(self.runs) if not run.failure]
        figures = [self.simulation(index).as_json(start)["outputs"] for index in sound]
        outputs = {
            label: {
                "rms": max(each[label]["rms"] for each in figures),
                "peak": max(each[label]["peak"] for each in figures),
                "final": [pick(each[label]["final"] for each in figures) for pick in (min, max)],
            }
            for label in (self.outputs if figures else ())
        }
        numbers = [{name: x for name, x in run.values.items() if isinstance(x, float)} for run in self.runs]
        runs = [vars(replace(run, values=values)) for run, values in zip(self.runs, numbers, strict=True)]
        counts = {"samples": int(self.is_random.sum()), "diverged": len(self.runs) - len(sound)}
        return {"duration": float(self.times[-1]), "step": self.step, **counts, "outputs": outputs, "runs": runs}

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self.runs)} runs of {self.times[-1]:g} s: {', '.join(self.outputs)}>"

    def __str__(self) -> str:
        found = self.as_json()
        text = f"{len(self.runs)} runs of {self.times[-1]:g} s, {found['samples']} of them random"
        text += f" ({self.samples} were asked for)" if found["samples"] < self.samples else ""
        text += f"; {found['diverged']} diverged" if found["diverged"] else ""
        lines = [f"{label}: RMS up to {x['rms']:.5g}, peak {x['peak']:.5g}" for label, x in found["outputs"].items()]
        return "\n".join([text, *lines])


def _read(name: str, given: Any, physical: Physical) -> Any:
    with within(name):
        return physical.read(given)


def _final(given: Any, values: Array) -> Array:
    count = values.shape[2]
    return np.broadcast_to(_read("final", given, Physical(None, ((), (count,)), fixed=True)), count).astype(float)


def _index_of(errors: Array, index: Index, interval: float) -> Array:
    """Return the values of an index along each run.

    A relative error is taken at every instant of windows that follow each other, and a mean over every window.
    """
    size, apart = round(index.window / interval), round(index.separation / interval)
    if (index.window and size < 2) or (index.separation and not apart) or size + apart >= errors.shape[1]:
        raise InvalidValueError(
            f"the window and the separation must be longer than the interval between samples, {interval:g} s, and must "
            "fit into the run together"
        )
    if index.kind == "rpe":
        runs, count, channels = errors.shape
        windows = errors[:, : count - count % size].reshape(runs, -1, size, channels)
        return np.asarray(windows - windows.mean(axis=2, keepdims=True)).reshape(runs, -1, channels)
    means = errors
    if size:
        sums = np.cumsum(errors, axis=1) - errors / 2  # The trapezoidal rule.
        means = (sums[:, size:] - sums[:, :-size]) / size
    return np.asarray(means[:, apart:] - means[:, :-apart]) if index.kind == "pde" else means
