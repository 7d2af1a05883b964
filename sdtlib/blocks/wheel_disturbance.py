"""The forces and torques of a spinning wheel, as filters that follow its speed and as time signals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError, unknown_name
from ..lft.core import Lft, block, coordinate, repeat
from ..lft.realization import realize
from ..lft.reduction import reduce
from ..lft.variables import STATE
from ..numerics.linear import Array
from .base import SignalBlock
from .per_channel import OPTIONAL, gains
from .record import Condition, Record
from .values import Physical, Scalar, Vector, nominal

ForceCoefficient = Annotated[Scalar, Physical("kg m", sign="non-negative")]
TorqueCoefficient = Annotated[Scalar, Physical("kg m^2", sign="non-negative")]
Phase = Annotated[float, Physical("rad", fixed=True)]

_THROUGH_ZERO = "the filters need a speed that stays on one side of zero. Narrow its range, or use form: static"


def matched_bandwidth(sections: int) -> float:
    """Return the width, in rad/s, at which this many band-passes turn unit white noise into a unit tone's power.

    >>> [round(matched_bandwidth(sections), 3) for sections in (1, 2, 3)]
    [1.0, 2.0, 2.667]
    """
    return 4.0 ** (sections - 1) / math.comb(2 * sections - 2, sections - 1)


class Harmonic(Record):
    """A tone at a multiple of a wheel's speed. Each amplitude is its coefficient times the speed squared."""

    number: Annotated[float, Physical("", sign="positive", fixed=True)] = Field(
        description="Cycles for each turn of the wheel. It need not be whole."
    )
    radial_force: ForceCoefficient = Field(0.0, description="Of a force that turns about z, the way the wheel does.")
    radial_torque: TorqueCoefficient = Field(0.0, description="Of a torque that turns with it.")
    axial_force: ForceCoefficient = Field(default=0.0, description="Of a force along z.")
    axial_torque: TorqueCoefficient = Field(default=0.0, description="Of a torque about z.")
    torque_phase: Phase = Field(math.pi / 2, description="From the radial force to the radial torque, about +z.")
    axial_phase: Phase = Field(
        default=0.0, description="The axial terms go as the cosine of the force's angle plus this."
    )

    def shape(self) -> Lft:
        """Map the cosine and the sine of the radial force's angle to the wrench at unit speed."""
        torque, axial = (
            np.round([[math.cos(phase), -math.sin(phase)], [math.sin(phase), math.cos(phase)]], 15)
            for phase in (self.torque_phase, self.axial_phase)
        )
        sizes = [self.radial_force] * 2 + [self.axial_force] + [self.radial_torque] * 2 + [self.axial_torque]
        return gains(sizes) @ np.vstack([np.eye(2), axial[:1], torque, axial[:1]])


class WheelDisturbance(SignalBlock):
    """The wrench of a wheel that spins about z, at its centre and in the housing's axes. Use one for each wheel.

    The input has one channel for each tone: the imbalances, if there are any, then the harmonics. A unit sine at a
    tone's frequency gives that tone's wrench, whose y components are a quarter of a cycle behind the x components, or
    ahead of them if the speed is negative. The form `band_pass` weakens all other frequencies, and `flat` does not.
    The form `static` has no states and two channels for each tone, the cosine and the sine of its angle; it alone
    lets the speed pass through zero.

    Input: `noise`, six unit white noises, which `broadband` scales.

    Repetitions: for the speed and each tone, 1 + 2 `sections` (`band_pass`), 3 (`flat`) or 4 (`static`); 2 for a
    radial coefficient, and 1 for an axial one or a density.
    """

    type_name: ClassVar[str] = "wheel_disturbance"

    speed: Annotated[Scalar, Physical("rad/s")] = Field(description="The spin about +z.")
    static_imbalance: ForceCoefficient = Field(0.0, description="The radial force, over the speed squared.")
    dynamic_imbalance: TorqueCoefficient = Field(0.0, description="The radial torque, over the speed squared.")
    imbalance_phase: Phase = Field(
        math.pi / 2, description="From that force to that torque, about +z: 90 deg if the imbalances are in one plane."
    )
    harmonics: tuple[Harmonic, ...] = Field((), description="Further tones.")
    broadband: Annotated[Vector, Physical(("N s^0.5",) * 3 + ("N m s^0.5",) * 3, ((6,),), "non-negative")] = Field(
        (0.0,) * 6, description="The density of white noise in each force, then in each torque."
    )
    form: Literal["band_pass", "flat", "static"] = Field("band_pass", description="The filter of each tone.")
    sections: int = Field(1, ge=1, le=10, strict=True, description="Second-order band-passes in series.")
    bandwidth: Annotated[Scalar | None, Physical("rad/s", sign="positive"), OPTIONAL] = Field(
        None, description="Of each band-pass, at -3 dB. By default, unit white noise gives the power of the tone."
    )

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if not self.tones:
            raise InvalidValueError("there is no tone. Give an imbalance or a harmonic.")
        if self.form != "static" and nominal(self.speed) == 0:
            raise InvalidValueError(_THROUGH_ZERO, ("speed",))
        if self.form != "band_pass" and (self.sections > 1 or self.bandwidth is not None):
            raise InvalidValueError("only band_pass has sections and a bandwidth", ("form",))
        return self

    @property
    def tones(self) -> tuple[Harmonic, ...]:
        """The imbalances, if there are any, then the harmonics."""
        if self.static_imbalance == 0 and self.dynamic_imbalance == 0:
            return self.harmonics
        force, torque = self.static_imbalance, self.dynamic_imbalance
        main = Harmonic(number=1, radial_force=force, radial_torque=torque, torque_phase=self.imbalance_phase)
        return (main, *self.harmonics)

    @property
    def _sense(self) -> float:
        return math.copysign(1, nominal(self.speed))

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.form != "static":
            yield Condition(realize(self.speed) * self._sense, ("speed",), lambda values: _THROUGH_ZERO, strict=True)

    def shape(self) -> tuple[int, int]:
        return 6, len(self.tones) * (2 if self.form == "static" else 1)

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"noise": 6}

    def transfer(self, channels: int) -> Lft:
        tones = [tone.shape() @ self._filter(tone.number) for tone in self.tones]
        return block([[*tones, gains(self.broadband)]])

    def _filter(self, number: float) -> Lft:
        """Map a tone's input to the speed squared times the cosine and the sine of its angle."""
        rate = realize(self.speed) * self._sense
        if self.form == "static":
            return repeat(rate @ rate, 2)
        width = realize(matched_bandwidth(self.sections) if self.bandwidth is None else self.bandwidth)
        tone = rate
        for _ in range(self.sections if self.form == "band_pass" else 0):
            tone = _band_pass(rate * number, width) @ tone
        # The all-pass (w - s) / (w + s) is 1 - 2 s / (w + s), and its state's derivative holds the second factor of w.
        lag = np.array([[0.0, number], [1.0, 0.0], [self._sense, -2 * self._sense]])
        return reduce((lag @ repeat(rate, 2) @ np.array([[0.0, 1.0], [-1.0, 1.0]])).closed(STATE, 1) @ tone)

    def wrench(self, times: Any, speeds: Any, seed: int = 0, values: Mapping[str, float] | None = None) -> Array:
        """Return the wrench at each of `times`, one row each, for a speed that is linear between `speeds` (rad/s).

        The angle of a tone is its number times the integral of the speed, from a random start. The noise is to be held
        from each time to the next. `speeds` may be one number. Parameters not in `values` are nominal.
        """
        times, speeds = _read_history(times, speeds)
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InvalidValueError(f"this must be a whole number, 0 or more, not {seed!r}", ("seed",))
        values, known = values or {}, [quantity.name for quantity in self.quantities()]
        for name in values.keys() - known:
            raise unknown_name("parameter", name, known, ("values",))
        random, steps = np.random.default_rng(seed), np.diff(times)
        turned = np.r_[0, np.cumsum(steps * (speeds[1:] + speeds[:-1]) / 2)]
        wrench = np.zeros((len(times), 6))
        for tone in self.tones:
            angle = tone.number * turned + random.uniform(0, 2 * np.pi)
            wrench += (tone.shape().fix(values).nominal @ (speeds**2 * np.array([np.cos(angle), np.sin(angle)]))).T
        noise = random.standard_normal(wrench.shape) / np.sqrt(np.r_[steps, steps[-1]])[:, None]
        return wrench + noise * nominal(self.broadband, values)


def _band_pass(centre: Lft, width: Lft) -> Lft:
    """Return ``width s / (s^2 + width s + centre^2)``, with two states that turn into each other."""
    integrator = coordinate(STATE)
    inner = width @ np.array([[-1.0, 1.0]]) - centre @ integrator @ centre @ np.eye(1, 2)
    return (np.ones((2, 1)) @ integrator @ inner).close([0], [0])


def _read_history(times: Any, speeds: Any) -> tuple[Array, Array]:
    try:
        times = np.asarray(times, float)
        speeds = np.broadcast_to(np.asarray(speeds, float), times.shape)
    except (TypeError, ValueError):
        raise InvalidValueError("times and speeds must be numbers, with one speed or one for each time") from None
    if times.ndim != 1 or len(times) < 2 or not np.isfinite([times, speeds]).all() or (np.diff(times) <= 0).any():
        raise InvalidValueError("there must be two or more times, each after the last, and all values must be finite")
    return times, speeds
