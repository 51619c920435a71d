"""The settings of each algorithm, and the sizes that they allow. design.py turns them into numbers for C."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PrivateAttr

from ..arrays import Array
from ..errors import InputError
from ..limits import MAX_TAPS
from ..native import lib
from ..plugins.designing import Recipe, Surroundings
from ..plugins.source import AlgorithmFile, is_own
from ..validation import (
    NUMBER,
    WHOLE,
    WORD,
    Settings,
    as_input_error,
    besides,
    or_words,
    suggestion,
    validate,
)
from .structure import Structure, reference_counts

MAX_WEIGHTS = 65536

_Positive = Annotated[float, Field(ge=1e-30, le=1e30), NUMBER]
_Auto = Annotated[Literal["auto"], WORD]
_Taps = Annotated[_Auto | Annotated[int, Field(ge=1, le=MAX_TAPS), WHOLE, besides("auto")], or_words("auto")]
_Edges = Annotated[list[Annotated[float, Field(ge=0), NUMBER]], Field(min_length=2, max_length=2)]
_Band = Annotated[
    Annotated[Literal["auto", "full"], WORD] | Annotated[_Edges, besides("auto", "full")],
    or_words("auto", "full"),
]
_Forgetting = Annotated[float, Field(ge=0.9, le=1), NUMBER]
_StepSize = Annotated[float, Field(gt=0, le=2), NUMBER]
_Leak = Annotated[float, Field(ge=0, lt=1), NUMBER]


@dataclass(frozen=True, eq=False)
class Plant:
    """What a controller is designed for."""

    references: int  # with those that the structure takes from the model
    speakers: int
    mics: int
    secondary: Array | None = None  # (taps, mics, speakers)
    noise_estimate: tuple[float, float] | None = None  # Q and R, from identification
    surroundings: Surroundings = Surroundings()  # noqa: RUF009


class ControllerSettings(Settings):
    algorithm: str
    """Which algorithm."""
    taps: _Taps = "auto"
    """Weights from each reference to each loudspeaker. `auto` starts short, and adds more if that gains."""
    band: _Band = "auto"
    """Where it should get quiet: [low, high] in Hz. `auto` leaves infrasound out; `full` filters nothing."""
    structure: Structure = "feedforward"
    """The estimated disturbance is the reference of `feedback`, and a further one of `hybrid`."""
    start_from: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    """A run's folder, or a file of weights. Absent, the weights start from zero."""
    warm_start: bool | None = None
    """Takes up this rig's last good model and weights, after a faint check. Absent, only a service does."""
    compensate_distortion: bool = True
    """Learn how the loudspeakers distort, and correct their drive for it. Linear ones are left alone."""

    first_taps: ClassVar[int] = 250
    most_taps: ClassVar[int] = MAX_TAPS
    starts_warm: ClassVar[bool] = False  # with `taps: auto`, from the filter that a measurement predicts
    needs_model: ClassVar[bool] = True
    multichannel: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    @property
    def length(self) -> int:
        """The taps that it starts with."""
        return self.first_taps if self.taps == "auto" else self.taps

    @property
    def grows(self) -> bool:
        """Telling whether more taps would gain takes a model."""
        return self.taps == "auto" and self.needs_model and self.learns

    @property
    def file(self) -> AlgorithmFile | None:
        """That of a user's algorithm."""
        return None

    @property
    def has_own_output(self) -> bool:
        """Its weights are then no FIR filter."""
        return False

    @property
    def uses_model(self) -> bool:
        return self.needs_model or self.structure != "feedforward"

    def plant(self, references: int, speakers: int, mics: int, secondary: Array | None = None) -> Plant:
        """For a rig with so many of each."""
        return Plant(sum(reference_counts(self.structure, references, mics)), speakers, mics, secondary)

    def longest(self, plant: Plant) -> int:
        """That `auto` may come to. A window that is given has to hold enough equations for them."""
        blocks = plant.references * plant.speakers
        window = getattr(self, "window", None)
        return min(
            self.most_taps, MAX_WEIGHTS // blocks, window * plant.mics // (8 * blocks) if window else MAX_TAPS
        )

    def work_a_tap(self, plant: Plant) -> int:
        """About how many multiply-adds each tap adds to a sample on the audio thread."""
        blocks = plant.references * plant.speakers
        equations = plant.mics + (plant.speakers if plant.surroundings.output_rms else 0)
        return blocks * equations * (2 * blocks + equations)

    def check_channels(self, references: int, speakers: int, mics: int) -> None:
        shape = f"{references} references, {speakers} loudspeakers and {mics} microphones"
        if self.structure != "feedforward":
            shape += f" (with `structure: {self.structure}`, each microphone is a reference too)"
        if max(references, speakers, mics) > lib.ANCD_MAX_CHANNELS:
            raise InputError(
                f"the limit is {lib.ANCD_MAX_CHANNELS} channels of each kind, and there are {shape}"
            )
        if not self.multichannel and references * speakers * mics > 1:
            able = ", ".join(name for name, kind in ALGORITHMS.items() if kind.multichannel)
            raise InputError(
                f"{self.algorithm} takes one channel of each kind, not {shape}; use one of {able}"
            )
        most = min(MAX_WEIGHTS // (references * speakers), self.most_taps)
        if self.length > most:
            raise InputError(
                f"taps: {self.length} is too many for {self.algorithm} with {shape}; the limit is {most}"
            )


class _LeastSquares(ControllerSettings):
    delta: _Positive | None = None
    """The variance of the weights at a start. Absent, it follows the signal's level."""


class _MeasurementNoise(Settings):
    measurement_noise: _Positive | None = None
    """R: the variance of the microphone's noise."""


class KalmanNoises(_MeasurementNoise):
    state_noise: Annotated[float, Field(ge=0, le=1e30), NUMBER] | None = None
    """Q: the variance of noise that enters with the loudspeaker's signal."""


class Mixed(_LeastSquares):
    window: Annotated[int, Field(ge=4, le=2_000_000_000), WHOLE] | None = None
    """Samples between one filter's restarts. Absent, 24 times the taps."""
    restart: Literal["auto", "exact", "keep", "zero"] = "auto"
    """`exact`; the paper's, which keeps or zeroes the weights; or `auto`, cheaper in steady noise."""


class MixedRls(Mixed):
    algorithm: Literal["mixed-rls"] = "mixed-rls"
    starts_warm = True


class BlockRls(ControllerSettings):
    algorithm: Literal["block-rls"] = "block-rls"
    window: Annotated[int, Field(ge=4, le=2_000_000_000), WHOLE] | None = None
    """It remembers as much as `mixed-rls` does with this window."""

    def work_a_tap(self, plant: Plant) -> int:
        return plant.references * plant.speakers


class Auto(Mixed):
    """Only in a config. An experiment puts one of the two in its place."""

    algorithm: Literal["auto"] = "auto"

    def wanted_taps(self, plant: Plant, rate: int, *, sweeps: bool) -> int:
        """That `mixed-rls` has to afford. A duct rings for about half a second, but on a sweep even a short
        filter beats one that is updated in blocks."""
        if self.delta is not None or self.restart != "auto":
            return 0  # only `mixed-rls` can obey these
        if self.taps != "auto":
            return self.taps
        if plant.speakers == plant.mics == 1:
            return 0
        return min(rate // 2, self.first_taps if sweeps else 1000, self.longest(plant))

    def as_one_of(self, kind: type[MixedRls | BlockRls]) -> ControllerSettings:
        given = self.model_fields_set & kind.model_fields.keys() - {"algorithm"}
        return kind(**{key: getattr(self, key) for key in given})


class MixedKalman(Mixed, KalmanNoises):
    algorithm: Literal["mixed-kalman"]


class GrowingMemory(_LeastSquares):
    forgetting: _Forgetting = 1.0
    """Lambda: what is left of a sample's weight in the fit one sample later."""


class Kalman(GrowingMemory, KalmanNoises):
    algorithm: Literal["kalman"]


class Rls(GrowingMemory, _MeasurementNoise):
    algorithm: Literal["rls"]


class FilteredRls(_LeastSquares):
    algorithm: Literal["filtered-rls"]
    forgetting: _Forgetting | None = None
    """Lambda. Absent, the memory is 24 times the taps, or endless if delta is given."""
    multichannel = False


class SlidingRls(_LeastSquares):
    algorithm: Literal["sliding-rls"]
    window: Annotated[int, Field(ge=4, le=1_000_000), WHOLE] | None = None
    """Samples in the fit. Absent, 12 times the taps."""
    multichannel = False


class Fxlms(ControllerSettings):
    algorithm: Literal["fxlms"]
    step_size: _StepSize | None = None
    """Normalised by the filtered reference's energy. Absent, 0.1, halved whenever it proves too large."""
    leak: _Leak = 0.0
    """The share of the weights that is lost each sample."""


class PreconditionedFxlms(Fxlms):
    algorithm: Literal["preconditioned-fxlms"]  # type: ignore[assignment]
    multichannel = False


class _ModelFree(ControllerSettings):
    sign_search: bool = True
    """Whether to try the other sign when the error grows."""
    first_taps = 16
    needs_model = False
    multichannel = False


class Meckf(_ModelFree):
    algorithm: Literal["meckf"]
    most_taps = 256  # the cost grows with their square
    delta: _Positive | None = None
    """The variance of the weights at the start. Absent, it follows the signals' levels."""
    forgetting: _Forgetting = 1.0
    """Lambda: the weights are expected to shrink by this factor each sample."""


class Dslms(_ModelFree):
    algorithm: Literal["dslms"]
    step_size: _StepSize = 0.01
    """Normalised by the energy of the reference."""
    leak: _Leak = 0.0
    """The share of the weights that is lost each sample."""


class Fixed(ControllerSettings):
    algorithm: Literal["fixed"]
    learns = False


class Own(ControllerSettings):
    """A user's. Nothing of it is executed until it is designed."""

    settings: dict[str, Any] = {}
    """Of your own algorithm: values for the annotated attributes of its class."""
    compile: bool = True
    """False runs your own algorithm as plain Python, for `print` and `pdb`. For simulations only."""
    _source: Any = PrivateAttr()  # an AlgorithmFile, or the class

    @classmethod
    def of(cls, data: dict[str, Any], folder: Path) -> "Own":
        """`algorithm` may be a class. Of a file, it keeps only the name."""
        source = data["algorithm"]
        source = source if isinstance(source, type) else AlgorithmFile.read(source, folder)
        name = source.__name__ if isinstance(source, type) else source.name
        own = cls.model_validate(data | {"algorithm": name, "settings": data.get("settings") or {}})
        own._source = source
        return own

    @property
    def recipe(self) -> Recipe:
        return Recipe(self._source, self.settings, self.compile)

    @property
    def file(self) -> AlgorithmFile | None:
        return self._source if isinstance(self._source, AlgorithmFile) else None

    @property
    def has_own_output(self) -> bool:
        return hasattr(self.file.load() if self.file else self._source, "output")

    @property
    def grows(self) -> bool:
        """Its state has the size that `setup` gave it."""
        return False


ALGORITHMS: dict[str, type[ControllerSettings]] = {
    "mixed-rls": MixedRls,
    "block-rls": BlockRls,
    "mixed-kalman": MixedKalman,
    "kalman": Kalman,
    "rls": Rls,
    "filtered-rls": FilteredRls,
    "sliding-rls": SlidingRls,
    "fxlms": Fxlms,
    "preconditioned-fxlms": PreconditionedFxlms,
    "meckf": Meckf,
    "dslms": Dslms,
    "fixed": Fixed,
}
CONFIG_ALGORITHMS: dict[str, type[ControllerSettings]] = {"auto": Auto} | ALGORITHMS

ALL_KINDS: list[type[ControllerSettings]] = [*ALGORITHMS.values(), Own]


def _own_settings(algorithm: str | type, given: dict[str, Any]) -> Own:
    """Keywords that are not the controller's are the class's."""
    ours = {key: given.pop(key) for key in Own.model_fields if key in given}
    with as_input_error():
        return Own.of(ours | {"algorithm": algorithm, "settings": ours.get("settings", {}) | given}, Path())


def algorithm_settings(algorithm: str | type, **settings: Any) -> ControllerSettings:
    if is_own(algorithm):
        return _own_settings(algorithm, settings)
    algorithm = algorithm.lower() if isinstance(algorithm, str) else algorithm
    settings = {key: value.lower() if isinstance(value, str) else value for key, value in settings.items()}
    if algorithm == "auto":
        raise InputError("algorithm: `auto` belongs to `ancd run`; write mixed-rls or block-rls")
    for key in ("start_from", "warm_start"):
        if settings.get(key) is not None:
            raise InputError(f"{key}: belongs to `ancd run`; leave it out")
    if settings.get("compensate_distortion"):
        raise InputError("compensate_distortion: belongs to `ancd run`; leave it out")
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise InputError(f"algorithm: {algorithm!r} is unknown; {suggestion(algorithm, ALGORITHMS)}")
    return validate(ALGORITHMS[algorithm], {"algorithm": algorithm, **settings})
