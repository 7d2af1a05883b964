"""The steady motion of a line of sight: a Gaussian cloud around the sum of an ellipse for each tone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from scipy.sparse.linalg import LinearOperator, lsmr

from ...common.arguments import finite
from ...common.display import Printable
from ...common.errors import InvalidValueError
from ...common.guard import entry_point, entry_points
from ...lft.system import as_system
from ...numerics.equations import gramian
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ..covariance import stationary
from .tones import Tone, read_tones

_WIDEST = 2001
"""The most pixels along one side of a blur, which then takes 32 MB."""
_TAIL = 6
"""A blur reaches so many standard deviations. Beyond them lie two parts in a billion of a Gaussian."""
_OVERSAMPLING = 4


@entry_points
@dataclass(frozen=True, eq=False)
class Jitter(Printable):
    """Noise of this `covariance`, plus ``real(phasor * exp(j frequency t))`` for each row of `phasors`.

    The methods on images need two outputs, in pixels: x along a row, then y down a column. They take the exposure as
    long beside each tone's period, and the tones' phases as independent.
    """

    covariance: Array
    frequencies: Array
    phasors: Array

    @property
    def rms(self) -> Array:
        """The root mean square of each output."""
        return np.asarray(np.sqrt(np.diag(self.covariance) + (np.abs(self.phasors) ** 2).sum(axis=0) / 2))

    def envelope(self, sigmas: float = 3.0) -> Array:
        """Return, for each output, the sum of the tones' amplitudes and this many standard deviations of the noise.

        Parameters
        ----------
        sigmas
            The number of standard deviations of the noise.
        """
        return np.asarray(sigmas * np.sqrt(np.diag(self.covariance)) + np.abs(self.phasors).sum(axis=0))

    def ellipses(self, points: int = 100) -> Array:
        """Return the closed path of each tone, as an array of shape (tones, points, outputs).

        Parameters
        ----------
        points
            The number of points on each path.
        """
        return np.real(self.phasors[:, None, :] * np.exp(2j * np.pi * np.linspace(0, 1, points))[:, None])

    def otf(self, across: Any, down: Any) -> Array:
        """Return the optical transfer function, which is real, at spatial frequencies in cycles per pixel.

        Parameters
        ----------
        across
            Spatial frequencies along the first output, in cycles per pixel.
        down
            Those along the second.
        """
        if len(self.covariance) != 2:
            raise InvalidValueError(f"motion in an image has two outputs, not {len(self.covariance)}")
        waves = 2 * np.pi * np.stack(np.broadcast_arrays(across, down), axis=-1)
        found: Array = np.exp(-np.einsum("...i,ij,...j", waves, self.covariance, waves) / 2)
        for phasor in self.phasors:
            found = found * scipy.special.j0(np.abs(waves @ phasor))
        return found

    def psf(self, size: int | None = None) -> Array:
        """Return the share of the time that a point spends in each pixel of an odd square around its place.

        By default the square holds the whole motion. It is exact where the noise spans a quarter of a pixel or more;
        sharper motion is blurred to that.

        Parameters
        ----------
        size
            The odd number of pixels along a side of the square.
        """
        whole = 2 * math.ceil(self.envelope(_TAIL).max()) + 3
        if whole > _WIDEST:
            raise InvalidValueError(f"the motion spans {whole} pixels, over {_WIDEST}. Are the outputs in pixels?")
        size = whole if size is None else size
        if not isinstance(size, int | np.integer) or not 0 < size <= _WIDEST or size % 2 == 0:
            raise InvalidValueError(f"the size must be an odd number of pixels up to {_WIDEST}, not {size!r}")
        fine = _OVERSAMPLING if whole < _WIDEST / _OVERSAMPLING else 1
        values, vectors = np.linalg.eigh(self.covariance)
        smooth = Jitter((vectors * np.maximum(values, fine**-2)) @ vectors.T, self.frequencies, self.phasors)
        waves = scipy.fft.fftfreq(whole * fine, 1 / fine)
        spectrum = smooth.otf(waves, waves[:, None]) * np.outer(np.sinc(waves), np.sinc(waves))
        shares = scipy.fft.fftshift(scipy.fft.ifft2(spectrum).real[::fine, ::fine]) * fine**2
        shares = np.pad(shares, max(size - whole, 0) // 2)
        kept = slice((len(shares) - size) // 2, (len(shares) + size) // 2)
        return np.asarray(np.maximum(shares[kept, kept], 0))

    def blur(self, image: Any) -> Array:
        """Return an image, grey or with colours last, as this motion smears it. Its edges are mirrored.

        Parameters
        ----------
        image
            An array of pixels, grey or with colours last.
        """
        pixels = _read_image(image)
        return np.asarray(self._blurring(pixels.shape) @ pixels.ravel()).reshape(pixels.shape)

    def restore(self, image: Any, noise_ratio: float = 1e-3) -> Array:
        """Undo the blur with a Wiener filter, for this ratio of the image's noise power to its signal power.

        The filter is applied as a damped least-squares problem, which keeps the edges from ringing.

        Parameters
        ----------
        image
            An array of pixels, grey or with colours last.
        noise_ratio
            The image's noise power over its signal power.
        """
        if finite(noise_ratio, "the noise ratio") <= 0:
            raise InvalidValueError(f"the noise ratio must be above 0, not {noise_ratio!r}")
        pixels = _read_image(image)
        mean = pixels.mean(axis=(0, 1))
        found = lsmr(self._blurring(pixels.shape), (pixels - mean).ravel(), math.sqrt(noise_ratio), 1e-5, maxiter=200)
        return np.asarray(found[0].reshape(pixels.shape) + mean)

    def _blurring(self, shape: tuple[int, ...]) -> LinearOperator:
        rows, columns = shape[:2]
        gain = self.otf(scipy.fft.rfftfreq(2 * columns), scipy.fft.fftfreq(2 * rows)[:, None])[..., None]

        def filtered(pixels: Array, edges: Any) -> Array:
            padded = np.pad(pixels.reshape(rows, columns, -1), [(0, rows), (0, columns), (0, 0)], edges)
            return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(padded, axes=(0, 1)) * gain, axes=(0, 1)))

        def transposed(pixels: Array) -> Array:
            whole = filtered(pixels, "constant")
            return np.ravel((half := (whole + whole[::-1])[:rows])[:, :columns] + half[:, ::-1][:, :columns])

        size = math.prod(shape)
        return LinearOperator(
            (size, size), lambda x: filtered(x, "symmetric")[:rows, :columns].ravel(), transposed, dtype=float
        )

    def __str__(self) -> str:
        pairs = zip(self.rms, self.envelope(), strict=True)
        return "\n".join(f"output {i}: RMS {rms:.4g}, 3 sigma {bound:.4g}" for i, (rms, bound) in enumerate(pairs))


def _read_image(image: Any) -> Array:
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "biuf" or pixels.ndim not in (2, 3) or not pixels.size or not np.isfinite(pixels).all():
        raise InvalidValueError("an image is an array of finite numbers: rows, columns and perhaps colours")
    return pixels.astype(float)


@entry_point
def jitter(system: Any, tones: Sequence[Tone] = (), noise: Any = None) -> Jitter:
    """Return the steady motion of a stable system's outputs, at its nominal values.

    The inputs in `noise` are unit white noise. By default, those are all that no tone drives.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    tones
        The sinusoidal inputs, each a `Tone`.
    noise
        The inputs that are unit white noise.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> print(sdt.jitter(sdt.tf([[2 / (sdt.s + 1), 5 / (sdt.s + 3)]]), [sdt.Tone(4, inputs=1, amplitude=2)]))
    output 0: RMS 2, 3 sigma 6.243
    """
    system = as_system(system)
    frequencies, amplitudes, noisy = read_tones(system, tones, noise)
    a, b, c, d = stationary(system)
    if d[:, noisy].any():
        raise InvalidValueError("white noise reaches an output directly, so its variance is infinite")
    responses = [frequency_response(a, b, c, d, w) @ tone for w, tone in zip(frequencies, amplitudes, strict=True)]
    phasors = np.array(responses, complex).reshape(-1, len(c))
    return Jitter(c @ gramian(a, b[:, noisy]) @ c.T, frequencies, phasors)
