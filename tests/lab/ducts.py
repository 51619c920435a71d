"""Fan ducts for the simulator, and how a run on one sounded. Nothing here takes ancd's word."""

import numpy as np

from support import LONG_DUCT, block_powers


def duct(length, reflection=(0.7, -0.6), **more):
    places = {"reference_mics": [round(0.1 * length, 2)], "speakers": [round(length - 0.7, 2)]}
    return places | {"length": length, "error_mics": [length - 0.05], "reflection": list(reflection)} | more


# Rate and geometry. The two shortest have no time to spare for converters, nor for a rate of 2 kHz.
TEN_DUCTS = [
    (2000, LONG_DUCT),
    (2000, LONG_DUCT | {"reflection": [0.9, -0.9]}),
    (1000, duct(8)),
    (1500, duct(7, (0.8, 0.5))),
    (2000, duct(5.4, latency=0.002)),
    (2000, duct(4, (0.5, -0.8))),
    (3000, duct(8, (-0.6, 0.9))),
    (4000, duct(3, (0.9, -0.5), latency=0.0005)),
    (8000, duct(2, (0.4, -0.6), latency=0.0002, speakers=[1.7])),
    (8000, duct(5, (0.7, 0.7))),
]


def fan_duct(number=0, seed=None, **simulation):
    rate, geometry = TEN_DUCTS[number]
    rig = {"duct": geometry, "snr_db": 40, "seed": number if seed is None else seed, "fan": True}
    return {"rate": rate, "simulation": rig | simulation, "noise": {"level": 0.03}}


def sound(run):
    """At the error microphone, without its turbulence."""
    windy = "turbulence_1" in run.summary["channels"]
    return run.signal("error_1") - (run.signal("turbulence_1") if windy else 0)


def attenuation_db(run, seconds):
    """Block by block."""
    size = round(seconds * run.summary["rate"])
    with np.errstate(divide="ignore"):
        return 10 * np.log10(block_powers(run.signal("disturbance_1"), size) / block_powers(sound(run), size))


def power_between(signal, rate, low, high):
    hertz = np.fft.rfftfreq(len(signal), 1 / rate)
    return np.sum(np.abs(np.fft.rfft(signal * np.hanning(len(signal))))[(low <= hertz) & (hertz < high)] ** 2)
