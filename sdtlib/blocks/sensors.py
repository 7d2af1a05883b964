"""Sensors with a bandwidth and with noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, block, constant
from ..lft.realization import realize
from ..lft.variables import STATE
from .base import SignalBlock
from .per_channel import EACH, OPTIONAL, Each, each, gains, side_by_side
from .record import Record
from .values import Physical, Scalar


def _low_pass(bandwidth: Scalar) -> Lft:
    """Return ``w / (s + w)``, with w once."""
    return (np.eye(2, 1) @ realize(bandwidth) @ np.array([[-1.0, 1.0]]) + np.eye(2, k=-1)).closed(STATE, 1)


def _gauss_markov(density: Scalar, time: Scalar) -> Lft:
    return block([[realize(-1 / time), realize(density)], [np.eye(1, 2)]]).closed(STATE, 1)


class Sensor(SignalBlock):
    """Adds noise to each channel, and passes the sum through a low-pass filter of first order."""

    bandwidth: Annotated[Each | None, Physical("rad/s", EACH, "positive"), OPTIONAL] = Field(
        None, description="Of a first-order low-pass filter on signal and noise. With none, there is no filter."
    )

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"noise": channels}

    def errors(self, channels: int) -> Lft:
        """Map the unit white noises to what they add to the input."""
        return gains(each(self, "noise_density", channels))

    def transfer(self, channels: int) -> Lft:
        measured = block([[constant(np.eye(channels)), self.errors(channels)]])
        if self.bandwidth is None:
            return measured
        return side_by_side([_low_pass(bandwidth) for bandwidth in each(self, "bandwidth", channels)]) @ measured


class SpatialError(Record):
    """An error that changes as stars cross the detector, as a Gauss-Markov process of first order."""

    deviation: Annotated[Each, Physical("rad", EACH, "non-negative")] = Field(description="Its standard deviation.")
    time: Annotated[Each, Physical("s", EACH, "positive", fixed=True)] = Field(description="Its correlation time.")

    def filters(self, channels: int) -> Lft:
        pairs = zip(each(self, "deviation", channels), each(self, "time", channels), strict=True)
        return side_by_side([_gauss_markov(deviation * (2 / time) ** 0.5, time) for deviation, time in pairs])


class StarTracker(Sensor):
    """Measures an attitude, with white noise. Each value is one for all channels, or a list with one for each.

    Input: `noise` is unit white noise. It has as many channels as the attitude, and as many again for each spatial
    error.

    Repetitions: 1 for each value, for each channel.
    """

    type_name: ClassVar[str] = "star_tracker"
    keeps_unit: ClassVar[bool] = True

    noise_density: Annotated[Each, Physical("rad s^0.5", EACH, "non-negative")] = Field(
        description="The standard deviation of one sample, times the square root of the sampling period."
    )
    spatial_errors: tuple[SpatialError, ...] = Field(
        (), description="Errors that are correlated in time, such as those of low and of high spatial frequency."
    )

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"noise": channels * (1 + len(self.spatial_errors))}

    def errors(self, channels: int) -> Lft:
        return block([[super().errors(channels), *(error.filters(channels) for error in self.spatial_errors)]])


class InertialSensor(Sensor):
    """A sensor whose bias may drift, as ``bias' = -bias / drift_time + drift_density * noise``."""

    drift_time: Annotated[Each | None, Physical("s", EACH, "positive"), OPTIONAL] = Field(
        None, description="The bias's correlation time. Its standard deviation is drift_density sqrt(drift_time / 2)."
    )

    @pydantic.model_validator(mode="after")
    def _check_drift(self) -> Self:
        if (self.__dict__["drift_density"] is None) != (self.drift_time is None):
            raise InvalidValueError("a bias that drifts needs both drift_density and drift_time")
        return self

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"noise": channels if self.drift_time is None else 2 * channels}

    def errors(self, channels: int) -> Lft:
        if self.drift_time is None:
            return super().errors(channels)
        drifts = map(_gauss_markov, each(self, "drift_density", channels), each(self, "drift_time", channels))
        return block([[super().errors(channels), side_by_side(list(drifts))]])


class Gyro(InertialSensor):
    """Measures an angular rate, with white noise and a bias that drifts as a stable Gauss-Markov process.

    Each value is one for all channels, or a list with one for each.

    Input: `noise` is unit white noise. It has a channel for each of the rate's and, with a drift, as many again.

    Repetitions: 1 for each value, for each channel.
    """

    type_name: ClassVar[str] = "gyro"
    keeps_unit: ClassVar[bool] = True

    noise_density: Annotated[Each, Physical("rad/s^0.5", EACH, "non-negative")] = Field(
        description="The angle random walk, such as 0.005 deg/h^0.5."
    )
    drift_density: Annotated[Each | None, Physical("rad/s^1.5", EACH, "non-negative"), OPTIONAL] = Field(
        None, description="The rate random walk, such as 0.01 deg/h^1.5."
    )


class Accelerometer(InertialSensor):
    """Measures a linear acceleration, such as ``hub.acceleration[0:3]``, with white noise and a bias that drifts.

    Each value is one for all channels, or a list with one for each.

    Input: `noise` is unit white noise. It has a channel for each of the input's and, with a drift, as many again.

    Repetitions: 1 for each value, for each channel.
    """

    type_name: ClassVar[str] = "accelerometer"
    keeps_unit: ClassVar[bool] = True

    noise_density: Annotated[Each, Physical("m/s^1.5", EACH, "non-negative")] = Field(
        description="The velocity random walk: a one-sided density for each root hertz, divided by sqrt(2)."
    )
    drift_density: Annotated[Each | None, Physical("m/s^2.5", EACH, "non-negative"), OPTIONAL] = Field(
        None, description="The random walk of the bias."
    )
