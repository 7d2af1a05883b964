"""The way of a system into the analyses, which work in the left half plane, and the way of their results back out.

A continuous system passes as it is. A discrete one goes in as its bilinear image, with warped frequencies. Results come
out with true frequencies, and with discrete systems as the values of uncertain dynamics.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import scipy.linalg

from ..certificate.norms import Norm
from ..common.errors import IllPosedError, InvalidValueError, NumericalError
from ..lft.core import Lft
from ..lft.expression import Parameter
from ..lft.image import MarginalPoleError, continuous_image, with_h2_weight
from ..lft.system import UncertainSystem, as_system
from ..lft.variables import STATE
from ..numerics.bilinear import SAME_FREQUENCY, unwarped, warped, warped_band
from ..numerics.peaks import Band
from .bounds import Bounds

if TYPE_CHECKING:
    import control

_Result = TypeVar("_Result", bound=Bounds)

_ON_THE_CIRCLE = 1e-10
"""A witness's pole that is this near to z = 1 or z = -1 would be taken for a marginal pole of the loop."""
_CLEAR_OF_NYQUIST = 1e-3
"""The map loses as many digits as a nominal pole's distance from z = -1 has zeros. Three may go."""
_CENTERS_TRIED = 8


class HalfPlane:
    """Takes `given` to the half plane. Its `period` is 0 if it is there already."""

    def __init__(self, system: Any) -> None:
        self.given = as_system(system, discrete=True)
        self.period = self.given.dt

    def system(self, kind: str = "hinf", fixed: Mapping[str, float] | None = None) -> UncertainSystem:
        """Return a continuous system with the same stability, and the same norm of this kind, in every case.

        If the system is discrete, its tunables and whatever `fixed` names are held. If its nominal case is marginal
        and has no image, the result is a system that is unstable in every case. It serves any question about the
        worst case, since the nominal one is then as bad as any.
        """
        if not self.period:
            return self.given
        system = self._held(fixed or {})
        try:
            image = continuous_image(system)
        except MarginalPoleError:
            unstable = Lft(scipy.linalg.block_diag(1 / self.period, np.zeros(system.shape)), (STATE,))
            return UncertainSystem(unstable, quantities=system.quantities.values())
        return with_h2_weight(image, self.period) if kind == "h2" else image

    def every_case(self, kind: str) -> UncertainSystem:
        """Return `system` for a question about all cases alike. Its nominal values may be others in the same ranges."""
        if not self.period:
            return self.given
        given, random = self._held({}), np.random.default_rng(0)
        best, widest = given, _clearance(given)
        for _ in range(_CENTERS_TRIED):
            if widest >= _CLEAR_OF_NYQUIST:
                break
            moved = {
                name: Parameter(name, random.uniform(*old.range), range=old.range, unit=old.unit)
                for name, old in given.parameters.items()
                if old.range[0] < old.range[1]
            }
            with contextlib.suppress(IllPosedError):
                trial = given.substitute(**moved)
                best, widest = max((best, widest), (trial, _clearance(trial)), key=lambda pair: pair[1])
        return HalfPlane(best).system(kind)

    def _held(self, fixed: Mapping[str, float]) -> UncertainSystem:
        values = {name: tunable.nominal for name, tunable in self.given.tunables.items()}
        values |= {name: value for name, value in fixed.items() if name in self.given.quantities}
        return self.given.substitute(**values) if values else self.given

    def check_frequency(self, frequency: float, what: str = "a frequency") -> None:
        if self.period and frequency > math.pi / self.period * (1 + SAME_FREQUENCY):
            raise InvalidValueError(
                f"{what}, {frequency:g} rad/s, lies above the Nyquist frequency, which is "
                f"{math.pi / self.period:g} rad/s for dt = {self.period:g} s"
            )

    def warped(self, frequency: float) -> float:
        self.check_frequency(frequency)
        return warped(frequency, self.period) if self.period else frequency

    def band(self, band: Band) -> Band:
        """Return a band that holds the given one, as far as that lies below the Nyquist frequency."""
        self.check_frequency(band[0], "the start of the band")
        return warped_band(band, self.period) if self.period else band

    def norm(self, norm: Norm) -> Norm:
        return replace(norm, band=self.band(norm.band))

    def case(self, values: Any) -> Any:
        """Return a witness, or None, as the given system takes it."""
        if not self.period or values is None:
            return values
        return {
            name: _discrete_all_pass(value, self.period) if hasattr(value, "A") else value
            for name, value in values.items()
        }

    def frequency(self, found: float | None, case: Mapping[str, Any] | None, is_unstable: bool) -> float | None:
        """Return the true frequency for one that was found in the image, at a `case` of the given system."""
        if not self.period or found is None:
            return found
        # A real pole of the image has no frequency, but it may stand for a negative z, which alternates in sign.
        if is_unstable and not found:
            with contextlib.suppress(IllPosedError):
                poles = self.given.at(**{n: v for n, v in (case or {}).items() if n in self.given.quantities}).poles()
                return abs(float(np.angle(poles[np.abs(poles).argmax()]))) / self.period if len(poles) else found
        return unwarped(found, self.period)

    def restored(
        self,
        found: _Result,
        band: Band | None = None,
        fixed: Mapping[str, float] | None = None,
        is_unstable: bool | None = None,
    ) -> _Result:
        """Return the bounds of the image as those of the given system.

        `is_unstable` says whether the witness is unstable, where `stable` does not tell.
        """
        if not self.period:
            return found
        worst, is_unstable = self.case(found.worst), found.stable is False if is_unstable is None else is_unstable
        frequency = self.frequency(found.frequency, {**(fixed or {}), **(worst or {})}, is_unstable)
        if band and frequency is not None and not is_unstable:
            frequency = float(np.clip(frequency, *band))
        return replace(found, frequency=frequency, worst=worst)


def _clearance(system: UncertainSystem) -> float:
    """Return the distance of the nominal poles from z = -1, or 0 if the system has no image."""
    try:
        continuous_image(system)
    except (MarginalPoleError, NumericalError):
        return 0.0
    return float(np.abs(system.at().poles() + 1).min(initial=math.inf))


def _discrete_all_pass(image: control.StateSpace, period: float) -> control.StateSpace:
    """Return the discrete system with this image, which is made of all-pass sections of first order side by side.

    Each section is formed from its rounded pole, so that it is all-pass to the last digits. One whose pole is all but
    on the unit circle turns the phase only where no period could resolve it, and becomes the constant that it is
    elsewhere.
    """
    import control

    rates = -image.A.diagonal()
    poles = (1 - rates * period / 2) / (1 + rates * period / 2)
    is_kept = 1 - np.abs(poles) > _ON_THE_CIRCLE
    poles = np.where(is_kept, poles, np.sign(poles))
    inputs = image.B * ((1 - poles) / (2 * rates))[:, None]
    parts = np.diag(poles[is_kept]), inputs[is_kept], (image.C * (1 + poles))[:, is_kept], image.D + image.C @ inputs
    return control.ss(*parts, dt=period, remove_useless_states=False)
