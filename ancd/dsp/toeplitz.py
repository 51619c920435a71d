"""Block Toeplitz matrices by FFT: their product with a vector, and a quick inverse."""

from typing import Literal

import numpy as np

from ..arrays import Array, fit_length


def fast_size(samples: int) -> int:
    """The next length of FFT with no prime factor over 5."""
    power = 1 << max(samples - 1, 31).bit_length()
    return next(size for size in (9 * power // 16, 5 * power // 8, 3 * power // 4, power) if size >= samples)


def padded_spectrum(signals: Array, size: int, norm: Literal["backward", "forward"] = "backward") -> Array:
    return np.fft.rfft(fit_length(signals, size), axis=0, norm=norm)  # NumPy's own padding is slow


def toeplitz_times(spectrum: Array, taps: Array) -> Array:
    """`taps` is (taps, channels). The matrix is given by its spectrum on an FFT's grid: (frequencies,
    channels, channels), or (frequencies, channels) where the channels do not mix."""
    size = 2 * len(spectrum) - 2
    vector = padded_spectrum(taps, size)
    product = np.einsum("fab,fb->fa", spectrum, vector) if spectrum.ndim == 3 else spectrum * vector
    return np.fft.irfft(product, size, axis=0)[: len(taps)]


def predictors(lags: Array) -> tuple[Array, Array]:
    """Whittle's recursion: the forward and backward prediction-error filters, scaled to unit errors."""
    count, width, _ = lags.shape
    last_row = np.hstack(list(lags[::-1]))
    forward, backward = np.zeros((2, count * width, width))
    forward[:width] = backward[-width:] = np.eye(width)
    forward_error, backward_error = lags[0].copy(), lags[0].copy()
    for known in range(width, count * width, width):
        ahead, behind = forward[:known].copy(), backward[-known:]
        mismatch = last_row[:, -known - width : -width] @ ahead
        to_forward = np.linalg.solve(backward_error, mismatch)
        to_backward = np.linalg.solve(forward_error, mismatch.T)
        forward[width : known + width] -= behind @ to_forward
        backward[-known - width : -width] -= ahead @ to_backward
        forward_error -= mismatch.T @ to_forward
        backward_error -= mismatch @ to_backward
    forward = forward @ np.linalg.inv(np.linalg.cholesky(forward_error)).T
    backward = backward @ np.linalg.inv(np.linalg.cholesky(backward_error)).T
    return forward.reshape(lags.shape), backward.reshape(lags.shape)


class ToeplitzInverse:
    """Of the matrix whose block (i, j) is lags[i - j], by the formula of Gohberg and Semencul.

    Only the first lags need be known: it is exact for an autoregressive signal with those. Unlike a
    circulant inverse it is right at the two ends of the filter too, and conjugate gradients need a quarter
    of the rounds with it. Its time goes on reading two tables, so they are in single precision.
    """

    def __init__(self, lags: Array, taps: int) -> None:
        self._scale = float(np.trace(lags[0]))
        forward, backward = predictors(lags / self._scale)
        self._order = len(lags) - 1
        self._forward = _spectra(forward, fast_size(taps + self._order))
        self._backward = _spectra(backward[:-1], fast_size(2 * self._order))

    def __call__(self, vector: Array) -> Array:
        size = np.abs(vector).max() + 1e-300
        columns = (vector.reshape(len(vector), -1) / size).astype(np.float32)
        result = _there_and_back(self._forward, columns)
        if self._order:
            result[-self._order :] -= _there_and_back(self._backward, columns[-self._order :])
        return np.asarray(result.reshape(vector.shape).astype(float) * (size / self._scale))


def _single_spectrum(signals: Array, size: int) -> Array:
    """Divided by `size`, since NumPy only keeps to single precision when it scales."""
    return padded_spectrum(signals, size, "forward").astype(np.complex64, copy=False)


def _spectra(response: Array, size: int) -> Array:
    spectra = np.empty((size // 2 + 1, *response.shape[1:]), np.complex64)
    for row in range(response.shape[1]):
        spectra[:, row] = padded_spectrum(response[:, row], size)
    return spectra


def _there_and_back(spectra: Array, columns: Array) -> Array:
    """A A' times the columns, for the lower triangular Toeplitz matrix A of a filter."""
    size = 2 * len(spectra) - 2
    rows = _single_spectrum(columns, size).conj()[:, None]
    there = np.fft.irfft((rows @ spectra)[:, 0].conj(), size, axis=0)[: len(columns)]
    back = spectra @ _single_spectrum(there, size)[..., None]
    return np.asarray(np.fft.irfft(back[..., 0], size, axis=0)[: len(columns)] * float(size) ** 2)
