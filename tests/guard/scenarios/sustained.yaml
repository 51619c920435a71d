# The knob goes up by 10 dB under a frozen filter, which leaves a tone just too soft for a burst.
config:
  rate: 2000
  duration: 7
  simulation: {snr_db: 40}
  noise: {frequencies: [120], level: 0.03}
  controller: {taps: 32}
  model: exact
  schedule:
  - {at: 3, do: freeze}
  - {at: 4, do: amplifier, gain_db: 10}
