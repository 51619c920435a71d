"""Plays probe noise, keeps it at its level, and says in plain words what is wrong with the answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acoustics.noise import white
from ..arrays import Array, convolve, decibels
from ..control.band import without_wind
from ..dsp.spectra import is_hiss, transfer
from ..errors import RigError
from ..identification.path_fit import PathFit, fit_paths
from ..identification.probe_shape import importance, probe_filter
from ..identification.probe_share import gain_over_model, path_energy
from ..native import lib
from ..records.layout import Signals, columns
from ..rigs.engine import Command
from ..rigs.session import Script, Session, T, computing
from .probe_level import OVER_THE_NOISE, ProbeLevel

# What is being done, the seconds done, and the seconds planned.
Progress = Callable[[str, float, float], None]

PIECE_SECONDS = 0.25
_LEAD_PIECES = 4  # before the recording, to fill the filters
_SURE = 4.5  # standard errors
_USELESS = 0.05  # of the noise: a loudspeaker that makes less of it at its loudest can cancel nothing
_USELESS_SECONDS = 0.2  # at a level that was given: a model needs a probe as loud as the noise for so long
_HARMLESS_CHANGE = 0.35  # of the gain, during the recording


class BadMeasurement(RigError):
    """The recording cannot be trusted, so no model is made of it."""


class RigChanged(BadMeasurement):
    """A knob was turned or a cable pulled during the recording."""


def check_clipping(session: Session, clipped: list[Array], sound: str) -> list[str]:
    """`clipped` is for each piece. A bang may clip, but control cannot learn if most pieces do."""
    shares = np.mean(np.array(clipped) > 0, axis=0)
    name = session.describe(session.experiment.layout.microphones[int(np.argmax(shares))])
    cure = "turn down its gain, or the noise"
    if shares.max() > 0.5:
        raise BadMeasurement(f"{name} is clipping on the {sound}; {cure}")
    if shares.any():
        return [f"{name} touched full scale on the {sound}, and control stops learning when it does; {cure}"]
    return []


def response_taps(rate: int) -> int:
    """A quarter of a second holds the loop's delay and most of a duct's ringing."""
    return round(0.256 * rate)


class Prober:
    """Noise on all loudspeakers at once, each its own. It waits `patience` seconds to be heard."""

    def __init__(self, session: Session, progress: Progress, patience: float, longest: float) -> None:
        self._session, self._progress, self._patience, self._longest = session, progress, patience, longest
        self._config, self._layout = session.experiment.config, session.experiment.layout
        self.microphones = self._layout.microphones
        self.needed: Array = np.array([not name.startswith("reference") for name in self.microphones])
        self._errors = columns(self.microphones, "error")
        self.background = self._gains = np.zeros(
            len(self.microphones)
        )  # powers: with no probe; of a unit one
        self._pieces: list[Array] = []
        self._clipped: list[Array] = []
        self.first = 0  # the sample at which the recording proper begins
        self.fit: PathFit | None = None
        self._shape, self._cuts = np.ones(1), session.probes_cut

    @property
    def recording(self) -> Signals:
        """With its lead-in."""
        return Signals(np.concatenate(self._pieces), self._layout.channels)

    @property
    def signals(self) -> Signals:
        return Signals(self.recording.values[self.first :], self._layout.channels)

    @property
    def seconds(self) -> float:
        return (sum(map(len, self._pieces)) - self.first) / self._layout.rate

    def powers(self, signals: Signals) -> Array:
        """Of the sound at each microphone."""
        return without_wind(signals.named(self.microphones), self._layout.rate).var(axis=0)

    def noise(self, fit: PathFit) -> Array:
        """What the microphones heard beside the probe."""
        return fit.noise[self.first :]

    def importance(self, fit: PathFit) -> Array:
        return importance(self.noise(fit)[:, self._errors], 2 * len(fit.variance) - 2, self._layout.rate)

    def rise_db(self, fit: PathFit) -> float:
        """How much louder the probe made the error microphones."""
        both = self.powers(self.signals), self.noise(fit).var(axis=0)
        return float(decibels(*(powers[self._errors].sum() for powers in both)))

    def during_probe(
        self, script: Script[T], *, gently: bool, over_noise: float = OVER_THE_NOISE
    ) -> Script[T]:
        session = self._session
        session.disengage()
        session.set_noise(False)
        session.send(*map(Command, (lib.ANCD_WATCH_MICS, lib.ANCD_PROBE, lib.ANCD_PROBE_CEILING)))
        yield from session.wait(0.3 if gently or self._config.noise_is_ours else 0.1)
        session.send(Command(lib.ANCD_SHAPE_PROBE))
        silence = (yield from session.capture(0.5))[0]
        self.background, self._pieces, self._cuts = self.powers(silence), [silence.values], session.probes_cut
        self._level = ProbeLevel(
            session, self.background, bool(is_hiss(silence["error"]).all()), over_noise, gently
        )
        try:
            yield from self._find_level()
            result = yield from script
        except BadMeasurement:
            session.send(Command(lib.ANCD_PROBE, 0))
            raise
        session.send(Command(lib.ANCD_PROBE, 0))
        return result

    def _played_and_heard(self, pieces: int = 0) -> tuple[Array, Array]:
        """The last so many, or all."""
        signals = Signals(np.concatenate(self._pieces[-pieces:]), self._layout.channels)
        return signals["control"], signals.named(self.microphones)

    def _play_piece(self) -> Script[bool]:
        """Returns whether the engine cut the probe."""
        session = self._session
        ceiling = self._level.ceiling(self._gains)
        session.send(Command(lib.ANCD_PROBE_CEILING, ceiling), Command(lib.ANCD_PROBE, self._level.rms))
        piece, clipped = yield from session.capture(PIECE_SECONDS)
        self._pieces.append(piece.values)
        self._clipped.append(clipped)
        if session.probes_cut == self._cuts:
            return False
        self._cuts = session.probes_cut
        self._level.bear(max(ceiling, self.powers(piece)[self._errors].sum()))
        session.send(Command(lib.ANCD_PROBE, 0))  # only this lets it play again
        return True

    def _find_level(self) -> Script[None]:
        """Raises the probe as far as its own share of the microphones allows, by that share's upper bound."""
        rate, level, errors = self._layout.rate, self._level, self._errors
        self.first, seconds = len(self._pieces[0]), 0.0
        useless = _USELESS_SECONDS / self._longest if self._config.identification.level else _USELESS
        steady = 1  # pieces at about the right level, which the recording can begin with
        while True:
            was_cut = yield from self._play_piece()
            played, heard = self._played_and_heard()
            sound, seconds = without_wind(heard, rate), seconds + len(self._pieces[-1]) / rate
            self._progress("finding the probe's level", min(seconds, self._patience), self._patience)
            gains, error = path_energy(played[self.first :], sound[self.first :], rate, response_taps(rate))
            most, powers = level.presumed(gains, error), sound[-len(self._pieces[-1]) :].var(axis=0)
            gain, spread = gains[errors].sum(), np.linalg.norm(error[errors])
            is_heard, rms = gain > _SURE * spread, level.rms
            self._gains = gains * is_heard
            if 2 * most[errors].sum() * rms**2 < powers[errors].sum():
                level.take_noise(powers)
            if was_cut:  # an amplifier may have come on, so what was played before says nothing
                del self._pieces[1:]
                level.start()
            is_settled = not was_cut and (not powers[errors].any() or level.follow(most, is_heard=is_heard))
            if is_settled and is_heard:
                break
            is_absent = (gain + 2 * spread) * rms**2 <= useless * level.error_noise
            if is_settled and is_absent and seconds >= self._patience:
                self._refuse_unheard(self.microphones[errors[0]])
            steady = min(steady + 1, 4) if is_settled else 1
            if seconds > self._longest + self._patience:
                raise too_little_signal(f"after {seconds:.0f} s the probe is still not heard")
        self._pieces, self._clipped = self._pieces[-steady - _LEAD_PIECES :], self._clipped[-steady:]
        self.first = sum(map(len, self._pieces[:-steady]))

    def record(self, seconds: float) -> Script[PathFit]:
        """Goes on until the recording is `seconds` long, and fits all of it."""
        while self.seconds < seconds:
            was_cut = yield from self._play_piece()
            self._progress("probing", min(self.seconds, seconds), seconds)
            if self.fit:
                self._follow(self.fit)
            self._level.rms /= 1 + was_cut
        self._check_microphones()
        guess, taps = self.fit, response_taps(self._layout.rate)
        self.fit = yield from computing(lambda: self.fitted(taps, guess, rounds=1 if guess else 2))
        self._take_gains(self.fit)
        return self.fit

    def fitted(self, taps: int, guess: PathFit | None, *, rounds: int = 2, decays: bool = True) -> PathFit:
        played, heard = self._played_and_heard()
        return fit_paths(
            played, heard, self._layout.rate, self.first, taps, guess, rounds=rounds, decays=decays
        )

    def best_fit(self, taps: int, guess: PathFit) -> PathFit:
        """In the quiet it takes more rounds, since a guess that was too short has taken ringing for noise."""
        if self._level.follows_noise:
            return self.fitted(taps, guess)
        played, heard = self._played_and_heard()
        return fit_paths(played, heard, self._layout.rate, self.first, taps, guess, rounds=4, in_quiet=True)

    def _take_gains(self, fit: PathFit) -> None:
        lift = np.abs(transfer(self._shape, 2 * len(fit.variance) - 2)) ** 2
        self._gains = lift @ np.sum(np.abs(fit.spectrum) ** 2 + fit.variance, axis=2) / len(lift)
        self._level.follow(self._gains)

    def _follow(self, fit: PathFit) -> None:
        """Holds the newest pieces against the fit, for the noise's level and for a change of the rig."""
        rate, newest = self._layout.rate, len(self._pieces[-1])
        played, heard = self._played_and_heard(6)
        expected, errors = convolve(fit.response, played), self._errors
        expected, noise = without_wind(expected, rate), without_wind(heard - expected, rate)
        energy = np.sum(fit.response[:, errors] ** 2, axis=(0, 2)) + 1e-300
        tolerance = _HARMLESS_CHANGE + fit.variance[:, errors].mean(axis=0).sum(axis=1) / energy
        for samples in (newest, sum(map(len, self._pieces[-4:]))):
            gain, error = gain_over_model(expected[:, errors], noise[:, errors], rate, samples)
            if np.any(np.abs(gain - 1) > np.maximum(tolerance, _SURE * error)):
                self.check_clipping()  # which also changes the gain
                # The next try goes by this, so that a pulled cable does not raise the probe.
                self._session.usual_gain = float(energy @ np.maximum(gain, 1) ** 2)
                raise RigChanged("the gain from the loudspeakers changed during the probe")
        self._level.take_noise(noise[-newest:].var(axis=0))
        self._level.follow(self._gains)

    def reshape(self, fit: PathFit) -> None:
        if self._level.follows_noise:
            self._shape = probe_filter(fit.at(self._errors), self.importance(fit), self._layout.rate)
            self._take_gains(fit)
            design = replace(white(1), values=self._shape)
            self._session.send(
                Command(lib.ANCD_SHAPE_PROBE, design=design), Command(lib.ANCD_PROBE, self._level.rms)
            )

    def _check_microphones(self) -> None:
        describe, mics = self._session.describe, self._played_and_heard(2)[1]
        for name, signal in zip(self.microphones, mics.T, strict=True):
            if self._session.faults.get(name) == "nan":
                raise BadMeasurement(f"{describe(name)} gives NaN; check the card's driver")
            if not signal.std() > 1e-12 * self._level.rms and not name.startswith("reference"):
                raise BadMeasurement(
                    f"{describe(name)} is silent; check its cable and power, and that no channels are swapped"
                )

    def check_clipping(self) -> list[str]:
        return check_clipping(self._session, self._clipped, "probe")

    @property
    def _speakers(self) -> list[str]:
        return [self._session.describe(f"control_{i + 1}") for i in range(self._layout.speakers)]

    def _refuse_unheard(self, microphone: str) -> None:
        self._check_microphones()
        self.check_clipping()
        raise BadMeasurement(
            f"{self._session.describe(microphone)} does not hear {' or '.join(self._speakers)}: "
            "a channel is silent or swapped, "
            "or there is too little signal; check the amplifier, the cables and the channel numbers"
            + ", and whether safety.output_rms is too low, since it holds the probe back"
            * (self._level.rms == self._config.safety.output_rms)
        )

    def speakers_heard(self, fit: PathFit) -> Array:
        return np.asarray(fit.heard[self.needed].any(axis=0))

    def check_heard(self, fit: PathFit) -> list[str]:
        """Raises if control cannot work, and returns warnings if it can."""
        for name, row, is_needed in zip(self.microphones, fit.heard, self.needed, strict=True):
            if is_needed and not row.any():
                self._refuse_unheard(name)
        return [
            f"{name} is silent; check its amplifier and cable"
            for name, is_heard in zip(self._speakers, self.speakers_heard(fit), strict=True)
            if not is_heard
        ]


def too_little_signal(finding: str) -> BadMeasurement:
    return BadMeasurement(
        f"too little signal: {finding}; "
        "turn the loudspeaker up or the other noise down, or raise identification.longest"
    )
