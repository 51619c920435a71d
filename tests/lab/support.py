"""Signals and yardsticks for the tests, made with SciPy alone."""

from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal

ROOT = Path(__file__).resolve().parents[2]
RATE = 2000
LONG_DUCT = {"length": 6, "reference_mics": [0.6], "speakers": [5.2], "error_mics": [5.95]}


def outside_data(name):
    file = ROOT.parent / "shared" / "data" / name
    if not file.exists():
        pytest.skip(f"{name} carries no licence, so it is not part of the project")
    return file


def duct_path(
    source,
    mic,
    length=3.4,
    reflection=(0.7, -0.6),
    rate=RATE,
    taps=512,
    cutoff=None,
    latency=0.001,
    celsius=20,
):
    hertz = np.fft.rfftfreq(16 * taps, 1 / rate)
    k = 2 * np.pi * hertz / (343.215 * np.sqrt((273.15 + celsius) / 293.15)) - 0.02j * np.sqrt(hertz / 200)
    near, far = sorted((source, mic))
    r0, r1 = reflection
    air = np.exp(-1j * k * (far - near)) * (1 + r0 * np.exp(-2j * k * near))
    air *= (1 + r1 * np.exp(-2j * k * (length - far))) / (1 - r0 * r1 * np.exp(-2j * k * length))
    for design in ((2, 60, "high"), (8, cutoff or 0.4 * rate)):
        air *= signal.sosfreqz(signal.butter(*design, fs=rate, output="sos"), hertz, fs=rate)[1]
    return np.fft.irfft(air * np.exp(-2j * np.pi * hertz * latency))[:taps]


PRIMARY, SECONDARY = duct_path(0.05, 3.35), duct_path(2.9, 3.35)


def through(path, x):
    return signal.lfilter(path, 1, x) if len(x) < 2000 else signal.fftconvolve(x, path)[: len(x)]


def through_all(paths, x):
    """(taps, outputs, inputs) on (samples, inputs)."""
    return np.stack([sum(map(through, row.T, x.T)) for row in paths.transpose(1, 0, 2)], axis=1)


def over_40_hz(x, rate=RATE):
    """What figures go by under `band: auto`."""
    return signal.sosfilt(signal.butter(8, 40, "high", fs=rate, output="sos"), x, axis=0)


def with_mic_noise(clean, snr_db, rng):
    return clean + np.sqrt(np.mean(clean**2, axis=0)) * 10 ** (-snr_db / 20) * rng.standard_normal(
        clean.shape
    )


def db(before, after):
    return 10 * np.log10(np.mean(np.square(before)) / np.mean(np.square(after)))


def block_powers(x, size):
    return np.mean(x[: len(x) // size * size].reshape(len(x) // size, -1) ** 2, axis=1)


def regressors(r, taps):
    return linalg.toeplitz(r, np.r_[r[0], np.zeros(taps - 1)])


def joint_regressors(secondary, x, taps):
    """(samples, mics, taps * speakers * references), in the order of Controller.weights."""
    _, mics, speakers = secondary.shape
    rows = np.empty((len(x), mics, taps, speakers, x.shape[1]))
    for mic, speaker, reference in np.ndindex(mics, speakers, x.shape[1]):
        rows[:, mic, :, speaker, reference] = regressors(
            through(secondary[:, mic, speaker], x[:, reference]), taps
        )
    return rows.reshape(len(x), mics, -1)


def ridge(rows, targets, delta):
    return np.linalg.solve(np.eye(rows.shape[1]) / delta + rows.T @ rows, rows.T @ targets)


def best_fixed_db(x, d, secondary, taps=250):
    if x.ndim == 1:
        x, d, secondary = x[:, None], d[:, None], secondary[:, None, None]
    settled = len(secondary) + taps
    rows = joint_regressors(secondary, x, taps)[settled:]
    rows, d = rows.reshape(-1, rows.shape[2]), d[settled:].ravel()
    return db(d, d + rows @ ridge(rows, -d, 1e10 / np.sum(rows[:, 0] ** 2)))


def fan_noise(samples, rate, blade, seed=1):
    """Of unit rms, and it loops: 50 to 500 Hz, and 18 dB over that a wandering tone with two harmonics."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(samples))
    band = signal.butter(6, [50, 500], "bandpass", fs=rate, output="sos")
    noise = np.fft.irfft(spectrum * signal.sosfreqz(band, len(spectrum), fs=rate)[1])
    if blade:
        turn, seconds = 2 * np.pi * np.arange(samples) / samples, samples / rate
        wander = sum(np.sin(round(seconds / period) * turn) * period for period in (4, 11)) * 0.005 * blade
        phase = round(blade * seconds) * turn + wander
        tones = np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.3 * np.sin(3 * phase)
        noise = noise / noise.std() + 8 * tones / tones.std()
    return noise / noise.std()


def hard_noises(seconds=15):
    """Name to signal, of about unit level where it sounds."""
    rng = np.random.default_rng(5)
    samples = seconds * RATE
    time = np.arange(samples) / RATE
    white = rng.standard_normal(samples)
    band = signal.sosfilt(signal.butter(4, [50, 500], "bandpass", fs=RATE, output="sos"), white)
    return {
        "white": white,
        "band": band,
        "tone": np.sin(2 * np.pi * 120 * time),
        "tones": sum(np.sin(2 * np.pi * hertz * time + hertz) for hertz in (90, 180, 270, 433)),
        "gliding": signal.chirp(time, 80, seconds, 400),
        "wobbling": np.sin(2 * np.pi * (200 * time + 20 * np.sin(time))),
        "impulsive": rng.standard_normal(samples) * np.where(rng.random(samples) < 0.01, 10, 0.1),
        "clicks": rng.standard_normal(samples) * (rng.random(samples) < 0.005),
        "stop-start": band * (time % 3 < 2),
        "after-silence": white * (time > 4),
        "after-near-silence": white * np.where(time > 4, 1, 1e-4),
        "slow-start": band * np.clip(time - 4, 1e-4, 1),
        "faint": 1e-4 * band,
        "huge": 3e4 * band,
    }
