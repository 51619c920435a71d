"""`np.fft.fft`, `ifft`, `rfft` and `irfft` for compiled rules, as numba has none.

A power of two takes the radix-2 algorithm, and any other length Bluestein's. Given `out`, a transform
allocates nothing. Bluestein's needs memory of its own, so the length must then be a power of two.
"""

from typing import Any

import numpy as np
from numba import literally
from numba.core import types
from numba.core.errors import TypingError
from numba.extending import overload, register_jitable

_EXACT_EVERY = 16  # twiddle factors; those between come by multiplication, whose errors would add up


@register_jitable
def _phasor(angle: float) -> complex:
    return complex(np.cos(angle), np.sin(angle))


@register_jitable
def _radix_2(z: Any, sign: int) -> None:
    """In place: z[k] becomes the sum of z[j] exp(sign 2 pi i j k / n)."""
    n, mirror = len(z), 0
    for index in range(1, n):
        bit = n >> 1
        while mirror & bit:
            mirror ^= bit
            bit >>= 1
        mirror |= bit
        if index < mirror:
            z[index], z[mirror] = z[mirror], z[index]
    half = 1
    while half < n:
        twiddle, turn = 1 + 0j, _phasor(sign * np.pi / half)
        for offset in range(half):
            if offset and offset % _EXACT_EVERY == 0:
                twiddle = _phasor(sign * np.pi * offset / half)
            for first in range(offset, n, 2 * half):
                odd = twiddle * z[first + half]
                z[first + half] = z[first] - odd
                z[first] += odd
            twiddle *= turn
        half *= 2


@register_jitable
def _any_length(z: Any, sign: int) -> None:
    """The same. Bluestein: jk = (j^2 + k^2 - (k - j)^2) / 2 turns the sum into a convolution."""
    n, size = len(z), 1
    if n & (n - 1) == 0:
        _radix_2(z, sign)
        return
    while size < 2 * n:
        size *= 2
    signal, kernel = np.zeros(size, np.complex128), np.zeros(size, np.complex128)
    for j in range(n):
        chirp = _phasor(sign * np.pi * (j * j % (2 * n)) / n)
        signal[j] = z[j] * chirp
        kernel[j] = kernel[-j] = chirp.conjugate()
        z[j] = chirp / size
    _radix_2(signal, -1)
    _radix_2(kernel, -1)
    for k in range(size):
        signal[k] *= kernel[k]
    _radix_2(signal, 1)
    for k in range(n):
        z[k] *= signal[k]


@register_jitable
def _load(z: Any, a: Any, scale: float) -> None:
    """Cut or padded with zeros, as NumPy does."""
    for j in range(len(z)):
        z[j] = scale * a[j] if j < len(a) else 0


@register_jitable
def _complex(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    _load(out, a, scale)
    _any_length(out, sign)


@register_jitable
def _complex_in_place(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    _load(out, a, scale)
    _radix_2(out, sign)


@register_jitable
def _from_real(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    z = np.empty(n, np.complex128)
    _complex(a, n, sign, scale, z)
    _load(out, z, 1.0)


@register_jitable
def _from_real_in_place(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    """The even and the odd samples go through one complex transform of half the length."""
    half = n // 2
    if n == 1:
        _load(out, a, scale)
        return
    for j in range(half):
        even, odd = a[2 * j] if 2 * j < len(a) else 0, a[2 * j + 1] if 2 * j + 1 < len(a) else 0
        out[j] = scale * (even + 1j * odd)
    _radix_2(out[:half], sign)
    out[half] = out[0]
    for k in range(half // 2 + 1):
        low, high = out[k], out[half - k].conjugate()
        mean, rest = (low + high) / 2, -0.5j * (low - high) * _phasor(sign * np.pi * k / half)
        out[k], out[half - k] = mean + rest, (mean - rest).conjugate()


@register_jitable
def _bin(a: Any, k: int, n: int) -> complex:
    """Of a real signal's spectrum, whose first and middle bins are real."""
    value = a[k] + 0j if k < len(a) else 0j
    return value.real + 0j if k == 0 or 2 * k == n else value


@register_jitable
def _to_real(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    z = np.empty(n, np.complex128)
    for k in range(n):
        z[k] = _bin(a, k, n) if 2 * k <= n else _bin(a, n - k, n).conjugate()
    _any_length(z, sign)
    for j in range(n):
        out[j] = scale * z[j].real


@register_jitable
def _to_real_in_place(a: Any, n: int, sign: int, scale: float, out: Any) -> None:
    """The reverse of `_from_real_in_place`, with pairs of samples as complex numbers."""
    half = n // 2
    if n == 1:
        out[0] = scale * _bin(a, 0, n).real
        return
    z = out.view(np.complex128)
    for k in range(half):
        low, high = _bin(a, k, n), _bin(a, half - k, n).conjugate()
        z[k] = scale * (low + high + 1j * (low - high) * _phasor(sign * np.pi * k / half))
    _radix_2(z, sign)


def _is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _scale(norm: Any, n: int, sign: int) -> float:
    raise NotImplementedError


@overload(_scale, strict=False, prefer_literal=True)
def _compiled_scale(norm: Any, n: Any, sign: Any) -> Any:
    if _is_absent(norm):
        return lambda norm, n, sign: 1 / n if sign > 0 else 1.0
    if not isinstance(norm, types.StringLiteral):
        return lambda norm, n, sign: _scale(literally(norm), n, sign)
    # The power of the length, forwards and backwards.
    powers = {"backward": (0.0, -1.0), "ortho": (-0.5, -0.5), "forward": (-1.0, 0.0)}.get(norm.literal_value)
    if powers is None:
        raise TypingError('`norm` must be "backward", "ortho" or "forward"')
    return lambda norm, n, sign: n ** powers[1 if sign > 0 else 0]


def _check_types(name: str, a: Any, out: Any, result: Any) -> None:
    if not isinstance(a, types.Array) or a.ndim not in (1, 2):
        raise TypingError(f"np.fft.{name} takes an array of one or two dimensions")
    if name == "rfft" and isinstance(a.dtype, types.Complex):
        raise TypingError("np.fft.rfft takes real numbers; use np.fft.fft")
    is_usable = isinstance(out, types.Array) and out.mutable and (out.ndim, out.layout) == (1, "C")
    if not _is_absent(out) and not (is_usable and a.ndim == 1 and out.dtype == result):
        raise TypingError(f"`out` must be a whole 1-D array of {result}, or a row of one, and the input 1-D")


def _register(function: Any, sign: int, fresh: Any, in_place: Any) -> None:
    halves, doubles = function is np.fft.rfft, function is np.fft.irfft
    result = types.float64 if doubles else types.complex128

    @register_jitable
    def lengths(given: int, n: Any) -> tuple[int, int]:
        """Of the transform, and of its result."""
        size = (2 * (given - 1) if doubles else given) if n is None else n
        if size < 1:
            raise ValueError("an FFT needs at least one point")
        return size, size // 2 + 1 if halves else size

    def into_out(a: Any, n: Any = None, axis: Any = -1, norm: Any = None, out: Any = None) -> Any:
        size, count = lengths(len(a), n)
        if size & (size - 1) or len(out) != count:
            raise ValueError("an FFT with `out` needs a power of two for its length, and an `out` that fits")
        in_place(a, size, sign, _scale(norm, size, sign), out)
        return out

    def of_vector(a: Any, n: Any = None, axis: Any = -1, norm: Any = None, out: Any = None) -> Any:
        size, count = lengths(len(a), n)
        values = np.empty(count, result)
        fresh(a, size, sign, _scale(norm, size, sign), values)
        return values

    def of_matrix(a: Any, n: Any = None, axis: Any = -1, norm: Any = None, out: Any = None) -> Any:
        if not -2 <= axis <= 1:
            raise ValueError("the array has no such axis")
        size, count = lengths(a.shape[axis], n)
        values = np.empty((a.shape[0], count) if axis % 2 else (count, a.shape[1]), result)
        for line in range(a.shape[1 - axis % 2]):
            if axis % 2:
                fresh(a[line], size, sign, _scale(norm, size, sign), values[line])
            else:
                fresh(a[:, line], size, sign, _scale(norm, size, sign), values[:, line])
        return values

    @overload(function, strict=False, prefer_literal=True)
    def choose(a: Any, n: Any = None, axis: Any = -1, norm: Any = None, out: Any = None) -> Any:
        _check_types(function.__name__, a, out, result)
        return of_matrix if a.ndim == 2 else of_vector if _is_absent(out) else into_out


def teach_numba_the_fft() -> None:
    _register(np.fft.fft, -1, _complex, _complex_in_place)
    _register(np.fft.ifft, 1, _complex, _complex_in_place)
    _register(np.fft.rfft, -1, _from_real, _from_real_in_place)
    _register(np.fft.irfft, 1, _to_real, _to_real_in_place)
