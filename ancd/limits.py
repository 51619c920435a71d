"""Limits that both the config and the command line state. `--help` may import nothing heavier."""

MAX_TAPS = 16384
MIN_RATE, MAX_RATE = 200, 48000  # the controller's, in Hz
MAX_MICS = 24  # of all kinds together
