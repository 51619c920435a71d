config:
  rate: 1500
  duration: 17
  simulation:
    duct:
      length: 5.42
      reflection: [0.46, -0.72]
      latency: 0.001
      speakers: [4.63]
      error_mics: [5.37]
      reference_mics: []
      virtual_mics: []
    snr_db: 40
    fan: true
    seed: 1575
  noise: {kind: band, level: 0.03}
  controller: {structure: feedforward}
  model: exact
  schedule:
  - {at: 7.82, do: unplug, channel: error_1}
  - {at: 8.82, do: plug, channel: error_1}
  - {at: 14.52, do: delay, samples: 8}
commands:
- - 6.58
  - {noise.level: 0.06}
- - 8.77
  - controller.band: [70, 250]
