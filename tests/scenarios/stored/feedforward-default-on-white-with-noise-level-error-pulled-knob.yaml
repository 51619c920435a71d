config:
  rate: 1500
  duration: 14
  simulation:
    duct:
      length: 5.84
      reflection: [-0.72, 0.79]
      latency: 0.001
      speakers: [5.2]
      error_mics: [5.79]
      reference_mics: []
      virtual_mics: []
    snr_db: 30
    fan: true
    seed: 1297
  noise: {kind: white, level: 0.03}
  controller: {structure: feedforward, taps: 100}
  model: exact
  schedule:
  - {at: 0.5, do: noise-level, level: 0.09, over: 0}
  - {at: 2.2, do: unplug, channel: error_1}
  - {at: 10.5, do: amplifier, gain_db: 4.96, over: 1}
commands:
- - 5.21
  - {model: identify}
