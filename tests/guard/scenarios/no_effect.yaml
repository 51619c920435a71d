# The amplifier is off for half a second, and no dither plays that the monitor could miss.
config:
  rate: 2000
  duration: 6
  simulation: {snr_db: 40}
  noise: {frequencies: [200], level: 0.01}
  controller: {algorithm: fxlms, taps: 32}
  model: exact
  schedule:
  - {at: 3, do: unplug, channel: control_1}
  - {at: 3.5, do: plug, channel: control_1}
