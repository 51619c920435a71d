"""Beside its peers, at 250 taps. Ours includes its paths and the loop; theirs is the update alone."""

from collections.abc import Callable

import adafilt
import numpy as np
import padasip
from pyroomacoustics import adaptive
from scipy.linalg import blas

import ancd
from ancd.native import kernels_name, lib
from ancd.studies.bench import PATH_TAPS, workload

from .timing import fastest, show

TAPS, PEER_SAMPLES = 250, 300
# For each of two filters in steady noise: 4 in the rotations, 1 for the weights and 3.5 for dot products.
# Then 2 for the output, and three path filters.
MULTIPLY_ADDS = (2 * 8.5 + 2) * TAPS + 3 * PATH_TAPS
SECONDARY, X, D = workload()
ROWS = np.lib.stride_tricks.sliding_window_view(X[:, 0], TAPS)[:PEER_SAMPLES, ::-1].copy()
PAIRS = list(zip(ROWS[:, 0].tolist(), D[TAPS:, 0].tolist(), strict=False))


def pyroomacoustics_rls() -> None:
    rls = adaptive.RLS(TAPS, lmbd=1, dtype=np.float32)
    for x, d in PAIRS:
        rls.update(x, d)


def adafilt_filter(kind: type) -> Callable[[], None]:
    def run() -> None:
        adaptive_filter = kind(TAPS)
        for x, d in PAIRS:
            adaptive_filter.adapt(x, d - adaptive_filter.filt(x))

    return run


def padasip_rls() -> None:
    rls = padasip.filters.FilterRLS(TAPS, mu=1, w="zeros")
    for row, (_, d) in zip(ROWS, PAIRS, strict=True):
        rls.adapt(d, row)


def blas_rls() -> None:
    """On one triangle of P, in place."""
    P, w = np.eye(TAPS, order="F"), np.zeros(TAPS)
    for h, (_, d) in zip(ROWS, PAIRS, strict=True):
        gain = blas.dsymv(1.0, P, h)
        scale = 1 / (1 + blas.ddot(gain, h))
        w = blas.daxpy(gain, w, a=scale * (d - blas.ddot(h, w)))
        P = blas.dsyr(-scale, gain, a=P, overwrite_a=True)


def ours() -> None:
    ancd.simulate(ancd.Controller("mixed-rls", TAPS, SECONDARY), X, D)


def main() -> None:
    rivals = {
        "pyroomacoustics RLS, float32": pyroomacoustics_rls,
        "adafilt RLS": adafilt_filter(adafilt.RLSFilter),
        "padasip RLS": padasip_rls,
    }
    others = {"adafilt LMS": adafilt_filter(adafilt.LMSFilter), "covariance RLS through BLAS": blas_rls}
    seconds = fastest({"ours": ours} | rivals | others)
    sample = seconds.pop("ours") / len(X)
    ratios = {name: taken / PEER_SAMPLES / sample for name, taken in seconds.items()}
    show(f"mixed-rls, {kernels_name()}", 1e6 * sample, "us")
    for name, taken in seconds.items():
        show(name, 1e6 * taken / PEER_SAMPLES, "us")
    show("over the fastest RLS peer", min(map(ratios.__getitem__, rivals)), "times", least=200)
    show("over BLAS", ratios["covariance RLS through BLAS"], "times", least=30)
    peak = max(lib.ancd_peak_multiply_adds() for _ in range(5))
    show("the core's peak multiply-adds", peak / 1e9, "G/s")
    show("our share of that", 100 * MULTIPLY_ADDS / sample / peak, "%")
