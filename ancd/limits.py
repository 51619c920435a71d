"""Limits that the config, the command line and the results state. `--help` may import nothing heavier."""

MAX_TAPS = 16384
MIN_RATE, MAX_RATE = 200, 48000  # the controller's, in Hz
MAX_MICS = 24  # of all kinds together
ABOVE_BAND = 0.38  # of the rate: from there on a card's resampler lets next to nothing through
