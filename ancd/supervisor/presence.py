"""Tests by a pilot signal that the microphones hear the loudspeakers, and holds control until they do."""

import numpy as np

from ..arrays import Array, fit_length
from ..dsp.spectra import is_hiss
from ..identification.drift import heard_paths
from ..identification.pilot import PilotAverage, peak_scores, pilot_scores
from ..native import lib
from ..records.health import Health
from ..rigs.engine import Command
from .run import Run

# Standard deviations: that a pilot must stand out by; that it should have, to hold control; to name a fault.
_HEARD, _MISSED, _ABSENT = 5.5, 11, 45
_RETURNED = 6.5  # in place of the first, since a night of waiting tries chance a hundred million times
# The pilot's power over a microphone's sound: to find out; just after a channel's return; to wait.
_SEARCHING, _GENTLE, _WAITING = 1, 0.2, 0.03
SHORTEST_SECONDS, _LONGEST_SECONDS = 0.15, 2
QUIETEST_RMS = 10 ** (lib.ANCD_FAINTEST_DB / 20)


class Presence:
    def __init__(self, run: Run) -> None:
        self._run, self._session = run, run.session
        self.since: int | None = None  # the engine's clock, while a pilot plays
        self._power = self._most = self._loudest = 0.0  # the pilot's; its limit; the sound that it goes by
        self._noise = 0.0  # at the error microphones, when all was last well
        self._path_energy = 0.0  # for an algorithm that has no model
        self._average, self._averaged_to = PilotAverage(), 0  # since the named channels last changed

    def note_working(self, health: Health, noise: float) -> None:
        self._noise = noise
        if self._run.owner.model is None:
            played = self._take(health.end - self._session.experiment.layout.rate // 4, "control")
            energy = noise / (played.var(axis=0).sum() + 1e-300)
            self._path_energy = min(self._path_energy or energy, energy)

    @property
    def can_tell(self) -> bool:
        """It takes some idea of how loud a pilot would be."""
        return self._run.owner.model is not None or self._path_energy > 0

    def _take(self, since: int, *kinds: str) -> Array:
        rows = self._run.recent.last(max(self._session.clock - since, 8))
        return self._session.experiment.layout.take(rows, *kinds)

    def _paths(self) -> Array:
        """To the reference microphones, and then the error microphones."""
        layout, model = self._session.experiment.layout, self._run.owner.model
        known = heard_paths(model) if model else np.full((1, 1, 1), np.sqrt(self._path_energy))
        absent = layout.reference_mics + layout.error_mics - known.shape[1]
        return np.pad(fit_length(known, min(len(known), layout.rate // 4)), [(0, 0), (absent, 0), (0, 0)])

    def play(self, health: Health, *, gently: bool = False) -> None:
        """Starts the pilot, or sets its level anew. It is for the microphones in doubt, or else for all."""
        session, layout = self._session, self._session.experiment.layout
        energies = np.sum(self._paths() ** 2, axis=(0, 2))
        errors = np.arange(len(energies)) >= layout.reference_mics
        asked = health.in_doubt & (energies > 0)
        asked = asked if asked.any() else errors
        latest = self._take(session.clock - layout.rate // 10, "raw_reference", "error").var(axis=0)
        levels = np.minimum(health.levels, latest)
        wanted = levels * (_WAITING if session.unheard else _GENTLE if gently else _SEARCHING)
        if session.held:  # under the noise, more than a hiss costs nothing
            wanted = np.maximum(wanted, np.minimum(4 * levels, _WAITING * self._noise / layout.error_mics))
        power = np.max(wanted[asked] / (energies[asked] + 1e-300))
        # Its own sound must never raise it, and an amplifier may have been turned up.
        error_energy = energies[errors].sum() + 1e-300
        faintest = _WAITING * self._loudest / 10 / error_energy
        if self.since is None or (self._most <= faintest and latest[errors].sum() > 4 * self._loudest):
            self._loudest = max(levels[errors].sum(), self._noise, self._run.readings.baseline_power or 0)
            most = np.inf
        elif latest[errors].sum() > 2.5 * self._loudest and levels[errors].sum() > 2 * self._loudest:
            most = max(min(self._power, self._most) / 3, faintest)
        else:
            most = 1.3 * self._most
        self._most = min(most, 0.6 * self._loudest / error_energy)
        self._power = power = min(power, self._most)
        session.send(Command(lib.ANCD_PILOT, max(np.sqrt(power), QUIETEST_RMS * (not layout.simulated))))
        self.since = self.since or session.clock

    def stop(self) -> None:
        self._session.send(Command(lib.ANCD_PILOT, 0))
        self.since = None

    def all_hear(self, health: Health) -> bool:
        """Once the pilot has played. If some do not, it holds control and names them."""
        session, layout = self._session, self._session.experiment.layout
        assert self.since is not None
        longest = session.experiment.config.samples(_LONGEST_SECONDS)
        start = max(self.since, session.clock - longest)
        pilot, heard = self._take(start, "dither"), self._take(start, "raw_reference", "error")
        if np.count_nonzero(pilot[:, 0]) < 0.7 * SHORTEST_SECONDS * layout.rate:  # as while the guard listens
            return False
        scores, expected = pilot_scores(pilot, heard, self._paths(), layout.rate)
        found = peak_scores(scores)
        if len(pilot) > 1.3 * (
            last := round(SHORTEST_SECONDS * layout.rate)
        ):  # a cable may have gone meanwhile
            latest, due = pilot_scores(pilot[-last:], heard[-last:], self._paths(), layout.rate)
            lately = peak_scores(latest)
            is_gone = (found > _HEARD) & (lately < _HEARD) & (due > _MISSED) & health.in_doubt[:, None]
            found, expected = np.where(is_gone, lately, found), np.where(is_gone, due, expected)
        errors, modelled = np.arange(len(found)) >= layout.reference_mics, np.any(expected > 0, axis=1)
        is_low = health.levels < 0.3 * self._loudest / layout.error_mics
        quiet = health.in_doubt | (errors & is_low & is_hiss(heard[-layout.rate // 4 :]))
        stands_out = found > (_RETURNED if session.unheard else _HEARD)
        hears, is_heard = stands_out.any(axis=1), stands_out.any(axis=0)
        if session.unheard and self._has_returned_faintly(scores, stands_out):
            return False
        # A reference that no loudspeaker reaches can only be told from a fan that has stopped by the others.
        is_alone = quiet & (health.noise > 0.1 * self._noise > 0) & ~quiet[errors].all()
        deaf = ~hears & np.where(modelled, quiet | (errors & is_heard.any()), is_alone)
        named = set(session.unheard.values())
        is_silent = (
            named == {"silent"} or np.linalg.norm(expected[~deaf]) > _MISSED or (deaf.all() and not named)
        )
        if len(deaf) > 1 and not is_heard.any() and is_silent:
            # One amplifier is likelier than every microphone, and hides what they hear.
            deaf &= np.isin(layout.microphones[: len(deaf)], list(session.unheard)) & ~quiet.all()
        # How clearly each channel that went unheard should have been heard.
        # A loudspeaker that is silent, or was for a while, says that much less about a microphone.
        share = (
            np.minimum(np.max(stands_out * found / (expected + 1e-300), axis=0), 1) if is_heard.any() else 1
        )
        due = deaf * np.where(modelled, (share * expected).max(axis=1), 2 * _ABSENT)
        missed = dict(zip(layout.microphones, due, strict=False))
        due = expected[~deaf].max(axis=0, initial=0) * ~is_heard
        missed |= {f"control_{i + 1}": each for i, each in enumerate(due) if each > _MISSED or not deaf.any()}
        for speaker in np.flatnonzero(~is_heard):  # only being heard shows that it has returned
            if (name := f"control_{speaker + 1}") in session.unheard:
                missed[name] = max(due[speaker], 1)
        is_over, clearest = len(pilot) >= longest, max(missed.values())
        # A microphone's return is a step in its sound, which can pass for the pilot of a silent loudspeaker.
        still = {
            name: fault for name, fault in session.unheard.items() if fault == "silent" or missed.get(name)
        }
        has_returned = "silent" in named and still != session.unheard
        if has_returned or (clearest and session.unheard and not any(map(missed.get, session.unheard))):
            self._name(still if has_returned else {})
            self.since = session.clock  # what went before their return is no evidence on the others
            return False
        if clearest > _MISSED:
            session.hold()
        least = min(_ABSENT, max(0.99 * clearest, _MISSED)) if is_over else _ABSENT
        least = least if len(pilot) > 3 * last else np.inf  # an amplifier that was turned down takes longer
        names = [name for name, each in missed.items() if each > (0 if name in session.unheard else least)]
        names = [name for name in names if name in session.unheard or name not in session.faults]
        if names or not clearest:
            self._name({name: "silent" if name.startswith("control") else "dead" for name in names})
        return not clearest or (is_over and not session.held)  # or it is too faint to tell

    def _has_returned_faintly(self, scores: Array, stands_out: Array) -> bool:
        """An amplifier may come back turned down. Until that is known, a louder pilot would be unsafe."""
        session, layout = self._session, self._session.experiment.layout
        if session.clock < self._averaged_to + session.experiment.config.samples(_LONGEST_SECONDS):
            return False
        found = self._average.add(scores)
        self._averaged_to = session.clock

        def channels(pairs: Array) -> set[str]:
            mics, speakers = np.nonzero(pairs)
            return {layout.microphones[i] for i in mics} | {f"control_{i + 1}" for i in speakers}

        back = (channels(found > _RETURNED) - channels(stands_out)) & session.unheard.keys()
        if back:
            self._name({name: fault for name, fault in session.unheard.items() if name not in back})
            self.since = session.clock
        return bool(back)

    def _name(self, faults: dict[str, str]) -> None:
        session, log, now = self._session, self._run.log, self._run.now
        for name in sorted(session.unheard.keys() ^ faults.keys()):
            channel = session.describe(name)
            if faults.get(name) == "dead":
                note = "it hears nothing; check its cable and power. Control waits"
                log.warning("microphone_dead", t=now, microphone=channel, note=note)
            elif name in faults:
                note = "no microphone hears it; check its amplifier and cable. Control waits"
                log.warning("loudspeaker_silent", t=now, loudspeaker=channel, note=note)
            elif session.unheard[name] == "dead":
                log.warning("microphone_recovered", t=now, microphone=channel)
            else:
                log.warning("loudspeaker_recovered", t=now, loudspeaker=channel)
        if faults.keys() - session.unheard.keys():
            self.since = session.clock  # what it heard before it went is no sign of its return
        if faults != session.unheard:
            self._average, self._averaged_to = PilotAverage(), session.clock
        session.unheard = faults
