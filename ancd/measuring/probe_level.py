"""How loud the probe is to be. Powers are those of the sound at each microphone, without wind."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..records.layout import columns
from ..rigs.session import Session

OVER_THE_NOISE = 1.3  # the probe's power at the error microphones, over the other sound there
_OVER_A_QUIET_ROOM, _OVER_HISS = 100, 300  # the same where the noise is off
_IN_SILENCE_RMS = 0.005  # at a microphone, at most: a white noise could pass for hiss
_LOUDEST_RMS = 0.16  # at a microphone: full scale is six standard deviations away
_FIRST_RMS = 0.002  # on a card, where the amplifier's gain is unknown
_FASTEST_GROWTH = 4  # from one piece to the next
_MOST_GROWTH = 2  # of the noise that it follows, where the usual one is known
_CUT_AT = 3  # times the power that the error microphones are meant to have
_MARGIN = 1.5  # standard errors
_FAINT = 0.25  # of the noise's power
_REMEMBERED = 7  # pieces, whose median is the noise: so neither a bang nor a lull moves the probe


class ProbeLevel:
    """`gently` stays near the noise's own level even if we can turn that off, since people may be about."""

    def __init__(
        self, session: Session, background: Array, is_hiss: bool, over_noise: float, gently: bool
    ) -> None:
        config, layout = session.experiment.config, session.experiment.layout
        self._config, self._errors = config, columns(layout.microphones, "error")
        self._over_noise, self._usual_gain = over_noise, session.usual_gain
        self._noises = deque([background] * 2, maxlen=_REMEMBERED)
        self._cut_at, self._most_for_long = 0.0, config.safety.output_rms or np.inf
        quiet, usual, ours = background[self._errors].sum(), session.usual_noise, config.noise_is_ours
        # Ringing that the fit misses passes for noise, and a probe that followed that would run away.
        self._most_noise = _MOST_GROWTH * max(quiet, usual) if usual else np.inf
        is_silent = is_hiss and 10 * quiet < len(self._errors) * _IN_SILENCE_RMS**2
        # Such a microphone may as well be unplugged, and then says nothing of how loud the duct is.
        self._may_be_deaf = ours or is_silent
        lowest = config.noise.level / 100 if config.simulation else _FIRST_RMS
        self._least_rms = self._least_power = 0.0
        if ours and usual:  # it stands in for the noise
            lowest = config.noise.level / 16
            self._least_power = max(usual, is_silent * _OVER_HISS / 10 * quiet)
        elif ours:
            lowest = config.noise.level
            self._least_rms = lowest / np.sqrt(layout.speakers)
            self._least_power = 0 if gently else _OVER_A_QUIET_ROOM * quiet
        elif is_silent:
            self._least_power = min(len(self._errors) * _IN_SILENCE_RMS**2, _OVER_HISS * quiet)
        self._lowest_rms = lowest / np.sqrt(layout.speakers)
        self.rms = 0.0  # on each loudspeaker
        usual_rms = np.sqrt(self._wanted_power / self._usual_gain) if self._usual_gain else 0
        self.start(usual_rms if self._is_faint else usual_rms / 2)

    @property
    def _is_faint(self) -> bool:
        """Far under the noise, so that it does little harm if the amplifier has been turned up."""
        return self._wanted_power < _FAINT * self.error_noise

    @property
    def noise(self) -> Array:
        return np.asarray(np.median(self._noises, axis=0))

    @property
    def error_noise(self) -> float:
        return float(self.noise[self._errors].sum())

    @property
    def follows_noise(self) -> bool:
        """Or else the probe is far over whatever noise there is."""
        return not self._least_rms and self._over_noise * self.error_noise > self._least_power

    @property
    def _wanted_power(self) -> float:
        return max(self._over_noise * min(self.error_noise, self._most_noise), self._least_power)

    def take_noise(self, powers: Array) -> None:
        self._noises.append(powers)

    def start(self, guess: float = 0) -> None:
        rms = self._config.identification.level or min(max(self._lowest_rms, guess), self._most_unheard)
        self.rms = min(rms, self._config.safety.output_limit, self._most_for_long)

    def ceiling(self, gains: Array) -> float:
        """The power at which the engine is to cut the probe, as when an amplifier comes on; or 0."""
        if self.rms <= (
            self._config.identification.level or self._least_rms
        ):  # the user has chosen that, however loud it is
            return 0
        probe = max(self._wanted_power, gains[self._errors].sum() * self.rms**2)
        return max(_CUT_AT * (self.error_noise + probe), self._cut_at)

    def bear(self, power: float) -> None:
        """The probe was cut at this power, and another sound may have been the cause."""
        self._cut_at = 4 * power

    @property
    def _most_unheard(self) -> float:
        """While the probe is not heard, an amplifier that is off may come on with the gain that it had."""
        most = self._config.safety.output_limit / 4
        if not self._usual_gain:
            return most
        return min(
            most, (1 if self._may_be_deaf else 3) * float(np.sqrt(self._wanted_power / self._usual_gain))
        )

    def presumed(self, gains: Array, errors: Array) -> Array:
        """The gains to set the level by, from their estimates and standard errors: an upper bound. That
        would keep a faint probe unheard for seconds, so it goes by the usual gain until that is disproved."""
        most = np.maximum(gains, 0) + _MARGIN * errors
        if not (self._is_faint and self._usual_gain):
            return np.asarray(most)
        least, total = np.sum((gains - _MARGIN * errors)[self._errors]), most[self._errors].sum() + 1e-300
        return np.asarray(most * min(max(self._usual_gain, least) / total, 1))

    def follow(self, gains: Array, *, is_heard: bool = True) -> bool:
        """`gains` is what a probe of unit rms gives. Returns whether the level was right already."""
        if self._config.identification.level:
            return True
        rms = max(np.sqrt(self._wanted_power / (gains[self._errors].sum() + 1e-300)), self._least_rms)
        if self._config.audio:  # a probe may match a loud fan
            room = np.maximum(_LOUDEST_RMS**2 - self.noise, self.noise)
            rms = min(rms, np.sqrt(np.min(room / (gains + 1e-300))))
        most = self._config.safety.output_limit / 4 if is_heard else self._most_unheard
        before, self.rms = (
            self.rms,
            float(min(rms, _FASTEST_GROWTH * self.rms, max(most, self._least_rms), self._most_for_long)),
        )
        return 0.5 * before < self.rms < 1.5 * before
