"""Modes and responses against the speed of a rotor. They hold for one case and on a grid, and prove nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..bounding.bounds import nominal_parameters
from ..common.arguments import finite
from ..common.display import Printable
from ..common.errors import InvalidValueError, unknown_name
from ..common.guard import entry_point
from ..lft.system import as_system
from ..numerics.frozen import Frozen, frequency_response
from ..numerics.grids import around_poles, span, without_integrators
from ..numerics.linear import Array
from ..numerics.peaks import Band, read_band

_SPEEDS = 81
_FREQUENCIES = 400
_PER_RESONANCE = 9
_REAL = 1e-6
"""A pole whose imaginary part is below this share of its size does not oscillate."""

Values = Mapping[str, Any] | None


class CriticalSpeed(NamedTuple):
    """A speed at which a harmonic meets a mode."""

    speed: float
    harmonic: float
    frequency: float
    damping: float


@dataclass(frozen=True, eq=False)
class Campbell(Printable):
    """The modes at each of `speeds`, one row each: `frequencies` in rad/s, lowest first, and their `damping` ratios.

    A row that has fewer modes than the others ends in NaN.
    """

    parameter: str
    speeds: Array
    frequencies: Array
    damping: Array
    harmonics: tuple[float, ...]
    critical_speeds: tuple[CriticalSpeed, ...]

    def __str__(self) -> str:
        lines = [f"{self.frequencies.shape[1]} modes at {len(self.speeds)} values of {self.parameter}"]
        lines += [
            f"harmonic {c.harmonic:g} meets a mode at {self.parameter} = {c.speed:.6g}: "
            f"{c.frequency:.6g} rad/s, damping {c.damping:.3g}"
            for c in self.critical_speeds
        ]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class SpeedResponse(Printable):
    """The complex ``responses[speed, point, output, input]`` at ``frequencies[speed, point]``, in rad/s.

    The points are the `harmonics`, if there are any. Where a speed is not `stable`, its response is no steady state.
    """

    parameter: str
    speeds: Array
    frequencies: Array
    responses: Array = field(repr=False)
    stable: Array
    harmonics: tuple[float, ...] = ()

    @property
    def gains(self) -> Array:
        """The largest singular value at each speed and point; infinite on a pole."""
        is_finite = np.asarray(np.isfinite(self.responses).all(axis=(2, 3)))
        gains = np.linalg.norm(np.where(is_finite[..., None, None], self.responses, 0), 2, axis=(2, 3))
        return np.where(is_finite, gains, math.inf)

    def __str__(self) -> str:
        gains, failures = self.gains, int((~self.stable).sum())
        top = np.unravel_index(gains.argmax(), gains.shape)
        text = f"largest gain on the grid: {gains[top]:.6g}, at {self.frequencies[top]:.6g} rad/s"
        text += f" with {self.parameter} = {self.speeds[top[0]]:.6g}"
        return f"{text}; not stable at {failures} of {len(gains)} speeds" if failures else text


@entry_point
def campbell(
    system: Any, parameter: str, speeds: Any = None, *, harmonics: Any = (1,), values: Values = None
) -> Campbell:
    """Return the oscillating modes against a parameter, and the speeds at which `harmonics` meet them.

    Parameters
    ----------
    system
        An `UncertainSystem`, for its poles; or a `Model`, for the modes of its structure with no control loop.
    parameter
        The name of the parameter that is the speed.
    speeds
        Values of the parameter, which may lie outside its range. By default, 81 that span the range.
    harmonics
        Multiples of the speed. Give ``()`` for a parameter that is no speed. A harmonic that meets one mode twice
        between two neighbouring `speeds` is missed.
    values
        The other quantities, such as the `worst` of an analysis. What is not named stays nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 5, range=(0, 10))
    >>> print(sdt.campbell(sdt.tf([1], [1, 1.2, 18 + 3 * speed]), "speed"))
    1 modes at 81 values of speed
    harmonic 1 meets a mode at speed = 6: 6 rad/s, damping 0.1
    """
    system = system if _is_model(system) else as_system(system)
    points, numbers = _read_speeds(system, parameter, speeds, _SPEEDS), _read_harmonics(harmonics, 0)
    poles_at = cache(_pole_finder(system, parameter, values))
    rows = [poles[poles.imag > _REAL * np.abs(poles)][::-1] for poles in map(poles_at, points)]
    modes = np.full((len(rows), max(map(len, rows))), complex(math.nan))
    for padded, row in zip(modes, rows, strict=True):
        padded[: len(row)] = row
    critical = [found for number in numbers for found in _critical_speeds(poles_at, np.unique(points), number)]
    return Campbell(parameter, points, np.abs(modes), -modes.real / np.abs(modes), numbers, tuple(sorted(critical)))


@entry_point
def waterfall(
    system: Any,
    parameter: str,
    speeds: Any = None,
    *,
    frequencies: Any = None,
    band: Band | None = None,
    inputs: Any = None,
    outputs: Any = None,
    values: Values = None,
) -> SpeedResponse:
    """Return the frequency response at each speed: a transmissibility, or the spectrum that unit white noise gives.

    Give the `frequencies`, in rad/s, or a `band` to fill with points that are dense at each speed's own resonances.
    The default band spans the poles. A `Model` needs `inputs` and `outputs`, and its loops are closed. By default
    there are 41 speeds.

    Parameters
    ----------
    system
        An `UncertainSystem`, or a `Model`.
    parameter
        The name of the parameter that is the speed.
    speeds
        The values of that parameter, in rad/s.
    frequencies
        In rad/s.
    band
        The lowest and the highest frequency, in rad/s.
    inputs
        The inputs to use. A `Model` needs them.
    outputs
        The outputs to use. A `Model` needs them.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 100, range=(50, 300))
    >>> rotor = sdt.tf([1], [1, 4, 100**2 + speed**2 / 4])
    >>> sdt.waterfall(rotor, "speed", [100, 200], frequencies=[50, 100, 150]).gains.shape
    (2, 3)
    """
    if frequencies is not None and band is not None:
        raise InvalidValueError("give the frequencies or a band, not both")
    points, cases = _cases(system, parameter, speeds, _SPEEDS // 2 + 1, inputs, outputs, values)
    if frequencies is None:
        ends = _ends(cases, band)
        grids = np.array([_grid(case.poles, ends) for case in cases])
    else:
        grids = np.tile(_read_numbers(frequencies, "frequencies", 1), (len(cases), 1))
        if grids.min() < 0:
            raise InvalidValueError(f"a frequency is in rad/s, from 0 up, not {grids.min():g}")
    return SpeedResponse(parameter, points, grids, *_responses(cases, grids))


@entry_point
def harmonic_response(
    system: Any,
    parameter: str,
    speeds: Any = None,
    *,
    harmonics: Any = (1,),
    inputs: Any = None,
    outputs: Any = None,
    values: Values = None,
) -> SpeedResponse:
    """Return the response at each of `harmonics` times the size of the speed.

    Parameters
    ----------
    system
        An `UncertainSystem`, or a `Model`.
    parameter
        The name of the parameter that is the speed.
    speeds
        The values of that parameter, in rad/s.
    harmonics
        Multiples of the speed.
    inputs
        The inputs to use. A `Model` needs them.
    outputs
        The outputs to use. A `Model` needs them.
    values
        Values of parameters and tunables by name, in SI. The others stay nominal.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> speed = sdt.Parameter("speed", 5, range=(0, 10))
    >>> print(sdt.harmonic_response(speed**2 * sdt.tf([1], [1, 0.1, 25]), "speed"))
    largest gain on the grid: 50, at 5 rad/s with speed = 5
    """
    numbers = _read_harmonics(harmonics, 1)
    points, cases = _cases(system, parameter, speeds, _SPEEDS, inputs, outputs, values)
    grids = np.outer(np.abs(points), numbers)
    return SpeedResponse(parameter, points, grids, *_responses(cases, grids), numbers)


def _is_model(system: Any) -> bool:
    return hasattr(system, "requirement_system")


def _read_numbers(given: Any, what: str, least: int) -> Array:
    try:
        entries = list(np.atleast_1d(np.asarray(given, object)))
    except ValueError:
        entries = [given]
    if len(entries) < least:
        raise InvalidValueError(f"there are no {what}: give at least one")
    return np.array([finite(entry, f"each of the {what}") for entry in entries])


def _read_harmonics(harmonics: Any, least: int) -> tuple[float, ...]:
    numbers = _read_numbers(harmonics, "harmonics", least)
    if (numbers <= 0).any():
        raise InvalidValueError(f"a harmonic is a multiple of the speed, above 0, not {numbers.min():g}")
    return tuple(numbers.tolist())


def _read_speeds(system: Any, parameter: str, speeds: Any, count: int) -> Array:
    if not isinstance(parameter, str) or parameter not in system.parameters:
        raise unknown_name("parameter", parameter, system.parameters)
    low, high = system.parameters[parameter].range
    return np.linspace(low, high, count) if speeds is None else _read_numbers(speeds, "speeds", 1)


def _others(values: Values, parameter: str) -> dict[str, Any]:
    if not isinstance(values, Mapping | None) or not all(isinstance(name, str) for name in values or ()):
        raise InvalidValueError(f"the values must be a mapping from names to values, not {values!r}")
    return {name: value for name, value in (values or {}).items() if name != parameter}


def _freezer(system: Any, parameter: str, values: Values) -> Callable[[float], Frozen]:
    swept = system.substitute(**_others(nominal_parameters(system, {}), parameter) | _others(values, parameter))

    def freeze(speed: float) -> Frozen:
        case = swept.at(**{parameter: speed})
        return Frozen.of(case.A, case.B, case.C, case.D)

    return freeze


def _pole_finder(system: Any, parameter: str, values: Values) -> Callable[[float], Array]:
    """Return a function from the speed to the poles, largest first."""
    freeze = None if _is_model(system) else _freezer(system, parameter, values)

    def of_structure(speed: float) -> Array:
        modes = system.modes(**_others(values, parameter), **{parameter: speed})
        upper = np.array([mode.frequency * np.exp(1j * np.arccos(np.clip(-mode.damping, -1, 1))) for mode in modes])
        return np.r_[upper, upper[upper.imag > 1e-12 * np.abs(upper)].conj()].astype(complex)

    def poles_at(speed: float) -> Array:
        poles = freeze(speed).poles if freeze else of_structure(speed)
        return np.asarray(poles[np.lexsort((-poles.imag, -np.abs(poles)))])

    return poles_at


def _critical_speeds(poles_at: Callable[[float], Array], speeds: Array, harmonic: float) -> list[CriticalSpeed]:
    """Find where the harmonic meets the k-th largest pole, whose size is continuous even where modes cross."""

    def pole(speed: float, rank: int) -> complex:
        return complex(poles[rank]) if rank < len(poles := poles_at(speed)) else 0j

    def gap(speed: float, rank: int) -> float:
        return abs(pole(speed, rank)) - harmonic * abs(speed)

    found = []
    for rank in range(max(len(poles_at(speed)) for speed in speeds)):
        signs = np.sign([gap(speed, rank) for speed in speeds])
        roots = list(speeds[signs == 0])
        for index in np.flatnonzero(signs[:-1] * signs[1:] < 0):
            low, high = speeds[index : index + 2]
            roots.append(scipy.optimize.brentq(gap, low, high, (rank,), xtol=1e-10 * (high - low), disp=False))
        for root in roots:
            if (met := pole(root, rank)).imag > _REAL * abs(met):
                found.append(CriticalSpeed(float(root), harmonic, abs(met), -met.real / abs(met)))
    return found


def _cases(
    system: Any, parameter: str, speeds: Any, count: int, inputs: Any, outputs: Any, values: Values
) -> tuple[Array, list[Frozen]]:
    if not _is_model(system):
        system = as_system(system)[
            slice(None) if outputs is None else outputs, slice(None) if inputs is None else inputs
        ]
    elif inputs is None or outputs is None:
        raise InvalidValueError("the response of a model needs the signals `inputs` and `outputs`")
    else:
        system = system.system(inputs, outputs)
    points = _read_speeds(system, parameter, speeds, count)
    return points, list(map(_freezer(system, parameter, values), points))


def _ends(cases: list[Frozen], band: Band | None) -> Band:
    if band is None:
        poles = np.concatenate([case.poles for case in cases])
        slowest, fastest = span(without_integrators(poles))
        return slowest / 3, fastest * 3
    low, high = read_band(band)
    if not low < high < math.inf:
        raise InvalidValueError(f"the band must be finite, and wider than one frequency, not {band!r}")
    return low, high


def _grid(poles: Array, ends: Band) -> Array:
    """Return the same number of frequencies for any poles of one system, with more of them at its resonances."""
    upper = poles[np.argsort(-poles.imag)[: len(poles) // 2]]
    near = around_poles(upper, _PER_RESONANCE, detuning=1e-7).ravel()
    near = np.unique(near[(near > ends[0]) & (near < ends[1])])
    count = _FREQUENCIES + upper.size * _PER_RESONANCE - len(near)
    return np.sort(np.r_[near, (np.geomspace if ends[0] else np.linspace)(*ends, count)])


def _responses(cases: list[Frozen], grids: Array) -> tuple[Array, Array]:
    def solved(case: Frozen, frequency: float) -> Array:
        try:
            return frequency_response(*case.parts, frequency)
        except np.linalg.LinAlgError:
            return np.full(case.parts[3].shape, complex(math.inf))

    responses = []
    for case, grid in zip(cases, grids, strict=True):
        # The modal form is much the faster on a long grid, but needs poles that are off the axis.
        is_modal = len(grid) > case.states > 0 and case.unstable_pole is None
        responses.append(case.responses(grid) if is_modal else [solved(case, frequency) for frequency in grid])
    return np.array(responses), np.array([case.unstable_pole is None for case in cases])
