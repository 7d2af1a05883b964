"""Sinusoidal inputs, and the split of a system into what they drive and what noise drives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arguments import finite
from ...common.errors import InvalidValueError, within
from ...lft.labels import select
from ...lft.system import UncertainSystem
from ...numerics.linear import Array


@dataclass(frozen=True)
class Tone:
    """The signal ``real(amplitude * exp(j frequency t))`` on some `inputs`, with the frequency in rad/s.

    `amplitude` has one number for each channel of the inputs. A complex one sets that channel's phase. The phases of
    two tones are unknown to each other, even at one frequency, as those of two wheels are.

    Parameters
    ----------
    frequency
        In rad/s.
    inputs
        The names of the inputs that it drives.
    amplitude
        In the unit of those inputs.
    """

    frequency: float
    inputs: Any
    amplitude: Any = 1.0


def read_tones(system: UncertainSystem, tones: Sequence[Tone], noise: Any) -> tuple[Array, Array, list[int]]:
    """Return the tones' frequencies, their amplitudes on all inputs as rows, and the inputs that are noise."""
    if not isinstance(tones, list | tuple) or not all(isinstance(tone, Tone) for tone in tones):
        raise InvalidValueError("the tones must be a list of sdt.Tone")
    amplitudes, driven = np.zeros((len(tones), system.ninputs), complex), set()
    for index, tone in enumerate(tones):
        with within("tones", index):
            if finite(tone.frequency, "the frequency") <= 0:
                raise InvalidValueError(f"the frequency is in rad/s, above 0, not {tone.frequency!r}")
            columns = select(tone.inputs, system.input_labels, "input")
            amplitude = np.ravel(tone.amplitude)
            if amplitude.dtype.kind not in "iufc" or len(amplitude) != len(columns) or not np.isfinite(amplitude).all():
                raise InvalidValueError(f"the amplitude must be {len(columns)} finite numbers, one for each channel")
            amplitudes[index, columns] = amplitude
            driven.update(columns)
    rest = [column for column in range(system.ninputs) if column not in driven]
    frequencies = np.array([tone.frequency for tone in tones], float)
    return frequencies, amplitudes, rest if noise is None else select(noise, system.input_labels, "input")
