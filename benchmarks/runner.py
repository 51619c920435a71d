"""One side of `release.py`, for either version: a turn for each line of input, and its seconds."""

import sys
import time

import numpy as np

import ancd
from ancd.acoustics.duct import Duct
from ancd.arrays import convolve

references, speakers, mics, taps, samples, turns = map(int, sys.argv[1:])
duct, rng = Duct(), np.random.default_rng(0)
error_mics = duct.error_mics if mics == 1 else list(np.linspace(1.0, 3.35, mics))
places = duct.speakers if speakers == 1 else list(np.linspace(0.7, 2.9, speakers))
sources = list(duct.source + 0.1 * np.arange(references))
window = 24 * taps * max(references * speakers // mics, 1)  # the default
warm = taps + window * 5 // 4  # by then both filters have had a turn
x = rng.standard_normal((warm + turns * samples, references))
d = convolve(duct.response(2000, sources, error_mics), x) + 0.03 * rng.standard_normal((len(x), mics))
controller = ancd.Controller(
    "mixed-rls", taps, duct.response(2000, places, error_mics)[:256], references=references, window=window
)
ancd.simulate(controller, x[:warm], d[:warm])
for start in range(warm, len(x), samples):
    input()
    began = time.thread_time()
    ancd.simulate(controller, x[start : start + samples], d[start : start + samples])
    print(time.thread_time() - began, flush=True)
