"""The two noises of a Kalman filter, from what a model leaves of a probe."""

import numpy as np

from ..arrays import Array
from ..dsp.spectra import power_spectrum, transfer


def estimate_noises(secondary: Array, residual: Array) -> tuple[float, float]:
    """Q and R of a Kalman filter, such that Q |S|^2 + R best fits the residual's spectrum."""
    size = min(512, len(residual) // 4 * 2)  # long enough to show the duct's notches
    heard = power_spectrum(residual, size).mean(axis=1)[1:-1] * size / 2
    gain = np.sum(np.abs(transfer(secondary, size)) ** 2, axis=(1, 2))[1:-1] / secondary.shape[1]
    # Past a share of 4, whitening costs more attenuation than it gains calm.
    ratios = np.linspace(0, 4, 41) / gain.mean()
    shapes = 1 + np.outer(ratios, gain)
    levels = np.maximum(np.mean(heard / shapes, axis=1), 1e-30)
    best = int(np.argmin(np.log(levels) + np.mean(np.log(shapes), axis=1)))  # Whittle's likelihood
    return float(ratios[best] * levels[best]), float(levels[best])
