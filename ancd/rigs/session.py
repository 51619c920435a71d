"""An open rig as a stream of signals and events, and the scripts that wait on it.

A script is a generator. It yields how many samples it wants, and is sent the rows that came. So whoever
runs it sees every row first, can do other work between two polls, and ends it by dropping it.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Array
from ..config.schedule import Step
from ..config.sections import Audio
from ..errors import RigError, blaming
from ..experiment.experiment import Experiment
from ..native import lib
from ..records.layout import Signals, flagged
from ..records.log import Log
from .card.devices import CardAbsent, Device
from .card.periods import Periods
from .card.proxy import Card
from .card.wiring import CardLost
from .engine import GUARD_RULES, MIC_FAULTS, Command, Counters, Event, Report, Rig
from .simulator import Simulator

T = TypeVar("T")
# Yielding None leaves the rig alone: a card's rows wait in their queue, and a simulation stands still.
Script = Generator[int | None, Array, T]
NO_ROWS = np.zeros((0, 0))


def in_thread(work: Callable[[], T]) -> Future[T]:
    """Long work with no state to spoil. It has a thread of its own, which a stop may abandon."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result


def computing(work: Callable[[], T]) -> Script[T]:
    result = in_thread(work)
    while not wait([result], 0.1).done:
        yield None
    return result.result()


class Session:
    """Outlives any one opening of the rig, and adds up the counters across them.

    `idle` is called while a card is slow to answer, and may raise to give up.
    """

    def __init__(self, experiment: Experiment, log: Log, idle: Callable[[], None] = lambda: None) -> None:
        self.experiment, self.log, self._idle = experiment, log, idle
        self.rig: Rig | None = None
        self.devices: list[Device] = []
        self.advice: list[str] = []  # on the choice of card
        self.dropouts = 0  # xruns that lost samples, as ALSA's do and JACK's need not
        self._periods: Periods | None = None
        self.clock = 0  # of the next row
        self.weights: Array | None = None
        self.faults: dict[str, str] = {}  # that the engine has seen in a microphone's samples
        self.monitor_faults: dict[str, str] = {}  # the same; they are reported, and nothing waits for them
        self.unheard: dict[str, str] = {}  # that a pilot signal has shown
        self.tripped = self.muted = False
        self.held = self.held_by_us = False  # until the microphones are found to hear the loudspeakers
        self.held_for_swell = False  # the guard's hold was the noise's doing, if the model is right
        self.probes_cut = self.brief_mutes = 0
        self.broken_rule: str | None = None  # for which the guard last muted
        # Once a run knows them: the noise's power at the error microphones, and that of a probe of unit rms.
        self.usual_noise: float | None = None
        self.usual_gain: float | None = None
        self.guard_trips = self._releases = 0
        self._earlier = self._current = Counters()
        self._dead_since: int | None = None

    @property
    def counters(self) -> Counters:
        return self._earlier + self._current

    def count_restarts(self, count: int) -> None:
        """Of a solver beside the engine."""
        self._earlier += Counters(restarts=count)

    def open(self) -> None:
        experiment, config = self.experiment, self.experiment.config
        if config.audio:
            self._open_card(config.audio)
        else:
            self.rig = Simulator(experiment)
        self.clock, self.faults, self.monitor_faults, self._dead_since = 0, {}, {}, None
        self.disengage()
        self.send(Command(lib.ANCD_INSTALL_NOISE, design=experiment.noise))
        self.apply_safety()
        if not config.noise_is_ours:
            self.send(Command(lib.ANCD_PLAY_NOISE))

    def _open_card(self, audio: Audio) -> None:
        self._periods = self._periods or Periods(audio)
        self.rig = card = self._periods.open(
            lambda count: Card(self.experiment, self.devices, count, self._idle)
        )
        opening = card.opening
        if not self.devices:
            if card.refusals:
                note = "dropouts are likelier without it; see docs/service.md"
                self.log.warning("real_time_refused", refused=card.refusals, note=note)
            for note in opening.advice:
                self.log.warning("rig_warning", note=note)
        self.devices, self.advice, self._current = opening.devices, opening.advice, card.poll(0).counters
        self.log.info("card_opened", **card.facts)

    def forget_card(self) -> None:
        """The next one may be any that the config names."""
        self.devices, self._periods = [], None

    def open_first(self, *, wait: bool = False) -> None:
        """A card that is absent or will not run is an error; with `wait`, it leaves the session closed."""
        try:
            with blaming(self.experiment.source.file):
                self.open()
        except (CardAbsent, CardLost) as error:
            self.close()
            if wait:
                return
            if isinstance(error, CardAbsent):
                raise
            cure = "" if ";" in str(error) else "; check the card and its sound server"
            raise RigError(f"{error}{cure}") from None

    def apply_safety(self) -> None:
        safety = self.experiment.config.safety
        self.send(
            Command(lib.ANCD_SET_LIMIT, safety.output_limit),
            Command(lib.ANCD_SET_RMS_LIMIT, safety.output_rms or 0),
            Command(lib.ANCD_SET_GUARD, safety.on_divergence != "ignore"),
        )

    def close(self) -> None:
        rig, self.rig = self.rig, None
        self._earlier, self._current = self.counters, Counters()
        if rig:
            rig.close()

    def send(self, *commands: Command) -> None:
        assert self.rig
        self.rig.send(commands)

    def engage(self) -> None:
        self.send(Command(lib.ANCD_ENGAGE))

    def disengage(self) -> None:
        """Ends control, and releases the guard."""
        self._releases += 1
        self.send(Command(lib.ANCD_DISENGAGE, self._releases))
        self.tripped = self.held = self.held_by_us = False
        self.unheard = {}

    def hold(self) -> None:
        if not self.held:
            self.send(Command(lib.ANCD_HOLD, 1))
            self.held = self.held_by_us = True
            self.broken_rule = None

    def release(self, *, blame_controller: bool) -> None:
        self.send(Command(lib.ANCD_HOLD, -blame_controller))
        self.held = self.held_by_us = False

    @property
    def faults_that_blind(self) -> dict[str, str]:
        """Of the channels that control needs, and that leave it nothing to go by."""
        faults = dict(self.faults) | self.unheard
        return {
            name: fault for name, fault in faults.items() if fault != "clipping" and "virtual" not in name
        }

    def schedule(self, commands: list[Command], upsets: list[tuple[int, Step]]) -> None:
        """All that is still to come, in place of what the rig holds. Both go by the engine's clock."""
        self.send(Command(lib.ANCD_NEW_SCHEDULE), *sorted(commands, key=lambda command: command.at))
        if isinstance(self.rig, Simulator):
            self.rig.upsets.pending = upsets

    def set_noise(self, on: bool) -> None:
        config = self.experiment.config
        if config.noise_is_ours:
            self.send(
                Command(lib.ANCD_PLAY_NOISE, 0.1 if config.audio else 0)
                if on
                else Command(lib.ANCD_STOP_NOISE)
            )

    def pump(self, samples: int) -> Report:
        """What has happened since the last call: on a simulator, in at most `samples`."""
        assert self.rig
        self._check_not_deaf()
        report = self.rig.poll(samples)
        xruns = report.counters.xruns - self._current.xruns
        rows, self._current = report.rows, report.counters
        if xruns and self._periods and self.devices[0].is_alsa:
            self.dropouts += xruns
            self._periods.note_xruns(self.clock / self.experiment.config.rate)
        if report.weights is not None:
            self.weights = report.weights
        report = replace(report, events=list(self._still_true(report.events)))
        for event in report.events:
            self._note(event)
        if len(rows):
            end = int(rows[-1, 0]) + 1
            # While a long fit keeps control waiting, nobody wants the rows.
            if self.clock and end - self.clock > len(rows) and flagged(rows[:1], lib.ANCD_ENGAGED).all():
                self.log.warning(
                    "signals_lost",
                    samples=end - self.clock - len(rows),
                    note="the supervisor stalled; control went on",
                )
            self.clock = end
        return report

    def perform(self, script: Script[T]) -> T:
        """Runs a script to its end, where nobody else wants the rows."""
        try:
            wanted = next(script)
            while True:
                wanted = script.send(NO_ROWS if wanted is None else self.pump(wanted).rows)
        except StopIteration as end:
            return end.value

    def wait(self, seconds: float) -> Script[None]:
        if self.experiment.config.audio:
            yield 0  # a card has run on while we were busy
        end = self.clock + self.experiment.config.samples(seconds)
        while self.clock < end:
            yield end - self.clock

    def capture(
        self, seconds: float, progress: Callable[[float], None] = lambda done: None
    ) -> Script[tuple[Signals, Array]]:
        """At least so long, from where the last wait ended; and how many samples each microphone clipped."""
        config, layout = self.experiment.config, self.experiment.layout
        pieces, missing = [], config.samples(seconds)
        while missing > 0:
            pieces.append((yield missing))
            missing -= len(pieces[-1])
            progress(min(seconds - missing / config.rate, seconds))
        rows = np.concatenate(pieces)
        bits = lib.ANCD_CLIPPED << np.arange(len(layout.microphones))
        clipped = np.count_nonzero(rows[:, 1:2].astype(int) & bits, axis=0)
        return layout.signals(rows), clipped

    def describe(self, microphone: str) -> str:
        """Its name, with its place on the card."""
        audio = self.experiment.config.audio
        kind, _, number = microphone.rpartition("_")
        socket = "output" if kind == "control" else "input"
        return (
            f"{microphone} ({socket} {getattr(audio.channels, kind)[int(number) - 1]})"
            if audio
            else microphone
        )

    def _still_true(self, events: list[Event]) -> Iterator[Event]:
        """A card runs on while we compute, so its guard may stop control just before we release it."""
        for event in events:
            if event.kind not in (lib.ANCD_DIVERGED, lib.ANCD_GUARD_HOLDS) or event.channel == self._releases:
                yield event
            elif event.kind == lib.ANCD_DIVERGED:
                yield event._replace(kind=lib.ANCD_GUARD_RETRY)

    def _note(self, event: Event) -> None:
        if event.kind == lib.ANCD_DIVERGED:
            self.tripped, self.held = True, False
            self.guard_trips += 1
        elif event.kind == lib.ANCD_GUARD_MUTES:
            self.broken_rule = GUARD_RULES[int(event.value)]
        elif event.kind == lib.ANCD_GUARD_HOLDS:
            self.held, self.held_for_swell = True, bool(event.value)
        elif event.kind in (lib.ANCD_TRANSIENT_PASSED, lib.ANCD_NOISE_LOUDER):
            self.brief_mutes += 1
        elif event.kind == lib.ANCD_PROBE_CUT:
            self.probes_cut += 1
        elif event.kind == lib.ANCD_MIC_RECOVERED or event.kind in MIC_FAULTS:
            layout = self.experiment.layout
            name = layout.inputs[event.channel]
            faults = self.faults if name in layout.microphones else self.monitor_faults
            if event.kind in MIC_FAULTS:
                faults[name] = MIC_FAULTS[event.kind]
            else:
                faults.pop(name, None)

    def _check_not_deaf(self) -> None:
        """A sound server keeps the stream running when the device behind it goes, and feeds it zeros."""
        if not all(self.faults.get(name) == "dead" for name in self.experiment.layout.microphones):
            self._dead_since = None
        elif self._dead_since is None:
            self._dead_since = self.clock
        elif self.clock - self._dead_since > self.experiment.config.samples(0.7):
            raise CardLost("every microphone reads exact zeros, as when a device has gone")
