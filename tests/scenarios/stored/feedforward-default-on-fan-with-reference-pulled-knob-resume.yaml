# The error microphones barely hear the output.
config:
  rate: 1000
  duration: 15
  simulation:
    duct:
      length: 7.12
      reflection: [0.76, -0.74]
      latency: 0.002
      speakers: [6.33, 5.88]
      error_mics: [7.07, 6.77]
      reference_mics: [0.71]
      virtual_mics: []
    snr_db: 20
    fan: true
    seed: 2786
    turbulence_db: -11
  noise:
    kind: fan
    frequencies: [155]
    level: 0.01
  controller: {structure: feedforward, taps: 100}
  model: exact
  schedule:
  - {at: 7.97, do: unplug, channel: reference_1}
  - {at: 10.97, do: plug, channel: reference_1}
  - {at: 9.05, do: amplifier, gain_db: 6.62, over: 1}
  - {at: 10.15, do: resume}
  - {at: 12.67, do: unplug, channel: error_1}
  - {at: 12.87, do: plug, channel: error_1}
