# An amplifier returns turned down.
config:
  rate: 2000
  duration: 15
  simulation:
    duct:
      length: 4.35
      reflection: [-0.37, 0.75]
      latency: 0.0005
      speakers: [3.65, 3.2]
      error_mics: [4.3, 4.0]
      reference_mics: [0.43, 0.73]
      virtual_mics: []
    snr_db: 30
    fan: true
    seed: 2084
  noise: {kind: white, level: 0.1}
  controller: {structure: feedback, taps: 64}
  model: exact
  identification: {follow: false}
  schedule:
  - {at: 0.47, do: unplug, channel: control_1}
  - {at: 3.47, do: plug, channel: control_1}
  - {at: 2.02, do: amplifier, gain_db: -7.84, over: 0}
  - {at: 8.88, do: reset}
  - {at: 10.76, do: noise-level, level: 0.05, over: 0}
