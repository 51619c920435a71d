"""The run's time against the engine's clock, and the schedule that hangs on it."""

from ..arrays import Array
from ..config.schedule import NOISE_CHANGES, UPSETS, Step
from ..config.schema import Config
from ..native import lib
from ..rigs.engine import Command

COMMANDS = {
    "shift-reference": lib.ANCD_SHIFT_REFERENCE,
    "reset": lib.ANCD_RESET,
    "freeze": lib.ANCD_FREEZE,
    "mute": lib.ANCD_MUTE,
    "resume": lib.ANCD_RESUME,
    "noise-level": lib.ANCD_SCALE_NOISE,
    "fan-speed": lib.ANCD_FAN_SPEED,
}


class Timeline:
    """Time stands still before the baseline, and while there is no card."""

    def __init__(self, config: Config) -> None:
        self.samples = 0
        self.started = False
        self._origin: int | None = None  # the engine's clock at the run's sample 0
        self._noise_steps: dict[str, Step] = {}  # the last of each kind that was taken
        self._baseline_end = config.samples(config.baseline)  # a reload measures a new one, and moves nothing
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = config
        self._pending = [step for step in config.steps if config.samples(step.at) >= self.samples]

    @property
    def running(self) -> bool:
        return self._origin is not None

    @property
    def seconds(self) -> float:
        return self.samples / self._config.rate

    @property
    def in_baseline(self) -> bool:
        return self.samples < self._baseline_end

    @property
    def baseline_left(self) -> float:
        return max(self._baseline_end - self.samples, 0) / self._config.rate

    @property
    def remaining(self) -> int:
        duration = self._config.duration
        return 1 << 60 if duration is None else self._config.samples(duration) - self.samples

    def run_from(self, clock: int) -> None:
        self._origin, self.started = clock - self.samples, True

    def halt(self) -> None:
        self._origin = None

    def seconds_at(self, clock: int) -> float | None:
        if not self.started:
            return None
        return max(self.samples if self._origin is None else clock - self._origin, 0) / self._config.rate

    def _command(self, step: Step) -> Command:
        value = step.samples or step.speed or (step.level or 0) / self._config.noise.level
        return Command(COMMANDS[step.do], value, over=self._config.samples(step.over or 0))

    def noise_level_commands(self) -> list[Command]:
        """For an engine that is new: level and speed as the schedule left them, with any ramp's rest."""
        return [
            self._command(step.model_copy(update={"over": max(step.at + (step.over or 0) - self.seconds, 0)}))
            for step in self._noise_steps.values()
        ]

    def forget_noise_level(self) -> None:
        self._noise_steps = {}

    def to_come(self, *, engage: bool) -> tuple[list[Command], list[tuple[int, Step]]]:
        """For `Session.schedule`. With `engage`, control starts at the end of the baseline, or at once."""
        assert self._origin is not None
        steps = [(self._origin + self._config.samples(step.at), step) for step in self._pending]
        commands = [self._command(step)._replace(at=at) for at, step in steps if step.do not in UPSETS]
        start = self._origin + self._baseline_end if self.in_baseline else -1
        commands += [Command(lib.ANCD_ENGAGE, at=start)] * engage
        return commands, [(at, step) for at, step in steps if step.do in UPSETS]

    def admit(self, rows: Array) -> tuple[Array, list[Step]]:
        """The rows that belong to the run, and the steps that the engine took during them."""
        if self._origin is None:
            return rows[:0], []
        rows = rows[rows[:, 0] >= self._origin + self.samples][: max(self.remaining, 0)]
        self.samples += len(rows)
        if len(rows):
            # Rows that were lost while the supervisor stalled do not count as time.
            self._origin = int(rows[-1, 0]) + 1 - self.samples
        taken = [step for step in self._pending if self._config.samples(step.at) < self.samples]
        self._pending = self._pending[len(taken) :]
        self._noise_steps |= {step.do: step for step in taken if step.do in NOISE_CHANGES}
        return rows, taken
