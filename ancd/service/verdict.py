"""Is the rig well? One answer, for `ancd ctl health`, systemd, `ancd top`, the live page and the history."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..event_words import as_sentence
from ..wording import amplifier_caution, result_db

WELL, DEGRADED, NOT_CANCELLING, NO_DAEMON = range(4)  # as monitoring plug-ins exit
LEVELS = ("well", "degraded", "not cancelling", "no daemon")

CANCELLING_DB = 1  # of attenuation, under which control does nothing worth having
_SHORTFALL_DB = 6  # under the usual attenuation
_LOUDER_DB = 3  # over the usual level with control; without that, the fan is only running slower
_FADED_DB = 4
_FAN_OFF_DB = 12  # under the usual noise
_LIMITED_SHARE = 0.002
RECENT_SECONDS = 10  # whose median a verdict rests on
_SETTLING_SECONDS = 5  # of control, before its result is held against it
STALLED_SECONDS = 10
_FAULTS = {
    "dead": ("microphone {} hears nothing", "check its cable and power; control waits for it"),
    "silent": ("loudspeaker {} is silent", "check its amplifier and cable; control waits for it"),
    "nan": ("microphone {} gives no numbers", "check the card's driver; control waits for it"),
    "clipping": ("microphone {} is clipping", "turn that input's gain down"),
}


@dataclass(frozen=True)
class Verdict:
    code: int
    reason: str  # a fixed word, for programs
    problem: str
    cure: str = ""

    @property
    def text(self) -> str:
        return f"{LEVELS[self.code]}: {self.problem}" + f"; {self.cure}" * bool(self.cure)

    def facts(self) -> dict[str, Any]:
        """As the status holds it."""
        sentences = " ".join(map(as_sentence, filter(None, [self.problem, self.cure])))
        words = {"level": LEVELS[self.code], "text": self.text, "sentences": sentences}
        return {"code": self.code, "reason": self.reason} | words


@dataclass(frozen=True)
class Levels:
    """In dB, each None where it is not known."""

    attenuation: float | None = None
    noise: float | None = None  # at the error microphones without control, by the model
    error: float | None = None
    gain: float | None = None  # from the loudspeakers to the error microphones


@dataclass(frozen=True)
class Trend:
    """What a status cannot tell, as it knows only the last second."""

    recent: Levels = field(default_factory=Levels)
    usual: Levels = field(default_factory=Levels)
    seconds: int = 0  # of unbroken control that `recent` is from
    limited_share: float = 0
    is_silent: bool = False  # the error microphones give only their own hiss
    trouble: str | None = None  # why the card did not open, or the last measurement failed
    unwritable: tuple[str, str] | None = None  # a file that cannot be written, and why
    stalled_s: float = 0
    narrow_band: tuple[float, float] | None = None  # the controller's, if it leaves out higher sound

    def under_usual(self, name: str) -> float:
        """In dB; 0 where that is not known."""
        now, usual = getattr(self.recent, name), getattr(self.usual, name)
        return 0 if now is None or usual is None else float(usual - now)

    @property
    def fan_is_off(self) -> bool:
        is_faint = self.is_silent or self.under_usual("noise") > _FAN_OFF_DB
        return is_faint and (self.recent.attenuation or 0) < CANCELLING_DB


def _not_controlling(status: dict[str, Any], trend: Trend) -> Verdict | None:
    def stopped(reason: str, problem: str, cure: str = "") -> Verdict:
        return Verdict(NOT_CANCELLING, reason, problem, cure)

    state = status["state"]
    if state in ("finished", "stopped", "failed"):
        return stopped("ended", f"the run has {state}")
    if trend.stalled_s > STALLED_SECONDS:
        return stopped("stalled", f"ancd has been stuck for {trend.stalled_s:.0f} s", "restart it")
    if state == "waiting-for-device":
        return stopped("no-card", "waiting for the sound card", trend.trouble or "")
    if "algorithm_fault" in status:
        return stopped("algorithm", "your algorithm failed", status["algorithm_fault"])
    if status["muted_by_user"]:
        waits = ", and the measurement waits" * (state in ("identifying", "recovering"))
        return stopped(
            "muted", f"muted by you or the schedule{waits}", "`ancd ctl resume` switches control on"
        )
    if state in ("identifying", "recovering"):
        if trend.trouble:
            return stopped(
                "measurement-failed", "measuring the rig failed, and is tried again", trend.trouble
            )
        return stopped("measuring", "the rig is being measured")
    if "guard_tripped" in status:
        return stopped("guard", "the guard muted control, which diverged", "`ancd ctl resume` tries again")
    return None


def _fault(status: dict[str, Any], describe: Callable[[str], str]) -> Verdict | None:
    """The gravest. Control goes on without a microphone that it does not need, or one that clips."""
    verdicts = []
    for name, fault in status["faults"].items():
        problem, cure = _FAULTS.get(fault, (f"{{}} is {fault}", "check it"))
        goes_on = (
            fault == "clipping" or name.startswith(("virtual", "monitor")) or status["state"] == "adapting"
        )
        cure = cure.partition(";")[0] if goes_on else cure
        verdicts.append(
            Verdict(DEGRADED if goes_on else NOT_CANCELLING, "fault", problem.format(describe(name)), cure)
        )
    return max(verdicts, key=lambda verdict: verdict.code, default=None)


def _degraded(status: dict[str, Any], trend: Trend) -> Verdict | None:
    if status.get("held_back"):
        cure = "turn the noise down, or raise that limit only if the loudspeakers can take more"
        return Verdict(DEGRADED, "limit", "safety.output_rms holds the output back", cure)
    if trend.limited_share > _LIMITED_SHARE:
        cure = "turn the amplifier up or the noise down, or raise the limits under `safety`"
        return Verdict(DEGRADED, "limit", "the output is at its limit", cure + amplifier_caution(status))
    if (fade := trend.under_usual("gain")) > _FADED_DB:
        problem = f"the loudspeakers have faded by an estimated {fade:.0f} dB"
        return Verdict(DEGRADED, "faded", problem, "check them, their amplifier and the error microphones")
    is_short = trend.under_usual("attenuation") > _SHORTFALL_DB and trend.under_usual("error") < -_LOUDER_DB
    # Of fewer seconds, most may be those of a fade-in.
    if is_short and trend.seconds >= RECENT_SECONDS and not trend.fan_is_off:
        problem = (
            f"{trend.recent.attenuation:.1f} dB quieter, where {trend.usual.attenuation:.1f} dB is usual"
        )
        return Verdict(
            DEGRADED, "under-usual", problem, "`ancd report` on the run's folder says what holds it back"
        )
    return None


def _without_result(status: dict[str, Any], trend: Trend) -> Verdict:
    if trend.fan_is_off:
        return Verdict(WELL, "fan-off", "the fan is off, so there is nothing to cancel")
    if status["state"] == "baseline" or trend.seconds < _SETTLING_SECONDS:
        return Verdict(NOT_CANCELLING, "starting", "control is starting")
    if status["state"] == "muted":
        return Verdict(NOT_CANCELLING, "checking", "control waits while a channel is checked")
    if trend.recent.attenuation is None:
        return Verdict(DEGRADED, "no-figure", "control runs, but its result cannot be measured at the moment")
    if status["state"] == "frozen":
        return Verdict(
            NOT_CANCELLING, "no-effect", "the frozen filter has no effect", "`ancd ctl resume` lets it learn"
        )
    return Verdict(
        NOT_CANCELLING, "no-effect", "control has no effect", "`ancd report` on the run's folder says why"
    )


def judge(status: dict[str, Any], trend: Trend, describe: Callable[[str], str] = str) -> Verdict:
    """The gravest thing that is true. `describe` adds a channel's place on the card to its name."""
    if verdict := _not_controlling(status, trend):
        return verdict
    result = trend.recent.attenuation
    verdicts = [_fault(status, describe), _degraded(status, trend)]
    if result is None or result < CANCELLING_DB:
        verdicts.append(_without_result(status, trend))
    if trend.unwritable:
        file, why = trend.unwritable
        verdicts.append(Verdict(DEGRADED, "disk", f"{file} cannot be written", why))
    if found := list(filter(None, verdicts)):
        return max(found, key=lambda verdict: verdict.code)
    assert result is not None
    if trend.seconds < RECENT_SECONDS:  # the median still has the fade-in in it
        result = max(result, result_db(status) or 0)
    band = " from {:.0f} to {:.0f} Hz".format(*trend.narrow_band) if trend.narrow_band else ""
    frozen = ", with the filter frozen" * (status["state"] == "frozen")
    return Verdict(WELL, "cancelling", f"{result:.1f} dB quieter{band}{frozen}")
