"""Whether two configs are of the same rig, and whether their results can be compared."""

import hashlib
import json
from typing import Any

from .experiment import Experiment


def _digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:12]


def rig_of(experiment: Experiment) -> str:
    """Its card, wiring and rate, and any model that the config gives.

    A simulated duct is not part of it. That stands for the world, which changes with no word in a config.
    """
    config, model = experiment.config, experiment.model
    card = config.audio and config.audio.model_dump(include={"device", "sample_rate", "channels"})
    counts = experiment.layout.counts
    wiring = [
        experiment.layout.reference_mics,
        *(counts[kind] for kind in ("control", "error", "estimated_virtual")),
    ]
    given = (
        model.secondary.round(9).tolist() if model and config.model != "exact" else config.model == "exact"
    )
    sensing = config.virtual_sensing and config.virtual_sensing.model_dump()
    return _digest([config.rate, card, wiring, given, sensing])


def setup_of(experiment: Experiment) -> str:
    """The rig, and what decides the attenuation that it can reach."""
    config = experiment.config
    controller = config.controller.model_dump(include={"algorithm", "band", "structure", "taps"})
    noise = config.noise.model_dump(include={"kind", "band", "frequencies"})
    return _digest([rig_of(experiment), controller, noise])
