"""A loudspeaker's distortion, and the correction of its drive that cancels it.

Stiffness and force factor change with the cone's excursion x. So the correction is a sum of products of x,
the cone's speed v and the drive u. Their sizes are fitted to the residual, through the path that they would
take, after leaving out what the linear control filter can do by itself. csrc/engine/compensator.h plays it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, decibels, real_array
from ..dsp.iir import filtered
from ..errors import InputError
from ..native import lib

_TERMS = 9
_FIRST_GUESSES = (50, 100)  # Hz
_LOWEST_HERTZ, _HIGHEST_SHARE = 10, 0.25  # of a resonance; the second is of the rate
_LEAST_DAMPING, _MOST_DAMPING = 0.25, 4
_BINS_A_BAND = (
    12  # for each loudspeaker. Over so many, the linear filter's response is nearly a straight line
)
_STEP = 0.8  # of the residual that one fit goes for, since the loudspeaker also distorts the correction
_DRIVE_PRICE = 1e-4  # of the correction's power, as a share of what a microphone would hear of white noise
_WORTH_A_SEARCH = 0.05  # of the residual's power
# Over the drive's rms: the correction's largest sample, and the rms of the two together.
_LARGEST, _MOST_DRIVE = 2.5, 1.3


@dataclass(frozen=True)
class Resonance:
    hertz: float
    damping: float = 1.25  # 1 / Q

    def tuning(self, rate: float) -> float:
        return float(np.tan(np.pi * min(self.hertz / rate, _HIGHEST_SHARE)))

    def motion(self, drive: Array, rate: float) -> tuple[Array, Array]:
        """The excursion and the speed, in the drive's units."""
        g = self.tuning(rate)
        poles = np.array([1 + g * self.damping + g * g, 2 * g * g - 2, 1 - g * self.damping + g * g])
        excursion, speed = (
            filtered(np.r_[zeros, poles][None] / poles[0], drive[:, None])[:, 0]
            for zeros in ([g * g, 2 * g * g, g * g], [g, 0, -g])
        )
        return excursion, speed


@dataclass(frozen=True, eq=False)
class Correction:
    """For one loudspeaker."""

    resonance: Resonance
    reach: float  # the largest excursion that it was fitted to. Beyond that, it stops growing
    largest: float  # sample
    sizes: Array  # of the products

    def __call__(self, drive: Array, rate: float) -> Array:
        products = _products(drive, *self.resonance.motion(drive, rate), self.reach)
        return np.asarray(np.clip(self.sizes @ products, -self.largest, self.largest))


Corrections = tuple[Correction, ...]  # one for each loudspeaker


def _products(drive: Array, excursion: Array, speed: Array, reach: float) -> Array:
    x, u, v = np.clip(excursion / reach, -1, 1), drive / reach, speed / reach
    x2 = x * x
    x4 = x2 * x2
    return np.stack([x2, x2 * x, x4 * x, u * x, u * x2, u * x4, v * x, v * x2, v * x4])


def as_stored(corrections: Corrections) -> Array:
    """A row for each loudspeaker, which holds at any rate."""
    return np.array(
        [[c.resonance.hertz, c.resonance.damping, c.reach, c.largest, *c.sizes] for c in corrections]
    )


def from_stored(rows: Array) -> Corrections:
    rows = np.atleast_2d(real_array(rows, "distortion"))
    if rows.shape[1:] != (lib.ANCD_CORRECTION_NUMBERS,) or (rows[:, :3] <= 0).any() or (rows[:, 3] < 0).any():
        raise InputError("its array `distortion` is damaged; restore it")
    return tuple(Correction(Resonance(row[0], row[1]), row[2], row[3], row[4:]) for row in rows)


def for_engine(corrections: Corrections, rate: float) -> Array:
    """(numbers, loudspeakers, 1), in the order of compensator.h."""
    rows = as_stored(corrections)
    rows[:, 0], rows[:, 2] = [each.resonance.tuning(rate) for each in corrections], 1 / rows[:, 2]
    return rows.T[:, :, None]


def spectrum_size(samples: int, speakers: int) -> int:
    """The most of so many samples that `Listening` can take."""
    step = 2 * _BINS_A_BAND * speakers
    return samples // step * step


@dataclass(frozen=True, eq=False)
class _Basis:
    """One loudspeaker's products for one resonance."""

    resonance: Resonance
    reach: float
    spectra: Array  # (bins, terms), less their linear part
    price: Array  # (terms, terms)


class Listening:
    """A few seconds of control, as evidence on corrections.

    `drive` and `added` are (samples, loudspeakers): what control played, and the correction on top of it.
    `error` is (samples, mics). `path` is (bins, mics, loudspeakers): the response of that error to a sound
    from the loudspeakers, with the loop closed. It and `weighting` are on the FFT of all the samples.
    With `adapts`, the control filter is expected to make up for a correction's linear part.
    """

    def __init__(
        self,
        drive: Array,
        added: Array,
        error: Array,
        path: Array,
        weighting: Array,
        rate: int,
        *,
        adapts: bool,
    ) -> None:
        self._drive, self._rate = drive, rate
        self._taper = np.sin(np.pi * (np.arange(len(drive)) + 0.5) / len(drive))
        self._path = (path * weighting[:, None, None])[1:]
        self._gram = self._path.conj().swapaxes(1, 2) @ self._path
        self._linear = self._linear_space() if adapts else None
        whole = self._spectra((error - error.mean(axis=0)).T) * weighting[1:, None]
        self._error, self._power = self._nonlinear_part(whole), _energy(whole)
        self._of_added = self._heard(added.T) if added.any() else 0 * self._error

    def _spectra(self, signals: Array) -> Array:
        """From (channels, samples) to (bins, channels), with no bin for 0 Hz."""
        return np.ascontiguousarray(np.fft.rfft(signals * self._taper)[:, 1:].T)

    def _linear_space(self) -> tuple[Array, Array]:
        """In each band: the drives, through any gain that is a straight line; and their pseudo-inverse."""
        speakers = self._drive.shape[1]
        bands = self._spectra(self._drive.T).reshape(-1, _BINS_A_BAND * speakers, speakers)
        bands = np.concatenate([bands, bands * np.linspace(-1, 1, bands.shape[1])[:, None]], axis=2)
        adjoint = bands.conj().swapaxes(1, 2)
        # Where hardly anything is played, the control filter has nothing to work with.
        floor = 1e-5 * _energy(bands) / len(bands) + 1e-200
        return bands, np.linalg.inv(adjoint @ bands + floor * np.eye(2 * speakers)) @ adjoint

    def _nonlinear_part(self, spectra: Array) -> Array:
        if self._linear is None:
            return spectra
        bands, inverse = self._linear
        linear = bands @ (inverse @ spectra.reshape(*bands.shape[:2], -1))
        return np.asarray(spectra - linear.reshape(spectra.shape))

    def _heard(self, sounds: Array) -> Array:
        return np.asarray(np.einsum("fms,fs->fm", self._path, self._nonlinear_part(self._spectra(sounds))))

    def left_db(self, corrections: Corrections) -> float:
        """The residual with these, or with none, over the one that was heard."""
        left = self._error - self._of_added
        if corrections:
            pairs = zip(corrections, self._drive.T, strict=True)
            left += self._heard(np.stack([correction(drive, self._rate) for correction, drive in pairs]))
        return float(decibels(self._power - _energy(self._error) + _energy(left), self._power))

    def fit(self, playing: Corrections) -> Corrections:
        """A step on from what was added. None at all if nothing plays, and there is no sign of distortion."""
        target, speakers = _STEP * self._error - self._of_added, range(self._drive.shape[1])
        matched = np.einsum("fms,fm->fs", self._path.conj(), target)
        starts = [[each.resonance] for each in playing] or [list(map(Resonance, _FIRST_GUESSES))] * len(
            speakers
        )
        bases = {
            s: max(
                (self._basis(s, each) for each in starts[s]), key=lambda b: self._solve({s: b}, matched)[1]
            )
            for s in speakers
        }
        if not playing and self._solve(bases, matched)[1] <= _WORTH_A_SEARCH * _STEP**2 * self._power:
            return ()
        for speaker in speakers:
            bases[speaker] = self._search(bases, speaker, matched, (1.1,) if playing else (1.4, 1.2, 1.1))
        sizes = self._solve(bases, matched)[0]
        return tuple(self._bounded(bases[s], sizes[s], self._drive[:, s]) for s in speakers)

    def _basis(self, speaker: int, resonance: Resonance) -> _Basis:
        drive = self._drive[:, speaker]
        excursion, speed = resonance.motion(drive, self._rate)
        reach = float(np.abs(excursion).max()) + 1e-100
        products = _products(drive, excursion, speed, reach)
        gain = float(self._gram[:, speaker, speaker].real.mean())
        price = _DRIVE_PRICE * gain * len(drive) / 4 * (products @ products.T)
        price += (1e-9 * np.trace(price) + 1e-200) * np.eye(_TERMS)
        return _Basis(resonance, reach, self._nonlinear_part(self._spectra(products)), price)

    def _solve(self, bases: dict[int, _Basis], matched: Array) -> tuple[Array, float]:
        """The sizes (loudspeakers, terms), and the energy that they take out of the target."""
        adjoints = {s: basis.spectra.conj().T for s, basis in bases.items()}
        hessian = np.block(
            [
                [
                    (adjoints[r] @ (self._gram[:, r, s, None] * b.spectra)).real + (r == s) * b.price
                    for s, b in bases.items()
                ]
                for r in bases
            ]
        )
        slope = np.concatenate([(adjoints[s] @ matched[:, s]).real for s in bases])
        sizes = -np.linalg.solve(hessian, slope)
        return sizes.reshape(-1, _TERMS), float(-slope @ sizes)

    def _search(
        self, bases: dict[int, _Basis], speaker: int, matched: Array, steps: tuple[float, ...]
    ) -> _Basis:
        """For one loudspeaker's resonance, on what the others leave."""
        sizes, matched = self._solve(bases, matched)[0], matched.copy()
        for other in bases.keys() - {speaker}:
            matched += self._gram[:, :, other] * (bases[other].spectra @ sizes[other])[:, None]
        best = bases[speaker]
        for step in steps:
            for faster, damper in ((step, 1), (1, step)):
                hertz, damping = best.resonance.hertz, best.resonance.damping
                nearby = (
                    Resonance(
                        float(np.clip(hertz * faster**way, _LOWEST_HERTZ, _HIGHEST_SHARE * self._rate)),
                        float(np.clip(damping * damper**way, _LEAST_DAMPING, _MOST_DAMPING)),
                    )
                    for way in (-1, 1)
                )
                options = [best, *(self._basis(speaker, each) for each in nearby)]
                best = max(options, key=lambda basis: self._solve({speaker: basis}, matched)[1])
        return best

    def _bounded(self, basis: _Basis, sizes: Array, drive: Array) -> Correction:
        rms = float(np.sqrt(np.mean(drive**2)))
        correction = Correction(basis.resonance, basis.reach, _LARGEST * rms, sizes)
        while np.mean((drive + correction(drive, self._rate)) ** 2) > (_MOST_DRIVE * rms) ** 2:
            correction = replace(correction, sizes=0.9 * correction.sizes, largest=0.9 * correction.largest)
        return correction


def _energy(spectra: Array) -> float:
    return float(np.vdot(spectra, spectra).real)
