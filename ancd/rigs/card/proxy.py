"""The supervisor's end of the audio process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from multiprocessing import Pipe
from typing import Any

from ...errors import InputError, RigError
from ...experiment.experiment import Experiment
from ..engine import Command, Report
from .advice import two_clocks
from .devices import CardAbsent, Device, Opening, Wish
from .wiring import CardLost, CardStalled, Wiring

_POLL_SECONDS = 0.1
_TRIAL_POLLS = 6
_STALL_POLLS = 14  # counted and not timed, so that a stalled supervisor is no stalled card


class AudioProcess:
    """`idle` is called while an answer is awaited, and may raise to give up."""

    def __init__(self, idle: Callable[[], None] = lambda: None) -> None:
        self._idle = idle
        self._connection, far_end = Pipe()
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ancd.rigs.card.host", str(far_end.fileno())],
                pass_fds=[far_end.fileno()],
                start_new_session=True,  # Ctrl-C is for the supervisor
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # ALSA and JACK chatter there, and would spoil the JSON log
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
            )

    def call(self, name: str, *arguments: Any, seconds: float = 5) -> Any:
        try:
            self._connection.send((name, arguments))
            for _ in range(round(seconds / _POLL_SECONDS)):
                if self._connection.poll(_POLL_SECONDS):
                    answer = self._connection.recv()
                    break
                self._idle()
            else:
                raise CardLost("PortAudio does not answer")
        except (EOFError, OSError):
            raise CardLost("the audio process has ended") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._connection.close()
        try:
            self._process.wait(1.3)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def list_devices() -> list[Device]:
    return _ask("devices")


def why_no_devices() -> list[str]:
    """As far as ALSA tells."""
    return _ask("why_no_devices")


def _ask(question: str) -> list[Any]:
    process = AudioProcess()
    try:
        return list(process.call(question, seconds=12))
    except CardLost as error:
        raise RigError(f"{error}; check the sound server") from None
    finally:
        process.close()


def wiring_of(experiment: Experiment) -> Wiring:
    audio = experiment.config.audio
    assert audio
    channels = audio.channels
    inputs = tuple(channels.roles)
    seed = experiment.seed("probe")
    return Wiring(
        experiment.layout,
        audio.sample_rate,
        audio.block,
        inputs,
        tuple(channels.control),
        channels.noise,
        experiment.noise_lead,
        seed,
    )


def wishes_of(experiment: Experiment, earlier: Iterable[Device] = ()) -> list[Wish]:
    """With `earlier`, nothing but those same devices will do."""
    audio = experiment.config.audio
    assert audio
    names, wiring, channels = audio.names, wiring_of(experiment), audio.channels
    highest = channels.roles[wiring.input_count].partition("_")[0]
    identities: list[Any] = [device.identity for device in earlier] or [None, None]
    output_key = "noise" if wiring.output_count == channels.noise else "control"
    return [
        Wish("input", names[0], wiring.input_count, f"audio.channels.{highest}", identities[0]),
        Wish("output", names[1], wiring.output_count, f"audio.channels.{output_key}", identities[1]),
    ]


def card_remarks(experiment: Experiment) -> list[str]:
    """What a run would warn of in the choice of card. It starts no stream."""
    source, sink = wishes = wishes_of(experiment)
    try:
        with closing(AudioProcess()) as process:
            return [f"warning: {each}" for each in process.call("advise", wishes, seconds=12)]
    except (InputError, RigError, CardLost) as error:
        # The config may be meant for another PC, so only the names can be judged.
        is_wrong = isinstance(error, InputError) and not isinstance(error, CardAbsent)
        verdict = (
            "warning: a run on this PC would be refused"
            if is_wrong
            else "note: the card could not be checked"
        )
        remarks = [f"{verdict}: {error}"]
        if source.name and sink.name and source.name != sink.name:
            remarks.append(f"warning: {two_clocks(source.name, sink.name)}")
        return remarks


class Card:
    """Opens silent. Raises InputError if the device is missing, and CardLost if it does not run."""

    def __init__(
        self, experiment: Experiment, earlier: Iterable[Device], periods: int, idle: Callable[[], None]
    ) -> None:
        self._process, self._idle, self.periods = AudioProcess(idle), idle, periods
        self._rate, self._empty_polls = experiment.config.rate, 0
        self.refusals: dict[str, str] = {}
        try:
            wiring = replace(wiring_of(experiment), periods=periods)
            self.opening: Opening = self._process.call(
                "open", wiring, wishes_of(experiment, earlier), seconds=12
            )
        except BaseException:
            self.close()
            raise

    @property
    def is_alsa(self) -> bool:
        return self.opening.devices[0].is_alsa

    @property
    def facts(self) -> dict[str, Any]:
        """For the log."""
        (source, sink), buffer = self.opening.devices, self.opening.buffer
        facts: dict[str, Any] = {"input": source.name, "output": sink.name}
        if buffer:
            periods = buffer.frames // buffer.period
            return facts | {
                "periods": periods,
                "period_frames": buffer.period,
                "buffer_frames": buffer.frames,
            }
        return facts

    def start(self) -> bool:
        """Waits for its callback. Returns whether it then runs cleanly, as far as a moment shows."""
        while not len(self.poll(1).rows):
            self._idle()
        self.refusals = self._process.call("claim_real_time")
        if not self.is_alsa:
            return True
        first, began = self.poll(1), time.monotonic()
        reports = [self.poll(1) for _ in range(_TRIAL_POLLS)]
        if reports[-1].counters.xruns > first.counters.xruns:
            return False
        # A buffer that is shorter than the driver's steps can lose most of its samples and raise no flag.
        if sum(len(report.rows) for report in reports) < 0.85 * self._rate * (time.monotonic() - began):
            raise CardStalled("the card runs slow")
        return True

    def send(self, commands: Iterable[Command]) -> None:
        self._process.call("send", list(commands), seconds=12)  # it may have to load a compiler first

    def poll(self, samples: int) -> Report:
        time.sleep(_POLL_SECONDS)
        report: Report = self._process.call("report", seconds=1.5)
        self._empty_polls = 0 if len(report.rows) else self._empty_polls + 1
        if self._empty_polls >= _STALL_POLLS:
            raise CardStalled("the card has stalled or gone: its callback no longer runs")
        return report

    def close(self) -> None:
        self._process.close()
