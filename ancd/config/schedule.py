"""A step of the schedule."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..acoustics.duct import Celsius
from ..validation import NUMBER, WHOLE, Settings, refusal
from .sections import PathSpec, Seconds, Text

Action = Literal[
    "shift-reference",
    "reset",
    "freeze",
    "mute",
    "resume",
    "temperature",
    "noise-level",
    "fan-speed",
    "amplifier",
    "delay",
    "talk",
    "unplug",
    "plug",
    "paths",
]
# Only a simulated rig has these.
UPSETS = ("temperature", "amplifier", "delay", "talk", "unplug", "plug", "paths")
NOISE_CHANGES = ("noise-level", "fan-speed")  # of the generated noise
_NEEDED = {
    "shift-reference": ("samples",),
    "temperature": ("celsius",),
    "noise-level": ("level",),
    "fan-speed": ("speed",),
    "amplifier": ("gain_db",),
    "delay": ("samples",),
    "talk": ("level_db", "over"),
    "unplug": ("channel",),
    "plug": ("channel",),
}
_PATHS = ("primary", "secondary")
_RAMPS = ("temperature", *NOISE_CHANGES, "amplifier")
_Decibels = Annotated[float, Field(ge=-100, le=60), NUMBER]


class Step(Settings):
    at: Seconds
    """Seconds from the start of the baseline."""
    do: Action
    """What happens."""
    samples: Annotated[int, Field(ge=-256, le=256), WHOLE] | None = None
    """For `shift-reference` and `delay`: how much later the reference, or the loudspeakers, become."""
    celsius: Celsius | None = None
    """For `temperature`: the simulated duct's new one."""
    level: Annotated[float, Field(ge=0, le=1e9), NUMBER] | None = None
    """For `noise-level`: the generated noise's new rms; 0 stops it."""
    speed: Annotated[float, Field(ge=0, le=4), NUMBER] | None = None
    """For `fan-speed`: over that at the start. The tones move with it, and the level by 50 log(speed) dB."""
    over: Seconds | None = None
    """Seconds that `talk` lasts, or that a change of temperature, level or speed takes. Absent, none."""
    gain_db: _Decibels | None = None
    """For `amplifier`: its gain over that at the start."""
    level_db: _Decibels | None = None
    """For `talk`: the voice over the noise, at the error microphone."""
    channel: Text | None = None
    """For `unplug` and `plug`: a microphone, such as error_1 or reference_1, or a loudspeaker: control_1."""
    primary: PathSpec | None = None
    """For `paths`: the new one from the noise to the error microphones."""
    secondary: PathSpec | None = None
    """For `paths`: the new one from the loudspeakers to the error microphones. No model is told of it."""

    @property
    def paths(self) -> dict[str, PathSpec]:
        return {name: spec for name in _PATHS if (spec := getattr(self, name))}

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if self.do == "paths" and not self.paths:
            raise refusal("do", "`paths` needs `primary`, `secondary` or both; add one")
        for key in list(type(self).model_fields)[2:]:
            given = getattr(self, key) is not None
            if not given and key in _NEEDED.get(self.do, ()):
                raise refusal(key, f"is needed for `do: {self.do}`; add it")
            actions = [action for action, keys in _NEEDED.items() if key in keys] + [*_RAMPS] * (
                key == "over"
            )
            actions += ["paths"] * (key in _PATHS)
            if given and self.do not in actions:
                raise refusal(
                    key, f"goes only with {' or '.join(f'`do: {do}`' for do in actions)}; remove it"
                )
        return self
