"""The second step of Petersen et al.: from the noise alone, how it looks at the virtual points."""

from dataclasses import dataclass

import numpy as np

from ..acoustics.path import StateSpace
from ..arrays import Array, convolve, decibels
from ..control.band import Band
from ..control.long_filter import Regression
from ..control.virtual_sensing import Calibration, kalman_observer
from ..dsp.least_squares import fit_response
from ..errors import RigError
from .fit import horizon_for
from .model import RigModel
from .ssarx import Subspace

_REMOTE_TAPS = 128


@dataclass(frozen=True)
class Accuracy:
    """How far the estimate's error lies below the noise at the virtual points, in dB."""

    measured_db: float  # on data that was not fitted
    limit_db: float  # from the observer's error covariance


def _observer(physical: Array, virtual: Array, order: int) -> tuple[StateSpace, Array]:
    both = np.hstack([physical, virtual])
    # Equal levels keep the Riccati equation well scaled.
    level = both.std(axis=0)
    subspace = Subspace(both[:, :0], both / level, horizon_for(order, 0, both.shape[1], len(both)))
    model = subspace.model(min(order, subspace.highest_order)).output_normal()
    count = physical.shape[1]
    try:
        (A, B, C, D), error = kalman_observer(
            model.system.A, model.K, model.system.C, model.innovation, count
        )
    except (np.linalg.LinAlgError, ValueError):
        raise RigError(
            "no observer fits this noise; calibrate on broadband noise, or lower virtual_sensing.order"
        ) from None
    into, out_of = level[:count], level[count:, None]
    return StateSpace(A, B / into, out_of * C, out_of * D / into), out_of * error * out_of.T


def _physical_rise(reference: Array, physical: Array, virtual: Array, model: RigModel, taps: int) -> float:
    paths = model.paths
    regression = Regression.of(reference, virtual, paths["virtual"], Band.of("full", model.rate))
    weights = regression.solve(np.zeros((taps, regression.rows.shape[2])))
    control = convolve(weights.reshape(taps, -1, reference.shape[1]), reference)
    settled = len(reference) // 4
    controlled = physical + convolve(paths["secondary"], control)
    return float(np.sum(controlled[settled:] ** 2) / np.sum(physical[settled:] ** 2))


def calibrate(
    reference: Array, physical: Array, virtual: Array, model: RigModel, order: int, taps: int
) -> tuple[Calibration, Accuracy]:
    split = 3 * len(physical) // 4
    fitted = physical[:split], virtual[:split]
    observer, covariance = _observer(*fitted, order)
    calibration = Calibration(
        observer=np.block([[observer.A, observer.B], [observer.C, observer.D]]),
        remote_filter=fit_response(*fitted, _REMOTE_TAPS, ridge=1e-8),
        # Where LMS would converge to, without the wait.
        array_weights=fit_response(*fitted, 1),
        physical_rise=_physical_rise(reference, physical, virtual, model, taps),
    )
    missed = (virtual - convolve(observer.impulse_response(8192), physical))[split:]
    power = virtual[split:].var(axis=0).sum()
    measured, limit = decibels(power, missed.var(axis=0).sum()), decibels(power, np.trace(covariance))
    return calibration, Accuracy(float(measured), float(limit))
