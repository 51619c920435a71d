"""A duct with several noise sources, loudspeakers and microphones, made with SciPy alone."""

from dataclasses import dataclass

import numpy as np

from support import RATE, db, duct_path, fan_noise, through_all, with_mic_noise


def places(speakers, mics):
    """In metres, for the default duct."""
    return np.linspace(2.9, 0.7, speakers).tolist(), np.linspace(3.35, 1.0, mics).tolist()


def paths(sources, mics):
    return np.array([[duct_path(at, mic) for at in sources] for mic in mics]).transpose(2, 0, 1)


@dataclass
class Scene:
    x: np.ndarray
    d: np.ndarray
    secondary: np.ndarray

    def attenuation_db(self, error, start, stop):
        part = slice(int(start * RATE), int(stop * RATE))
        return db(self.d[part], error[part])


def scene(size, noise, seconds, moves_at=None, doubles_at=None):
    """Each source is a reference, and is `band` noise or a `fan` with its own speed. A move is by 20 cm.

    The noise was on before the scene begins.
    """
    references, (speakers, mics) = size[0], places(*size[1:])
    sources, samples = 0.05 + 0.1 * np.arange(references), (seconds + 1) * RATE
    blades = [97 + 23 * i if noise == "fan" else 0 for i in range(references)]
    x = 0.1 * np.stack([fan_noise(samples, RATE, blade, seed) for seed, blade in enumerate(blades)], axis=1)
    time = np.arange(samples)[:, None] / RATE - 1
    level = 1 + (time >= (doubles_at or np.inf))
    d = through_all(paths(sources, mics), x)
    hiss = with_mic_noise(d, 40 if noise == "fan" else 30, np.random.default_rng(99)) - d
    before, after = (through_all(paths(sources + by, mics), level * x) for by in (0, 0.2))
    d = np.where(time >= (moves_at or np.inf), after, before) + hiss
    return Scene((level * x)[RATE:], d[RATE:], paths(speakers, mics))


def simulated_rig(size):
    """A config for `ancd run`. Its reference microphones all hear the one source."""
    speakers, mics = places(*size[1:])
    duct = {
        "length": 6,
        "reference_mics": np.linspace(0.3, 1.0, size[0]).tolist(),
        "speakers": [at + 2.6 for at in speakers],
        "error_mics": [at + 2.6 for at in mics],
    }
    return {"simulation": {"duct": duct, "snr_db": 40}, "noise": {"kind": "band", "level": 0.03}}


# Two of each kind, near one another, so that the filter is easily ill-conditioned.
CLOSE_PAIRS = {
    "simulation": {
        "duct": {
            "length": 6,
            "reference_mics": [0.6, 0.9],
            "speakers": [4.8, 5.2],
            "error_mics": [5.6, 5.95],
        },
        "snr_db": 50,
    },
    "noise": {"level": 0.03},
}


def warming(degrees, seconds):
    step = {"at": 5, "do": "temperature", "celsius": 20 + degrees, "over": seconds}
    return {"duration": 5 + seconds, "identification": {"follow": True}, "schedule": [step]}


def sweeping(hertz_a_second):
    noise = {"kind": "sweep", "band": [80, 400], "period": 640 / hertz_a_second, "level": 0.03}
    return {"duration": 32, "noise": noise}


def card_rig(size):
    """The same for the virtual card: the options of its duct, and a config."""
    duct, (references, speakers, mics) = simulated_rig(size)["simulation"]["duct"], size
    shape = {
        "length": 6,
        "speakers": (0.05, *duct["speakers"]),
        "mics": (*duct["error_mics"], *duct["reference_mics"]),
        "taps": 512,
    }
    channels = {
        "error": list(range(1, mics + 1)),
        "reference": list(range(mics + 1, mics + references + 1)),
        "control": list(range(2, speakers + 2)),
        "noise": 1,
    }
    return shape, {"audio": {"device": "duct", "channels": channels}, "noise": {"level": 0.03}}
