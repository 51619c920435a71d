"""The paths from the loudspeakers, from a probe that was played over any noise.

It is weighted least squares with a prior, solved by conjugate gradients with no matrix. The weights come
from the noise (noise_weights.py). The prior says that a response dies away, which makes it smooth in
frequency, so that it bridges a tone. Both are estimated from the last round's fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, fit_length
from ..control.band import without_wind
from ..control.long_filter import Regression
from ..dsp.conjugate_gradients import conjugate_gradients
from ..dsp.spectra import power_spectrum, smoothed
from ..dsp.toeplitz import fast_size, padded_spectrum, toeplitz_times
from .noise_weights import NoiseWeights, longest_whitener

_MOST_STEPS = 30
_LEAST_GAIN = 5  # for each loudspeaker, in the noise's variance; fitting one tap to noise gains 1
# No band counts as quieter than this share of the noise's mean, for each loudspeaker. More precision where
# there is nothing to cancel only slows the solver down.
_DEEPEST_BAND = 0.003
_ECHO_SECONDS, _DECAY_SECONDS = 0.004, 0.048  # over which the prior is smoothed
_ROLL_OFF_HZ, _RING_SECONDS = 50, 0.064  # of a usual loudspeaker and duct


@dataclass(frozen=True, eq=False)
class PathFit:
    response: Array  # (taps, mics, speakers)
    prior: Array  # the same: each tap's expected power
    variance: Array  # (frequencies, mics, speakers) of the frequency response, from 0 to half the rate
    noise: Array  # (samples, mics): what the response leaves of the recording, without wind
    effective_noise: Array  # (frequencies, mics): the spectrum of a steady noise that would do as much harm

    @property
    def spectrum(self) -> Array:
        """On the grid of `variance`."""
        return padded_spectrum(self.response, 2 * len(self.variance) - 2)

    @property
    def heard(self) -> Array:
        """(mics, speakers): whether a path stands out from its own error."""
        return np.asarray(np.sum(self.response**2, axis=0) > self.variance.mean(axis=0))

    def at(self, mics: list[int]) -> "PathFit":
        return PathFit(*(values[:, mics] for values in vars(self).values()))


class _Probe:
    """Convolution with the probe and its adjoint, in blocks, for filters of up to `reach` taps."""

    def __init__(self, played: Array, rate: int, first: int, reach: int) -> None:
        self.played, self.rate, self.first = played, rate, first
        self._reach, self.size = reach, fast_size(3 * reach)
        self._hop = self.size - reach
        padded = np.pad(played, [(reach, -len(played) % self._hop), (0, 0)])
        blocks = np.fft.rfft(sliding_window_view(padded, self.size, axis=0)[:: self._hop])
        self._blocks = np.ascontiguousarray(blocks.transpose(2, 0, 1))  # (frequencies, blocks, speakers)

    def spectrum(self, size: int) -> Array:
        """Its energy at each frequency."""
        played = self.played[self.first :, :1]
        power = power_spectrum(played, min(self.rate // 16, len(played) // 2) * 2)[:, 0]
        coarse = np.linspace(0, 0.5, len(power))
        return np.asarray(np.interp(np.fft.rfftfreq(size), coarse, power) * len(power) * len(played))

    def through(self, spectrum: Array) -> Array:
        blocks = np.fft.irfft((self._blocks @ spectrum[..., None])[..., 0].T)
        return blocks[:, self._reach :].ravel()[: len(self.played)]

    def correlated(self, signal: Array) -> Array:
        blocks = np.zeros((self._blocks.shape[1], self.size))
        blocks[:, self._reach :] = fit_length(signal, len(blocks) * self._hop).reshape(len(blocks), -1)
        return np.asarray((np.fft.rfft(blocks).T.conj()[:, None] @ self._blocks)[:, 0].conj())


class _Posterior:
    """Near a tap of prior power p, the error's spectrum is 1 / (information + 1 / p). That is worked out
    for each decade of p, and serves as preconditioner, standard error, and to estimate the next prior."""

    def __init__(self, information: Array, prior: Array, infrasound: Array) -> None:
        place, information, self._infrasound = np.log10(prior), information + infrasound, infrasound
        decades = np.arange(np.floor(place.min()), np.ceil(place.max()) + 1)
        self._prior, self._powers = prior, 10.0**decades
        self._shares = np.maximum(1 - np.abs(place[..., None] - decades), 0)  # (taps, speakers, decades)
        self._errors = 1 / (information[:, None] + 1 / self._powers)  # (frequencies, decades)

    def pull(self, taps: Array) -> Array:
        """The prior's part of the normal equations."""
        return np.asarray(taps / self._prior + toeplitz_times(self._infrasound[:, None], taps))

    def preconditioner(self) -> Callable[[Array], Array]:
        """It takes a transform for each loudspeaker and decade, so it works in single precision."""
        roots = np.sqrt(self._shares * self._prior[..., None] / self._powers).T.astype(np.float32, order="C")
        largest, size = self._errors.max(), 2 * len(self._errors) - 2
        errors = (self._errors / largest).T[:, None].astype(np.float32, order="C")
        padded = np.zeros((*roots.shape[:2], size), np.float32)

        def roughly_solve(left: Array) -> Array:
            peak, taps = np.abs(left).max() + 1e-300, len(left)
            padded[..., :taps] = roots * (left.T / peak).astype(np.float32)
            parts = np.fft.irfft(np.fft.rfft(padded, norm="ortho") * errors, norm="ortho")[..., :taps]
            return np.asarray(np.sum(roots * parts, axis=0).T.astype(float) * (peak * largest))

        return roughly_solve

    @property
    def variance(self) -> Array:
        return np.asarray(self._errors @ self._shares.sum(axis=0).T)

    @property
    def unknowns(self) -> float:
        """How many the data decide, and not the prior."""
        return float(np.sum(self._shares @ np.mean(1 - self._errors / self._powers, axis=0)))

    def next_prior(self, response: Array, rate: int) -> Array:
        """A step of Fisher's scoring. It is smoothed narrowly for the echoes, and widely for the decay."""
        passed = 1 - self._errors / self._powers  # the share of the truth that comes through the prior
        mean, mean_square = (
            np.exp(self._shares @ np.log(np.mean(passed**power, axis=0) + 1e-30)) for power in (1, 2)
        )
        estimate = self._prior + (response**2 - self._prior * mean) / mean_square
        narrow, wide = (smoothed(estimate, seconds * rate) for seconds in (_ECHO_SECONDS, _DECAY_SECONDS))
        wide = np.maximum(wide, 0)
        prior = np.maximum((wide + np.clip(narrow, 0, 30 * wide)) / 2, self._prior / 100)
        return np.asarray(np.maximum(prior, 1e-9 * prior.max()))


def _infrasound_precision(response: Array, variance: Array, rate: int) -> Array:
    """A loudspeaker falls off by 12 dB an octave, or else wind would pass for its answer down there. That
    belief gives way to whatever the data show for certain, as in an electrical test loop."""
    size = 2 * len(variance) - 2
    hertz, energy = np.fft.rfftfreq(size, 1 / rate), np.sum(response**2) + 1e-100
    seen = np.sum(np.abs(padded_spectrum(response, size)) ** 2 - 3 * variance, axis=1)
    expected = np.maximum((hertz / _ROLL_OFF_HZ) ** 4, 1e-3) + smoothed(seen, 10 / hertz[1]).clip(0) / energy
    return np.asarray(_RING_SECONDS * rate * response.shape[1] / energy * np.maximum(1 / expected - 1, 0))


def _solve(probe: _Probe, weights: NoiseWeights, noise: Array, response: Array, belief: _Posterior) -> Array:
    """The likeliest response. `noise` is what the given one leaves."""
    whitener = np.fft.rfft(weights.whitener, probe.size)[:, None]

    def gradient(white: Array) -> Array:
        return np.fft.irfft(probe.correlated(weights(white)) * whitener.conj(), axis=0)[: len(response)]

    def times(taps: Array) -> Array:
        return gradient(probe.through(padded_spectrum(taps, probe.size) * whitener)) + belief.pull(taps)

    left = gradient(weights.whitened(noise)) - belief.pull(response)
    least_gain = _LEAST_GAIN * response.shape[1]
    return (
        response
        + conjugate_gradients(times, belief.preconditioner(), left, _MOST_STEPS, least_gain=least_gain).step
    )


def _fit_microphone(
    probe: _Probe, heard: Array, response: Array, prior: Array, rounds: int, decays: bool, deepest: float
) -> tuple[Array, ...]:
    rate, first, size = probe.rate, probe.first, fast_size(2 * len(response))
    infrasound = np.zeros(size // 2 + 1)
    for _ in range(rounds):
        noise = heard - probe.through(padded_spectrum(response, probe.size))
        noise -= noise[first:].mean()
        weights = NoiseWeights(noise, rate, first, deepest)
        information = weights.information(probe.played[:, 0], size)
        belief = _Posterior(information, prior, infrasound)
        response = _solve(probe, weights, noise, response, belief)
        # A notch that is narrower than the path's own features leaves less unknown than it seems to.
        ringing = _RING_SECONDS * rate if decays else len(response)
        information = np.exp(smoothed(np.log(information + 1e-100), size / ringing))
        # The fit takes a share of the noise for the path, so what it leaves looks quieter than it is.
        information *= max(1 - belief.unknowns / (len(heard) - first), 0.3) ** 2
        variance = _Posterior(information, prior, infrasound).variance
        if decays:
            prior = belief.next_prior(response, rate)
            infrasound = _infrasound_precision(response, variance, rate)
    noise = without_wind((heard - probe.through(padded_spectrum(response, probe.size)))[:, None], rate)
    return response, prior, variance, noise[:, 0], probe.spectrum(size) / information


def _first_guess(probe: _Probe, heard: Array, taps: int, decays: bool) -> tuple[Array, Array]:
    """No response, and a prior that lets the probe be all that was heard."""
    played = probe.played[probe.first :]
    energy = heard[probe.first :].var() / (played.var(axis=0).sum() + 1e-100) + 1e-100
    shape = taps, played.shape[1]
    return np.zeros(shape), np.full(shape, energy / (_RING_SECONDS * probe.rate) if decays else energy)


def _lengthened(guess: PathFit, mic: int, taps: int) -> tuple[Array, Array]:
    prior = guess.prior[:, mic]
    fading = np.geomspace(1, 1e-3, max(taps - len(prior), 0))[:, None]
    return fit_length(guess.response[:, mic], taps), np.vstack(
        [prior, prior[-len(prior) // 8 :].mean(axis=0) * fading]
    )


def fit_paths(
    played: Array,
    heard: Array,
    rate: int,
    first: int,
    taps: int,
    guess: PathFit | None = None,
    *,
    rounds: int = 2,
    decays: bool = True,
    in_quiet: bool = False,
) -> PathFit:
    """Samples before `first` only fill the filters. The loudspeakers' probes must be independent and alike.

    Without `decays` there is next to no prior. The fit is then noisier, but its gain has no bias.
    `in_quiet`, what a fit leaves is mostly its own error, which peaks at the duct's resonances. Those must
    not pass for tones and be weighed out, so the noise is barely whitened.
    """
    deepest = 1 if in_quiet else _DEEPEST_BAND * played.shape[1]
    probe, fits = _Probe(played, rate, first, taps + longest_whitener(rate)), []
    for mic, sound in enumerate(heard.T):
        start = _lengthened(guess, mic, taps) if guess else _first_guess(probe, sound, taps, decays)
        fits.append(_fit_microphone(probe, sound, *start, rounds, decays, deepest))
    return PathFit(*(np.stack(each, axis=1) for each in zip(*fits, strict=True)))


def without_what_references_heard(heard: Array, fit: PathFit, references: int, rate: int) -> Array:
    """The microphones after the first few, which are the references, less the noise that those explain.

    A feedback path that is off by dF leaves dF u in the reference, which control takes for noise. To it,
    the secondary path is then S - P dF, with P from reference to error. A fit to these signals finds just
    that path, and far more closely than S itself could be found, so the two errors cancel.
    """
    left = fit.noise
    taps, cleaned = min(rate // 2, len(left) // (10 * references)), heard[:, references:].copy()
    for mic, noise in enumerate(left[:, references:].T):
        regression = Regression.direct(left[:, :references], -noise[:, None])
        unexplained = -regression.residual(regression.solve(np.zeros((taps, references))))[:, 0]
        if unexplained[taps:].var() < 0.25 * noise.var():
            cleaned[:, mic] -= noise - unexplained
    return cleaned
