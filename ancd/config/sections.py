"""The sections of a config. The text under each key is what editors show through the JSON Schema."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from ..acoustics.cross_section import CrossSection
from ..acoustics.duct import Duct
from ..control.virtual_sensing import Method
from ..limits import MAX_MICS
from ..validation import NUMBER, ONE_OR_MORE, WHOLE, WORD, Settings, besides, or_words, refusal


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def beside_config(name: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder", Path())
    if "\0" in name:
        raise ValueError("must be a file's name")
    file = folder / (Path.home() / name[2:] if name.startswith("~/") else name)
    # A config from Windows separates folders the other way.
    other = folder / name.replace("\\", "/")
    return str((other if "\\" in name and not file.exists() else file).absolute())


def _as_file_section(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


def by_shape(value: Any) -> str:
    return "<section>" if isinstance(value, dict | Settings) else "<text>"


Text = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_as_text)]
FileName = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(beside_config)]
Hertz = Annotated[float, Field(gt=0, le=1e7), NUMBER]
Seconds = Annotated[float, Field(ge=0, le=1e9), NUMBER]
_Channel = Annotated[int, Field(ge=1, le=256), WHOLE]
_Channels = Annotated[list[_Channel], Field(max_length=8), ONE_OR_MORE]
_Level = Annotated[float, Field(ge=0, le=250), NUMBER]
_Picks = Annotated[list[Annotated[int, Field(ge=1), WHOLE]], Field(min_length=1, max_length=8), ONE_OR_MORE]


class DataFile(Settings):
    file: FileName
    """Relative to the config."""
    variable: Text | None = None
    """Which array, where the file holds several."""
    file_rate: Hertz | None = None
    """The file's own rate. Absent, the one that it states, or else `rate`."""
    mics: _Picks | None = None
    """Which of the file's microphones, from 1. Absent, all; of a recording, the first."""


class PathFile(DataFile):
    numerator: Text | None = None
    """The array that holds a transfer function's numerator."""
    denominator: Text | None = None
    """The array that holds its denominator."""
    axes: list[Literal["tap", "mic", "speaker"]] | None = None
    """The order of the array's axes."""
    speakers: _Picks | None = None
    """Which of the file's loudspeakers, from 1."""


def _or_list(one: Any, item: Any) -> Any:
    several = Annotated[list[item], Field(min_length=1, max_length=8), Tag("<list>")]
    return Annotated[
        Annotated[one, Tag("<file>")] | several,
        Discriminator(lambda value: "<list>" if isinstance(value, list) else "<file>"),
    ]


_OnePath = Annotated[PathFile, BeforeValidator(_as_file_section)]
_OneRecording = Annotated[DataFile, BeforeValidator(_as_file_section)]
# A list has a file for each microphone, or a row with a file for each loudspeaker.
PathFiles = PathFile | list[PathFile | list[PathFile]]
Recordings = DataFile | list[DataFile]
if TYPE_CHECKING:
    PathSpec = PathFiles
    RecordingSpec = Recordings
else:
    PathSpec = _or_list(_OnePath, _or_list(_OnePath, _OnePath))
    RecordingSpec = _or_list(_OneRecording, _OneRecording)


class DevicePair(Settings):
    input: Text
    """Part of the recording device's name."""
    output: Text
    """Part of the playing device's name."""


class Channels(Settings):
    error: _Channels = [1]
    """Inputs: the microphones that control listens to."""
    reference: _Channels = []
    """Inputs. With none, the generated noise is the reference; with neither, control is by feedback."""
    virtual: _Channels = []
    """Inputs: temporary microphones where quiet is wanted. Never used for control."""
    monitor: _Channels = []
    """Inputs: microphones downstream or in the room, which are scored, and never controlled or guarded."""
    control: _Channels = [2]
    """Outputs: the control loudspeakers."""
    noise: _Channel | None = None
    """Output: the noise loudspeaker. Absent, the noise is someone else's, such as a fan."""

    @property
    def roles(self) -> dict[int, str]:
        """Each input's name in the signals, in the engine's order."""
        kinds = ("reference", "error", "virtual", "monitor")
        return {channel: f"{kind}_{i + 1}" for kind in kinds for i, channel in enumerate(getattr(self, kind))}

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        for keys in (("error", "reference", "virtual", "monitor"), ("control", "noise")):
            if not getattr(self, keys[0]):
                raise refusal(keys[0], "is empty; give at least one channel")
            taken: dict[int, str] = {}
            for key in keys:
                for channel in filter(None, [self.noise] if key == "noise" else getattr(self, key)):
                    if channel in taken:
                        raise refusal(
                            key, f"channel {channel} is already `{taken[channel]}`; give each its own"
                        )
                    taken[channel] = key
        if len(self.roles) > MAX_MICS:
            raise refusal("monitor", f"makes more than {MAX_MICS} microphones in all; remove some")
        return self


class Audio(Settings):
    device: (
        Annotated[
            Annotated[Text, Tag("<text>")] | Annotated[DevicePair, Tag("<section>")], Discriminator(by_shape)
        ]
        | None
    ) = None
    """Part of the card's name, as `ancd devices` lists it. Absent, the system's default."""
    sample_rate: Annotated[int, Field(ge=8000, le=384000), WHOLE] = 48000
    """The card's rate in Hz."""
    block: Annotated[int, Field(ge=0, le=8192), WHOLE] = 48
    """Frames a callback; 0 lets the host choose."""
    periods: Annotated[
        Annotated[Literal["auto"], WORD] | Annotated[int, Field(ge=2, le=64), WHOLE, besides("auto")],
        or_words("auto"),
    ] = "auto"
    """Blocks in an ALSA card's buffer. `auto` takes the fewest that run cleanly."""
    channels: Channels = Channels(noise=1)
    """Numbered from 1, as on the card."""
    full_scale_db_spl: dict[_Channel, _Level] = {}
    """By input: the level of a sine that just fills it. `ancd listen --calibrator 94` finds it."""
    duct: CrossSection | None = None
    """The duct's inside. With it, `band: auto` stops where its modes outnumber the channels."""

    @property
    def names(self) -> tuple[str | None, str | None]:
        """Of the input and the output device."""
        device = self.device
        return (device.input, device.output) if isinstance(device, DevicePair) else (device, device)


class SimulatedPaths(Settings):
    primary: PathSpec | None = None
    """From the noise to the error microphones. Needed unless there is a `recording`."""
    secondary: PathSpec
    """From the loudspeakers to the error microphones."""
    reference: PathSpec | None = None
    """From the noise to the reference microphones."""
    feedback: PathSpec | None = None
    """From the loudspeakers to the reference microphones."""
    virtual_primary: PathSpec | None = None
    """From the noise to the virtual microphones."""
    virtual_secondary: PathSpec | None = None
    """From the loudspeakers to the virtual microphones."""

    def check(self, recording: "Recording | None") -> None:
        for key in ("primary", "reference", "virtual_primary", "virtual_secondary") if recording else ():
            if getattr(self, key):
                raise refusal(
                    f"paths.{key}", "cannot go with `recording`, which stands for the noise; remove it"
                )
        if not recording and not self.primary:
            raise refusal("paths.primary", "is missing; add it, or a `recording`")
        if self.feedback and not (recording or self).reference:
            raise refusal("paths.feedback", "needs a reference microphone; add `reference`")
        if bool(self.virtual_primary) != bool(self.virtual_secondary):
            raise refusal("paths", "`virtual_primary` and `virtual_secondary` go together; add the other")


class Recording(Settings):
    reference: RecordingSpec | None = None
    """What the reference microphones heard. Absent, control is by feedback."""
    disturbance: RecordingSpec
    """What the error microphones heard at the same time, with no control."""


class StrayTone(Settings):
    frequency: Hertz = 173
    """Hz."""
    level_db: Annotated[float, Field(ge=-100, le=60), NUMBER] = -6
    """Over the noise at each microphone that hears it."""


class Loudspeaker(Settings):
    resonance: Annotated[float, Field(ge=10, le=1000), NUMBER] = 70
    """Hz."""
    rated_drive: Annotated[float, Field(ge=1e-9, le=1e9), NUMBER] = 0.25
    """A steady drive of this size gives the rated excursion. The smaller it is, the more distortion."""


class Simulation(Settings):
    duct: Duct | None = None
    """A duct from its geometry; the default."""
    paths: SimulatedPaths | None = None
    """Paths from files, in place of the duct."""
    replay: FileName | None = None
    """A run's folder, whose noise and measured paths take the place of the duct."""
    recording: Recording | None = None
    """Recorded signals, in place of the noise and `paths.primary`."""
    snr_db: Annotated[float, Field(ge=-40, le=400), NUMBER] = 30
    """The noise at each microphone over that microphone's own."""
    full_scale_db_spl: _Level | None = None
    """The level of a sine of amplitude 1 at any microphone. With it, levels are in dB SPL."""
    turbulence_db: Annotated[float, Field(ge=-100, le=60), NUMBER] | None = None
    """Wind at each microphone, over the noise there. Absent, still air."""
    stray_tone: StrayTone | None = None
    """One that enters downstream, where no reference hears it."""
    loudspeaker: Loudspeaker | None = None
    """Makes the control loudspeakers distort. Absent, they are linear."""
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
    """The same seed gives the same run, bit for bit."""
    fan: bool = False
    """The noise cannot be turned off, not even while the paths are measured."""
    model_delay: Annotated[int, Field(ge=0, le=1000), WHOLE] = 0
    """Samples by which `model: exact` is made late, to study a wrong model."""
    model_phase_deg: Annotated[float, Field(ge=-360, le=360), NUMBER] = 0
    """Degrees by which `model: exact` is made to lead at every frequency."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_duct(cls, data: Any) -> Any:
        if isinstance(data, dict) and all(
            data.get(key) is None for key in ("duct", "paths", "replay", "recording")
        ):
            return data | {"duct": {}}
        return data

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        rigs = [key for key in ("duct", "paths", "replay") if getattr(self, key)]
        if len(rigs) > 1:
            raise refusal(rigs[1], f"cannot go with `{rigs[0]}`; remove one")
        if self.recording and not self.paths:
            raise refusal("recording", "needs `paths.secondary`, and goes with neither `duct` nor `replay`")
        if self.paths:
            self.paths.check(self.recording)
        return self


class Noise(Settings):
    kind: Literal["white", "band", "tones", "sweep", "fan", "file", "alpha-stable"] = "band"
    """What the generator plays."""
    level: Annotated[float, Field(ge=1e-9, le=1e9), NUMBER] = 0.1
    """Rms; full scale is 1. For `alpha-stable`, the rms that the same scale gives with an alpha of 2."""
    alpha: Annotated[float, Field(ge=0.5, le=2), NUMBER] = 1.5
    """For `alpha-stable`: 2 is Gaussian, and the smaller it is, the larger the impulses."""
    band: Annotated[list[Annotated[float, Field(ge=0), NUMBER]], Field(min_length=2, max_length=2)] | None = (
        None
    )
    """Hz, for `band`, `sweep` and `fan`: absent, 50 to 500, within 0.4 of the rate. Also `alpha-stable`."""
    frequencies: Annotated[list[Hertz], Field(max_length=64), ONE_OR_MORE] = []
    """Hz, for `tones`; for `fan`, the blade tone, which is otherwise 117 Hz."""
    period: Annotated[float, Field(ge=0.01, le=1e6), NUMBER] = 20
    """Seconds for a `sweep` to go up and down again."""
    file: Annotated[DataFile, BeforeValidator(_as_file_section)] | None = None
    """A recording, which loops."""
    start_share: Annotated[float, Field(ge=0, lt=1), NUMBER] = 0
    """Where in that recording the noise starts, as a share of its length."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, data: Any) -> Any:
        """Takes the kind from the keys, and a file's options from beside its name."""
        if not isinstance(data, dict):
            return data
        data = dict(data)
        if isinstance(data.get("file"), str):
            options = {key: data.pop(key) for key in ("variable", "file_rate") if key in data}
            data["file"] = {"file": data["file"]} | options
        implied = {"file": "file", "frequencies": "tones", "alpha": "alpha-stable"}
        return {"kind": next((kind for key, kind in implied.items() if data.get(key)), "band")} | data

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.kind == "tones" and not self.frequencies:
            raise refusal("frequencies", "is needed for `kind: tones`; give a list in Hz")
        if self.kind == "fan" and len(self.frequencies) > 1:
            raise refusal("frequencies", "a fan has one blade tone, and makes its own harmonics; give one")
        if self.kind == "file" and not self.file:
            raise refusal("file", "is needed for `kind: file`; name a recording")
        if self.band and self.band[0] >= self.band[1]:
            raise refusal("band", f"must be [low, high], not {self.band}")
        return self

    def edges(self, rate: int) -> list[float]:
        return self.band or [50, min(500, 0.4 * rate)]

    def blade(self, rate: int) -> float:
        return self.frequencies[0] if self.frequencies else min(117, 0.3 * rate)


class ModelFiles(Settings):
    secondary: PathSpec
    """From the loudspeakers to the error microphones."""
    feedback: PathSpec | None = None
    """From the loudspeakers to the reference microphones."""


class Identification(Settings):
    level: Annotated[float, Field(ge=1e-9, le=1e9), NUMBER] | None = None
    """The probe's rms. Absent, it is found by trying."""
    longest: Annotated[float, Field(ge=4, le=600), NUMBER] = 60
    """Seconds that a measurement may probe for when there is other noise."""
    follow: bool = True
    """Keep the model true while controlling, by an inaudible dither. Absent, false with `model: exact`."""


class VirtualSensing(Settings):
    method: Method = "kalman"
    """How the noise at the virtual points is estimated."""
    order: Annotated[int, Field(ge=1, le=256), WHOLE] = 48
    """States of the noise's model, when it is calibrated."""


class Safety(Settings):
    output_limit: Annotated[float, Field(ge=1e-9, le=1e12), NUMBER] = 0.9
    """No output sample is larger. At most 1 on a card."""
    output_rms: Annotated[float, Field(ge=1e-9, le=1e12), NUMBER] | None = None
    """The rms that each loudspeaker may take for long. Control backs off to stay within it."""
    on_divergence: Literal["recover", "mute", "stop", "ignore"] = "recover"
    """What follows when the guard trips. `ignore` turns it off, and is for simulations only."""


class Record(Settings):
    keep: Annotated[float, Field(ge=0.1, le=1e9), NUMBER] = 600
    """Seconds of signals to keep."""
    old_runs_mb: Annotated[float, Field(ge=0, le=1e12), NUMBER] = 2000
    """Megabytes that a service's earlier runs may take. At each start, it removes the oldest beyond that."""
