"""A client's requests for the running weights. The supervisor's thread carries them out."""

from typing import Any

import numpy as np

from ..arrays import Array, real_array
from ..errors import InputError, RigError
from ..supervisor.run import LiveRun
from .packing import pack

_LARGEST = 1e12  # past any real gain, and far from overflow


def _running(run: LiveRun) -> Array:
    design, weights = run.owner.design, run.session.weights
    if design is None or run.session.rig is None:
        raise RigError("there is no controller yet, as the rig is being measured or is absent; try again")
    shape = design.taps, design.speakers, design.references
    return weights if weights is not None and weights.shape == shape else np.zeros(shape)


def read_weights(run: LiveRun) -> dict[str, Any]:
    return {"weights": pack(_running(run))}


def set_weights(run: LiveRun, values: Array) -> dict[str, Any]:
    weights, shape = real_array(values, "weights"), _running(run).shape
    if weights.shape != shape and not (shape[1:] == (1, 1) and weights.shape == shape[:1]):
        grows = "; give controller.taps a number to keep it" * run.session.experiment.config.controller.grows
        raise InputError(
            f"weights must have the shape {shape}, as (taps, loudspeakers, references), "
            f"not {weights.shape}{grows}"
        )
    if abs(weights).max() > _LARGEST:
        raise InputError(f"weights must be under {_LARGEST:g} in size; scale them")
    run.log.info("command", t=run.now, do="set_weights")
    run.owner.change(weights=weights.reshape(shape))
    return {"result": run.status.state}
