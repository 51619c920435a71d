"""What the pages need to know of one stored run."""

from functools import cached_property
from typing import Any

import numpy as np

from ..acoustics.spectra import third_octaves
from ..arrays import Array, decibels
from ..identification.model import RigModel, read_rig_model
from ..records.folder import MODEL, StoredRun
from ..records.scoring import learning_curve, score, scorer_of, total_spectrum
from .limit import Limit, find_limit

_SPECTRUM_SAMPLES = 1 << 17


class Analysis:
    def __init__(self, run: StoredRun) -> None:
        self.run, self.curve = run, learning_curve(run)
        # A run that was killed, or is still going, has not been scored yet.
        self.summary: dict[str, Any] = (
            run.summary if "converge_s" in run.summary else run.summary | score(run)
        )

    @cached_property
    def model(self) -> RigModel | None:
        file = self.run.folder / MODEL
        return read_rig_model(file) if file.exists() else None

    @cached_property
    def limit(self) -> Limit | None:
        return find_limit(self.run, self.model) if self.model else None

    @cached_property
    def spectra(self) -> tuple[Array, Array] | None:
        """Without and with control, in the last quarter."""
        run, scorer = self.run, scorer_of(self.run)
        signals = run.read(run.frames - min(run.frames // 4, _SPECTRUM_SAMPLES), run.frames)
        truth = scorer.truth(scorer.target)
        before = total_spectrum(signals[truth], run.rate) if truth else run.summary.get("baseline_spectrum")
        after = total_spectrum(signals[scorer.target], run.rate)
        return None if before is None or after is None else (np.array(before, dtype=float), after)

    def band_attenuation(self) -> tuple[Array, Array]:
        """NaN for a band with next to no noise, where the microphone's own would be all that shows."""
        assert self.spectra
        (centres, before), (_, after) = (third_octaves(power, self.run.rate) for power in self.spectra)
        return centres, np.where(before > 1e-4 * before.max(), decibels(before, after), np.nan)
