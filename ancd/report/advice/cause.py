"""One answer to what holds a run back."""

from dataclasses import dataclass, field

import yaml

from .trials import Settings

WORTH_DB = 2
CUT_ON, MODEL, OUTPUT_LIMIT, UNKNOWN = "the cut-on", "the model", "the output limit", "not known"
RMS_LIMIT = "the loudspeaker's limit"


@dataclass(frozen=True)
class Cause:
    name: str
    finding: str = ""
    cure: str = ""  # in words, where it is more than `settings`
    settings: Settings = field(default_factory=dict)
    gain_db: float = 0  # that a trial of the cure showed
    earlier_s: float = 0  # by which the cure makes the reference earlier
    misleads_following: bool = False
    has_figure: bool = True  # whether the run has one to gain over
    afterword: str = ""

    def __str__(self) -> str:
        if not self.gain_db:
            return f"{self.name}: {self.finding}"
        changes = [
            f"leaving out `{key}`" if value is None else f"`{key}: {yaml.safe_dump([value])[2:].strip()}`"
            for key, value in self.settings.items()
        ]
        cure = self.cure or " and ".join(changes)
        over = "" if self.has_figure else " over no control"
        trial = f"{cure} would gain {self.gain_db:.0f} dB{over}, as tried on this run's signals"
        text = f"{self.name}: {'; '.join(filter(None, [self.finding, trial]))}"
        return ". ".join(filter(None, [text, self.afterword]))
