"""Plays probe noise, finds a level for it, and says in plain words what is wrong with the answer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..acoustics.noise import white
from ..arrays import Array, decibels
from ..control.band import without_wind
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
_OVER_A_FAN = 1.3
_LOUDEST_RMS = 0.16  # at a microphone: full scale is six standard deviations away


class BadMeasurement(RigError):
    """The recording cannot be trusted, so no model is made of it."""


def check_clipping(session: Session, clipped: Array, samples: int, sound: str) -> list[str]:
    """Raises if a microphone clipped enough of `samples` to spoil them, and warns of less."""
    name = session.describe(session.experiment.layout.microphones[int(np.argmax(clipped))])
    cure = "turn its gain down, or the noise"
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
        self.level = 0.0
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
        session.send(Command(lib.ANCD_DISENGAGE), Command(lib.ANCD_WATCH_MICS, 0), Command(lib.ANCD_PROBE, 0))
        session.set_noise(False)
        yield from session.wait(0.3)
        session.send(Command(lib.ANCD_SHAPE_PROBE))
        self.background = self.powers((yield from session.capture(0.5))[0])
        try:
            yield from self._find_level(gently)
            result = yield from script
        except BadMeasurement:
            session.send(Command(lib.ANCD_PROBE, 0))
            raise
        session.send(Command(lib.ANCD_PROBE, 0))
        return result

    def _play(self, level: float) -> Script[None]:
        self.level = level
        self._session.send(Command(lib.ANCD_PROBE, level))
        yield from self._session.wait(0.2)

    def _find_level(self, gently: bool) -> Script[None]:
        config = self._config
        if config.identification.level:
            yield from self._play(min(config.identification.level, config.safety.output_limit))
            return
        ceiling = config.safety.output_limit / 4
        ours, share = config.noise_is_ours, np.sqrt(self._layout.speakers)
        start = config.noise.level if ours else config.noise.level / 100 if config.simulation else 0.002
        wanted = 100 if ours and not gently else _OVER_A_FAN  # over the background, in power
        errors = [name.startswith("error") for name in self.microphones]
        yield from self._play(min(start / share, ceiling))
        for _ in range(8):
            heard, clipped = yield from self._session.capture(0.3)
            powers = self.powers(heard)
            rise = powers[errors].sum() / max(self.background[errors].sum(), 1e-30) - 1
            headroom = self._headroom(powers) if config.audio else np.inf
            if clipped.any():
                ceiling, level = self.level / 2, self.level / 2
            else:
                level = min(self.level * min(np.sqrt(wanted / max(rise, 1e-9)), 3, headroom), ceiling)
                if not powers.any() or (level < 1.25 * self.level and ours):
                    return
            settled = not clipped.any() and level < 1.25 * self.level
            yield from self._play(max(level, 0.7 * self.level) if settled else level)
            if settled:
                return

    @property
    def _room(self) -> Array:
        """The power that the probe may have at each microphone. It may match a loud fan."""
        return np.asarray(np.maximum(_LOUDEST_RMS**2 - self.background, self.background))

    def _headroom(self, powers: Array) -> float:
        """By what factor the probe may grow; from powers, as a short stretch has yet to see its peaks."""
        return float(np.sqrt(np.min(self._room / np.maximum(powers - self.background, 1e-30))))

    def record(self, seconds: float) -> Script[QuickFit]:
        """Goes on until the recording is `seconds` long, and fits all of it."""
        session, start = self._session, self.seconds
        more, clipped = yield from session.capture(
            seconds - start, lambda done: self._progress("probing", start + done, seconds)
        )
        self.signals = Signals(np.concatenate([self.signals.values, more.values]), more.channels)
        self._check_microphones(more)
        self._clipped += clipped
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
        self._session.send(Command(lib.ANCD_SHAPE_PROBE, design=replace(white(1), values=shape)))

    def _check_microphones(self, signals: Signals) -> None:
        describe, mics = self._session.describe, signals.named(self.microphones)
        for name, signal in zip(self.microphones, mics.T, strict=True):
            if self._session.faults.get(name) == "nan":
                raise BadMeasurement(f"{describe(name)} gives NaN; check the card's driver")
            if not signal[len(signal) // 2 :].std() > 1e-12 * self.level and not name.startswith("reference"):
                raise BadMeasurement(
                    f"{describe(name)} is silent; check its cable and power, and that no channels are swapped"
                )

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
