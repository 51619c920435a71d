"""Watches for control that has suddenly stopped working, and mends a jump of the loop if that is why."""

from collections import deque
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..control.band import without_wind
from ..control.whitening import after_output_filter
from ..native import lib
from ..rigs.engine import Command
from ..rigs.session import Script, computing
from .advisers.jumps import Jump, Loop, advise_jump
from .recent import Recent
from .run import Run

_RISE, _FAILING = 8, 0.03  # trouble: the error's power over what it was, and over the noise's
_WORKING_DB = 8  # of attenuation, below which the weights say too little of the noise
# Seconds: for the echoes from before a jump to die away; of signals that are looked at; to go on looking.
_ECHOES, _SHORTEST, _LONGEST, _PATIENCE = 0.1, 0.15, 0.6, 3


class JumpWatch:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._loops: deque[tuple[Loop, float]] = deque(
            maxlen=12
        )  # of the last good seconds, each with the power that means trouble
        self._onset: int | None = None  # of the trouble, by the engine's clock
        self._next_look = 0

    @property
    def is_troubled(self) -> bool:
        return self._onset is not None

    def note_second(self, power: float) -> None:
        """`power` is the error's."""
        run, weights = self._run, self._run.session.weights
        if self.is_troubled or weights is None or run.controller is None or run.models.model is None:
            return
        if (run.readings.estimated_db or 0) < _WORKING_DB or len(weights) != run.state.taps:
            if self._loops:
                self._loops.popleft()
            return
        assert run.controller.reference_filter is not None
        control = after_output_filter(weights, run.controller)
        attenuation_db = run.readings.estimated_db or 0
        noise = power * 10 ** (attenuation_db / 10)
        loop = Loop(
            run.models.model,
            weights,
            control,
            run.controller.reference_filter,
            run.session.experiment.config.controller.structure,
            noise,
            attenuation_db,
        )
        self._loops.append((loop, max(_RISE * power, _FAILING * noise)))

    def step(self, rows: Array, recent: Recent) -> Script[bool]:
        """Whether it has mended one."""
        session, layout = self._run.session, self._run.session.experiment.layout
        samples = session.experiment.config.samples
        if self._loops and len(self._loops[-1][0].weights) != self._run.state.taps:
            self._loops.clear()
            self._onset = None
        if not self._loops or not len(rows) or layout.estimates:
            return False
        # After some jumps the weights only slowly go wrong, so the best are taken and not the latest.
        loop, alarm = max(self._loops, key=lambda each: each[0].attenuation_db)
        if self._onset is None:
            error = layout.signals(rows)["error"]
            # Wind is only taken out when the raw signal gives cause, which is seldom.
            if error.var(axis=0).sum() < alarm:
                return False
            loud = np.sum(without_wind(error, layout.rate) ** 2, axis=1)
            if loud.mean() < alarm:
                return False
            self._onset = int(rows[np.argmax(loud > alarm), 0])
        since = session.clock - self._onset - samples(_ECHOES)
        # A flipped cable can howl until a microphone clips, and shows again once the guard has ended that.
        is_deaf = any(fault != "clipping" for fault in session.faults.values())
        if since > samples(_PATIENCE) or self._run.state.muted or self._run.state.frozen or is_deaf:
            self._onset = None
            self._loops.clear()
            return False
        if since < samples(_SHORTEST) or (session.clock < self._next_look and not session.tripped):
            return False
        self._next_look, looked_at = session.clock + samples(0.2), min(since, samples(_LONGEST))
        needed = looked_at + len(loop.weights) + 2 * len(loop.model.secondary) + samples(0.2)
        if len(recent) < needed:
            return False
        signals = layout.signals(recent.last(needed))
        reference = signals["reference"]
        # The references had the model of the moment taken out, which may have drifted on a little since.
        loop = replace(loop, model=self._run.models.model or loop.model)
        jump = yield from computing(
            lambda: advise_jump(loop, reference, signals["control"], signals["error"], looked_at)
        )
        if jump is None:
            return False
        self.mend(jump)
        return True

    def mend(self, jump: Jump) -> None:
        run, session, layout = self._run, self._run.session, self._run.session.experiment.layout
        run.keep_model(
            jump.model,
            replace(
                run.readings.moved, delay_ms=run.readings.moved.delay_ms + 1000 * jump.delay / layout.rate
            ),
        )
        session.send(Command(lib.ANCD_DISENGAGE))
        run.install_chain(keep_weights=True, weights=jump.weights)
        session.send(Command(lib.ANCD_ENGAGE))
        session.tripped, self._onset = False, None
        self._loops.clear()
        audio = session.experiment.config.audio
        frames = {"delay_frames": round(jump.delay * audio.sample_rate / layout.rate)} if audio else {}
        flipped = [session.describe(name) for name in jump.flipped]
        run.log.warning(
            "jump_mended", t=run.now, delay_samples=round(jump.delay, 3), **frames, flipped=flipped
        )
