"""Measures a whole rig for `ancd identify`, and checks a stored model."""

from ..errors import RigError
from ..experiment.experiment import Experiment
from ..identification.alignment import Alignment, align
from ..identification.model import RigModel
from ..identification.path_fit import PathFit
from ..records.layout import columns
from ..records.log import Log
from ..rigs.card.wiring import BufferTooSmall, CardLost
from ..rigs.cost import fitted_to_machine
from ..rigs.session import Script, Session, computing
from .paths import PATH_TO, Measurement, measure_paths, no_progress
from .probe_level import OVER_THE_NOISE
from .probing import Prober, Progress, response_taps
from .repeating import undisturbed
from .survey import survey_noise

_CHECK_SECONDS = 2


def _measure_all(session: Session, progress: Progress) -> Script[Measurement]:
    measurement = yield from measure_paths(session, shortest=8, progress=progress)
    yield from survey_noise(session, measurement, 8, progress, every_structure=True)
    measurement.warnings += session.advice
    return measurement


def measure_rig(experiment: Experiment, progress: Progress) -> Measurement:
    """Opens the rig, measures all that there is to know, and closes it."""
    session = Session(fitted_to_machine(experiment), Log(to_stderr=False))
    measurement = None
    try:
        while measurement is None:
            session.open_first()
            try:
                measurement = session.perform(undisturbed(session, lambda: _measure_all(session, progress)))
            except BufferTooSmall:
                session.close()
    except CardLost as error:
        raise RigError(f"{error}; check the card, and measure again") from None
    finally:
        session.close()
    return measurement


def check_model(session: Session, model: RigModel, *, rise_db: float | None = None) -> Script[Alignment]:
    """A short probe, to which the model is then aligned. `rise_db` is how much it may add to a fan."""
    layout, prober = (
        session.experiment.layout,
        Prober(session, no_progress, _CHECK_SECONDS, 4 * _CHECK_SECONDS),
    )
    over_noise = OVER_THE_NOISE if rise_db is None else 10 ** (rise_db / 10) - 1

    def record() -> Script[PathFit]:
        yield from prober.record(0.5)  # by which the rest is watched
        return (yield from prober.record(_CHECK_SECONDS * max(0.75 * layout.speakers, 1)))

    smooth = yield from prober.during_probe(record(), gently=True, over_noise=over_noise)
    prober.check_clipping()
    prober.check_heard(smooth)

    def aligned() -> Alignment:
        fit = prober.fitted(response_taps(layout.rate), None, decays=False)
        fresh = {
            PATH_TO[kind]: fit.at(mics)
            for kind in ("error", "reference")
            if PATH_TO[kind] in model.paths and (mics := columns(prober.microphones, kind))
        }
        return align(model, fresh, prober.speakers_heard(smooth))

    return (yield from computing(aligned))
