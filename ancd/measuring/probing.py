"""Plays probe noise, finds a level for it, and says in plain words what is wrong with the answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acoustics.noise import white
from ..arrays import Array, decibels
from ..control.band import without_wind
from ..dsp.spectra import is_hiss
from ..errors import RigError
from ..identification.probe import QuickFit, quick_fit, response_taps
from ..identification.probe_shape import shape_like_the_fan
from ..native import lib
from ..records.layout import Signals, columns
from ..rigs.engine import Command
from ..rigs.session import Script, Session, T, computing

# What is being done, the seconds done, and the seconds planned.
Progress = Callable[[str, float, float], None]

# Random noise has no highest peak, so a sound rig touches full scale now and then. Clipping this
# share of its samples distorts it by less than -40 dB.
_HARMLESS_CLIPPING = 5e-4
_OVER_A_FAN, _OVER_HISS = 1.3, 300  # in power
_IN_SILENCE_RMS = 0.005  # at a microphone, at most: a white noise could pass for hiss
_CUT_AT = 3.5  # times the power that a white probe is meant to bring the error microphones to
# In the same unit: what a quarter second may reach, and the sum past that. Tonal fans reach a sum of 0.8.
_USUAL, _MOST_EXCESS = 2, 1.5
_LOUDEST_RMS = 0.16  # at a microphone: full scale is six standard deviations away


class BadMeasurement(RigError):
    """The recording cannot be trusted, so no model is made of it."""


def check_clipping(session: Session, clipped: Array, samples: int, sound: str) -> list[str]:
    """Raises if a microphone clipped enough of `samples` to spoil them, and warns of less."""
    name = session.describe(session.experiment.layout.microphones[int(np.argmax(clipped))])
    cure = "turn down its gain, or the noise"
    if clipped.max() > _HARMLESS_CLIPPING * samples:
        raise BadMeasurement(f"{name} is clipping on the {sound}; {cure}")
    if clipped.any():
        return [f"{name} touched full scale on the {sound}, and control stops learning when it does; {cure}"]
    return []


class Prober:
    """Noise on all loudspeakers at once, each its own."""

    def __init__(self, session: Session, progress: Progress) -> None:
        self._session, self._progress = session, progress
        self._config, self._layout = session.experiment.config, session.experiment.layout
        self.microphones = self._layout.microphones
        self.level = self._meant = 0.0  # the probe's rms; the power that it is meant to bring
        self._excess = 0.0
        self.is_silent = False  # with no probe, as when the fan is off
        self.background = np.zeros(0)  # power at each microphone
        self.signals = Signals(np.zeros((0, len(self._layout.channels))), self._layout.channels)
        self._clipped = np.zeros(len(self.microphones))

    @property
    def seconds(self) -> float:
        return len(self.signals) / self._layout.rate

    def least_seconds(self, wanted: float) -> float:
        """Six samples for each unknown of the fit, if that takes longer."""
        layout = self._layout
        return max(wanted, 6 * layout.speakers * response_taps(layout.rate, layout.speakers) / layout.rate)

    def powers(self, signals: Signals) -> Array:
        """Of the sound at each microphone."""
        return without_wind(signals.named(self.microphones), self._layout.rate).var(axis=0)

    @property
    def rise_db(self) -> float:
        """How much louder the probe made the error microphones."""
        errors = columns(self.microphones, "error")
        return float(decibels(self.powers(self.signals)[errors].sum(), self.background[errors].sum()))

    def during_probe(self, script: Script[T], *, gently: bool) -> Script[T]:
        """`gently` stays near the noise's own level, since people may be about."""
        session = self._session
        session.disengage()
        session.set_noise(False)
        try:
            for _ in range(3):
                yield from self._listen(0.3 if gently or self._config.noise_is_ours else 0.1)
                if (yield from self._find_level(gently)):
                    break
            result = yield from script
        except BadMeasurement:
            session.send(Command(lib.ANCD_PROBE, 0))
            raise
        session.send(Command(lib.ANCD_PROBE, 0))
        if self.is_silent and not self._config.noise_is_ours:
            yield from self._repeat_if_the_fan_has_started()
        return result

    def _repeat_if_the_fan_has_started(self) -> Script[None]:
        """It drowns a probe that was set in silence, which would pass for an amplifier that is off."""
        yield from self._session.wait(0.3)
        now, errors = (
            self.powers((yield from self._session.capture(0.25))[0]),
            columns(self.microphones, "error"),
        )
        if now[errors].sum() > _OVER_HISS / 10 * self.background[errors].sum():
            yield from self._start_again()

    def _start_again(self) -> Script[None]:
        self._session.probes_cut += 1
        yield from self._session.wait(0.1)  # `undisturbed` drops the script here

    def _listen(self, after: float) -> Script[None]:
        session = self._session
        session.send(*map(Command, (lib.ANCD_WATCH_MICS, lib.ANCD_PROBE, lib.ANCD_PROBE_CEILING)))
        yield from session.wait(after)
        session.send(Command(lib.ANCD_SHAPE_PROBE))
        silence = (yield from session.capture(0.5))[0]
        self.background = self.powers(silence)
        self.is_silent = (
            bool(is_hiss(silence["error"]).all()) and 10 * silence["error"].var() < _IN_SILENCE_RMS**2
        )

    def _play(self, level: float) -> Script[None]:
        self.level = level
        self._session.send(Command(lib.ANCD_PROBE, level))
        yield from self._session.wait(0.1)

    def _find_level(self, gently: bool) -> Script[bool]:
        """False if the background has gone meanwhile, with a cable or with the fan."""
        config = self._config
        if config.identification.level:
            yield from self._play(min(config.identification.level, config.safety.output_limit))
            return True
        ceiling = config.safety.output_limit / 4
        ours, share = config.noise_is_ours, np.sqrt(self._layout.speakers)
        errors = [name.startswith("error") for name in self.microphones]
        # Over the background, in power.
        wanted = (_OVER_A_FAN if gently else 100) if ours else _OVER_A_FAN
        if self.is_silent and not ours:
            wanted = min(_IN_SILENCE_RMS**2 / (self.background[errors].mean() + 1e-30), _OVER_HISS)
        start = config.noise.level if ours else config.noise.level / 100 if config.simulation else 0.002
        if usual := ours and self._session.usual_noise:  # no louder than the noise that it stands in for
            least = _OVER_HISS / 10 if self.is_silent else _OVER_A_FAN
            wanted, start = max(usual / (self.background[errors].sum() + 1e-30), least), start / 16
        meant = (1 + wanted) * self.background[errors].sum()
        if usual or not (ours or self.is_silent):
            self._meant = meant
            self._session.send(Command(lib.ANCD_PROBE_CEILING, _CUT_AT * meant))
        if gain := self._session.usual_gain:  # an amplifier that is off may come on
            ceiling = min(ceiling, 3 * np.sqrt(meant / gain))
        may_be_deaf = ours or self.is_silent
        blind_ceiling = min(np.sqrt(meant / gain), ceiling) if gain and may_be_deaf else ceiling
        yield from self._play(min(start / share, blind_ceiling))
        # Past the level that the old model calls for, it feels its way in small steps.
        expected = np.sqrt(wanted * self.background[errors].sum() / gain) if gain else np.inf
        for _ in range(12):
            heard, clipped = yield from self._session.capture(0.25)
            powers = self.powers(heard)
            rise = powers[errors].sum() / max(self.background[errors].sum(), 1e-30) - 1
            if rise < -0.75:
                return False
            headroom = self._headroom(powers) if config.audio else np.inf
            if clipped.any():
                ceiling, level = self.level / 2, self.level / 2
            else:
                level = min(self.level * min(np.sqrt(wanted / max(rise, 1e-9)), 4, headroom), ceiling)
                level = min(level, max(expected, 1.5 * self.level))
                level = level if rise > 1 else min(level, blind_ceiling)
                if not powers.any() or (level < 1.25 * self.level and ours):
                    return True
            settled = not clipped.any() and 0.55 * self.level < level < 1.25 * self.level
            yield from self._play(max(level, 0.7 * self.level) if settled else level)
            if settled:
                break
        return True

    @property
    def _room(self) -> Array:
        """The power that the probe may have at each microphone. It may match a loud fan."""
        return np.asarray(np.maximum(_LOUDEST_RMS**2 - self.background, self.background))

    def _headroom(self, powers: Array) -> float:
        """By what factor the probe may grow; from powers, as a short stretch has yet to see its peaks."""
        return float(np.sqrt(np.min(self._room / np.maximum(powers - self.background, 1e-30))))

    def record(self, seconds: float) -> Script[QuickFit]:
        """Goes on until the recording is `seconds` long, and fits all of it."""
        config, pieces, levels = self._config, [self.signals.values], []
        while (missing := config.samples(seconds) - sum(map(len, pieces))) > 0:
            more, clipped = yield from self._session.capture(max(min(missing / config.rate, 0.25), 0.05))
            pieces.append(more.values)
            self._clipped += clipped
            self._progress("probing", min(sum(map(len, pieces)) / config.rate, seconds), seconds)
            levels.append(self.powers(more))
            self._check_still_heard(levels)
            yield from self._cut_if_loud(levels[-1])
        self.signals = Signals(np.concatenate(pieces), self.signals.channels)
        self._check_microphones(self.signals)
        self.check_clipping()
        played, heard = self.signals["control"], self.signals.named(self.microphones)
        return (yield from computing(lambda: quick_fit(played, heard, self._layout.rate)))

    def reshape(self) -> Script[None]:
        played, heard = self.signals["control"], self.signals.named(self.microphones)
        config, layout = self._config, self._layout
        drive = self.level if config.identification.level else config.safety.output_limit / 4
        room = np.sqrt(self._room) if config.audio else np.full(len(self.microphones), np.inf)
        shape = yield from computing(
            lambda: shape_like_the_fan(played, heard, layout.reference_mics, layout.rate, np.r_[drive, room])
        )
        self._session.send(
            Command(lib.ANCD_PROBE_CEILING, 3 * _CUT_AT * self._meant),  # a narrow band wavers more
            Command(lib.ANCD_SHAPE_PROBE, design=replace(white(1), values=shape)),
        )

    def _check_microphones(self, signals: Signals) -> None:
        describe, mics = self._session.describe, signals.named(self.microphones)
        for name, signal in zip(self.microphones, mics.T, strict=True):
            if self._session.faults.get(name) == "nan":
                raise BadMeasurement(f"{describe(name)} gives NaN; check the card's driver")
            if not signal[len(signal) // 2 :].std() > 1e-12 * self.level and not name.startswith("reference"):
                raise BadMeasurement(
                    f"{describe(name)} is silent; check its cable and power, and that no channels are swapped"
                )

    def _check_still_heard(self, levels: list[Array]) -> None:
        """A recording that goes deaf partway would give a model with too low a gain."""
        for name, is_gone in zip(self.microphones, 30 * levels[-1] < np.median(levels, axis=0), strict=True):
            if is_gone and len(levels) > 2 and not self._clipped.any() and name.startswith("error"):
                raise BadMeasurement(
                    f"{self._session.describe(name)} fell silent during the probe; check cables and amplifier"
                )

    def _cut_if_loud(self, powers: Array) -> Script[None]:
        """The engine cuts a burst. A cumulative sum finds a lesser rise that lasts, as from a turned knob."""
        if not self._meant:
            return
        heard = powers[columns(self.microphones, "error")].sum()
        self._excess = max(self._excess + heard / self._meant - _USUAL, 0)
        if self._excess > _MOST_EXCESS:
            yield from self._start_again()

    def check_clipping(self) -> list[str]:
        return check_clipping(self._session, self._clipped, len(self.signals), "probe")

    def check_heard(self, fit: QuickFit) -> list[str]:
        """Raises if control cannot work, and returns warnings if it can."""
        describe = self._session.describe
        speakers = [describe(f"control_{i + 1}") for i in range(self._layout.speakers)]
        needed = [not name.startswith("reference") for name in self.microphones]
        for name, row, is_needed in zip(self.microphones, fit.heard, needed, strict=True):
            if is_needed and not row.any():
                raise BadMeasurement(
                    f"{describe(name)} does not hear {' or '.join(speakers)}: "
                    "a channel is silent or swapped, "
                    "or there is too little signal; check the amplifier, the cables and the channel numbers"
                )
        heard = list(np.count_nonzero(fit.heard[needed], axis=0))
        return [
            f"{name} is silent; check its amplifier and cable"
            for name, ok in zip(speakers, heard, strict=True)
            if not ok
        ]
