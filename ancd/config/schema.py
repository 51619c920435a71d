"""A whole config, and the rules that tie its sections together."""

import itertools
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    SerializeAsAny,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..acoustics.cross_section import CrossSection
from ..acoustics.duct import Duct
from ..control.algorithms import ALL_KINDS, CONFIG_ALGORITHMS, Auto, ControllerSettings, Own
from ..control.band import SOUND_EDGE, Band
from ..limits import MAX_RATE, MIN_RATE
from ..plugins.source import is_own
from ..validation import NUMBER, WHOLE, Settings, refusal, suggestion
from .replayed import is_recorded, replayed_cut_on, with_defaults_of_recordings
from .schedule import NOISE_CHANGES, UPSETS, Step
from .sections import (
    Audio,
    Identification,
    ModelFiles,
    Noise,
    Record,
    Safety,
    Seconds,
    Simulation,
    Text,
    VirtualSensing,
    beside_config,
    by_shape,
)

FORMAT_VERSION = 1
CONTROLLER_KEYS = {key for kind in ALL_KINDS for key in kind.model_fields}
_SECTIONS = ("audio", "simulation", "noise", "controller", "identification", "safety", "record")


def _model_name(name: str, info: ValidationInfo) -> str:
    return name if name in ("identify", "exact") else beside_config(name, info)


_Model = Annotated[
    Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_model_name), Tag("<text>")]
    | Annotated[ModelFiles, Tag("<section>")],
    Discriminator(by_shape),
]


class Config(Settings):
    version: Annotated[Literal[1], WHOLE] = 1
    """The config's format."""
    name: Text = "run"
    """Names the run's folder and socket. Absent, the config file's name."""
    rate: Annotated[int, Field(ge=MIN_RATE, le=MAX_RATE), WHOLE] = 2000
    """The controller's rate in Hz."""
    duration: Annotated[float, Field(ge=0.01, le=1e9), NUMBER] | None = None
    """Seconds, with the baseline but not identification. Absent, 20, a recording's length, or endless."""
    baseline: Seconds = 1.0
    """Seconds of noise measured before control starts."""
    supervise: bool = True
    """False runs a simulation's algorithm as its paper describes it, and lets it diverge."""
    audio: Audio | None = None
    """A sound card."""
    simulation: Simulation | None = None
    """A simulated rig, in place of a card."""
    noise: Noise = Noise()
    """The generated noise."""
    model: _Model = "identify"
    """`identify`, `exact` (the default in simulation), a file from `ancd identify`, or paths."""
    identification: Identification = Identification()
    """How paths are measured."""
    controller: SerializeAsAny[ControllerSettings] = Auto()
    """The algorithm and its settings."""
    virtual_sensing: VirtualSensing | None = None
    """Absent, control minimises the error microphones."""
    safety: Safety = Safety()
    """The limiter and the guard."""
    record: Record = Record()
    """What the run's folder keeps."""
    schedule: Annotated[list[Step], Field(max_length=1000)] = []
    """Things that happen at set times, exact to the sample."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        if isinstance(version := data.get("version"), int) and version > FORMAT_VERSION:
            raise refusal("version", f"{version} is newer than this ancd reads; upgrade ancd")
        # A heading with nothing under it asks for the defaults.
        data = {key: {} if value is None and key in _SECTIONS else value for key, value in data.items()}
        if data.get("supervise", True) is not True:  # a section that is left out would not be validated
            data = {"controller": {}, "identification": {}, "safety": {}} | data
        if data.get("schedule", []) is None:
            data["schedule"] = []
        data = with_defaults_of_recordings(data, info)
        if "simulation" in data:
            data = {"model": "exact"} | data
            if data.get("duration") is None and not is_recorded(data["simulation"]):
                data["duration"] = 20
        channels = data["audio"].get("channels") if isinstance(data.get("audio"), dict) else None
        unreferenced = (
            isinstance(channels, dict) and not channels.get("reference") and not channels.get("noise")
        )
        if unreferenced and isinstance(controller := data.get("controller", {}), dict):
            data["controller"] = {"structure": "feedback"} | controller
        if data.get("model") == "exact" and isinstance(given := data.get("identification", {}), dict):
            data["identification"] = {"follow": False} | given
        return data

    @field_validator("controller", "identification", "safety")
    @classmethod
    def _leave_alone(cls, section: Any, info: ValidationInfo) -> Any:
        """`supervise: false` overrules these keys, so that it can be set on any config."""
        if info.data.get("supervise", True):
            return section
        if isinstance(section, Safety):
            return section.model_copy(update={"on_divergence": "ignore"})
        if isinstance(section, Identification):
            return section.model_copy(update={"follow": False})
        return section if section.start_from else section.model_copy(update={"taps": section.length})

    @field_validator("controller", mode="before")
    @classmethod
    def _pick_algorithm(cls, data: Any, info: ValidationInfo) -> Any:
        """Other algorithms' keys are passed over, so that changing one line changes the algorithm."""
        if not isinstance(data, dict):
            return data
        name = data.get("algorithm", "auto")
        if is_own(name):
            foreign = CONTROLLER_KEYS - Own.model_fields.keys()
            own = {key: value for key, value in data.items() if key not in foreign}
            return Own.of(own, (info.context or {}).get("folder", Path()))
        if not isinstance(name, str) or name not in CONFIG_ALGORITHMS:
            raise refusal(
                "algorithm", f"{name!r:.60} is unknown; {suggestion(name, [*CONFIG_ALGORITHMS, 'FILE.py'])}"
            )
        foreign = CONTROLLER_KEYS - CONFIG_ALGORITHMS[name].model_fields.keys()
        return CONFIG_ALGORITHMS[name].model_validate(
            {key: value for key, value in data.items() if key not in foreign}
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.audio is None) == (self.simulation is None):
            raise refusal("", "needs exactly one of `audio` and `simulation`; `ancd init` prints an example")
        if self.duration is not None and self.duration <= self.baseline:
            raise refusal(
                "duration", f"must be longer than the baseline of {self.baseline:g} s, which it includes"
            )
        self._check_frequencies()
        if self.simulation and self.simulation.duct:
            self.simulation.duct.check_size(self.rate)
        self._check_cut_on()
        self._check_schedule()
        if self.audio:
            self._check_card(self.audio)
        return self

    def _check_frequencies(self) -> None:
        noise = self.noise
        edges = noise.edges(self.rate) if noise.kind in ("band", "sweep", "fan") else []
        edges = noise.band or [] if noise.kind == "alpha-stable" else edges
        tones = noise.frequencies if noise.kind in ("tones", "fan") else []
        nyquist, band = self.rate / 2, self.controller.band
        stray = (
            [self.simulation.stray_tone.frequency] if self.simulation and self.simulation.stray_tone else []
        )
        for key, hertz in (
            ("noise.band", edges),
            ("noise.frequencies", tones),
            ("simulation.stray_tone.frequency", stray),
        ):
            if max(hertz, default=0) >= nyquist:
                raise refusal(
                    key, f"{max(hertz):g} Hz is not below Nyquist, {nyquist:g} Hz; lower it, or raise `rate`"
                )
        if isinstance(band, list) and band[1] - band[0] < 1:
            raise refusal(
                "controller.band", f"{band[0]:g} to {band[1]:g} Hz is empty; write [low, high], or `auto`"
            )
        if isinstance(band, list) and band[1] > nyquist:
            raise refusal(
                "controller.band",
                f"{band[1]:g} Hz is past Nyquist, {nyquist:g} Hz; lower it, or raise `rate`",
            )

    def _check_cut_on(self) -> None:
        if self.controller.band == "auto" and (cut_on := self.cut_on_hz or math.inf) < 1.25 * SOUND_EDGE:
            raise refusal(
                "audio.duct" if self.audio else "simulation.duct",
                f"its modes outnumber the channels from {cut_on:.0f} Hz, which leaves no band; check "
                "that its size is in metres, or add loudspeakers and error microphones",
            )

    def _check_schedule(self) -> None:
        for index, step in enumerate(self.schedule):
            if step.do == "temperature" and not (self.simulation and self.simulation.duct):
                raise refusal(
                    f"schedule[{index}].do", "`temperature` needs `simulation.duct`; remove this step"
                )
            if step.do == "unplug" and not self.supervise:
                raise refusal(
                    f"schedule[{index}].do", "only supervision notices a cable; remove `supervise: false`"
                )
            if step.do in UPSETS and not self.simulation:
                raise refusal(f"schedule[{index}].do", f"`{step.do}` is for simulations; remove this step")
            if step.do in NOISE_CHANGES and self.audio and not self.audio.channels.noise:
                raise refusal(
                    f"schedule[{index}].do", f"`{step.do}` needs `audio.channels.noise`; remove this step"
                )
            if step.level and self.audio and step.level > self.safety.output_limit:
                raise refusal(f"schedule[{index}].level", "is over safety.output_limit; lower it")
            duct = self.simulation.duct if self.simulation else None
            if step.do == "paths" and duct and (duct.has_section or duct.monitor_mics):
                raise refusal(
                    f"schedule[{index}].do",
                    "`paths` says nothing of a duct's outlet or monitors; remove its cross-section and "
                    "`monitor_mics`, or this step",
                )
            if step.speed is not None:
                self._check_fan_speed(f"schedule[{index}]", step.speed)
        for action, lowest in (("shift-reference", 0 if self.reference_mics else -256), ("delay", 0)):
            for total in itertools.accumulate(step.samples or 0 for step in self.steps if step.do == action):
                if not lowest <= total <= 256:
                    what = "delays" if action == "delay" else "shifts"
                    raise refusal(
                        "schedule", f"the {what} add up to {total} samples; keep them from {lowest} to 256"
                    )

    def _check_fan_speed(self, key: str, speed: float) -> None:
        noise, simulation = self.noise, self.simulation
        if noise.kind not in ("fan", "tones") or (simulation and (simulation.replay or simulation.recording)):
            raise refusal(f"{key}.do", "`fan-speed` needs `noise.kind: fan` or `tones`; use `noise-level`")
        if (highest := speed * max(noise.frequencies or [noise.blade(self.rate)])) >= self.rate / 2:
            raise refusal(
                f"{key}.speed", f"takes a tone to {highest:g} Hz, past Nyquist; lower it, or raise `rate`"
            )
        if self.audio and noise.level * speed**2.5 > self.safety.output_limit:
            raise refusal(f"{key}.speed", "takes noise.level over safety.output_limit; lower either")

    def _check_card(self, audio: Audio) -> None:
        limit = self.safety.output_limit
        if not self.supervise:
            raise refusal("supervise", "`false` is for simulations, as it takes the guard away; remove it")
        if audio.sample_rate < 3 * self.rate:
            raise refusal(
                "rate", f"must be at most a third of audio.sample_rate, {audio.sample_rate // 3} Hz"
            )
        if not (audio.channels.reference or audio.channels.noise or self.controller.structure == "feedback"):
            raise refusal(
                "controller.structure",
                f"{self.controller.structure} control needs a reference; add audio.channels.reference or "
                "audio.channels.noise, or write `feedback`",
            )
        if self.model == "exact":
            raise refusal("model", "`exact` is for simulations; use `identify` or a file")
        if self.safety.on_divergence == "ignore":
            raise refusal("safety.on_divergence", "`ignore` is for simulations; use recover, mute or stop")
        if limit > 1:
            raise refusal("safety.output_limit", "must be at most 1 on a card, which is full scale")
        if self.baseline < 0.25:
            raise refusal("baseline", "must be at least 0.25 s on a card: attenuation is measured against it")
        if audio.channels.noise and self.noise.level > limit:
            raise refusal("noise.level", f"is over safety.output_limit; lower it to about {limit / 4:g}")

    @property
    def steps(self) -> list[Step]:
        return sorted(self.schedule, key=lambda step: step.at)

    @property
    def reference_mics(self) -> bool:
        if self.simulation:
            duct, paths = self.simulation.duct, self.simulation.paths
            recorded = self.simulation.replay or self.simulation.recording
            return bool((duct and duct.reference_mics) or (paths and paths.reference) or recorded)
        return bool(self.audio and self.audio.channels.reference)

    @property
    def duct(self) -> CrossSection | None:
        """On a card or in simulation, if its cross-section is known."""
        duct = self.audio.duct if self.audio else self.simulation.duct if self.simulation else None
        return duct if duct and duct.has_section else None

    @property
    def cut_on_hz(self) -> float | None:
        """Above it, the duct's modes outnumber the loudspeakers or the error microphones."""
        if isinstance(duct := self.duct, Duct):
            coldest = min([duct.celsius, *(step.celsius for step in self.steps if step.celsius is not None)])
            return float(duct.cut_ons(coldest, duct.flow)[min(len(duct.speakers), len(duct.error_mics))])
        if duct and self.audio:
            channels = self.audio.channels
            return float(duct.cut_ons()[min(len(channels.control), len(channels.error))])
        return replayed_cut_on(self.simulation.replay) if self.simulation and self.simulation.replay else None

    @property
    def band(self) -> Band:
        return Band.of(self.controller.band, self.rate, self.cut_on_hz)

    def full_scale_db_spl(self, microphone: str) -> float | None:
        """By a name such as error_1. None if it is not calibrated."""
        if self.audio:
            roles, scales = self.audio.channels.roles, self.audio.full_scale_db_spl
            return next((scales.get(channel) for channel in roles if roles[channel] == microphone), None)
        return self.simulation.full_scale_db_spl if self.simulation else None

    @property
    def noise_is_ours(self) -> bool:
        """Whether we can turn it off."""
        return not self.simulation.fan if self.simulation else bool(self.audio and self.audio.channels.noise)

    @property
    def deadline_us(self) -> float | None:
        """The time between callbacks, if it is known; in simulation, between samples."""
        return 1e6 * self.audio.block / self.audio.sample_rate or None if self.audio else 1e6 / self.rate

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate)
