config:
  rate: 3000
  duration: 11
  simulation:
    duct:
      length: 7.12
      reflection: [-0.52, -0.52]
      latency: 0.001
      speakers: [6.38, 5.93]
      error_mics: [7.07, 6.77]
      reference_mics: []
      virtual_mics: []
    snr_db: 50
    fan: true
    seed: 1837
  noise:
    frequencies: [273]
    level: 0.003
  controller: {structure: feedforward}
  model: identify
  schedule:
  - {at: 1.0, do: unplug, channel: control_2}
  - {at: 1.95, do: shift-reference, samples: 4}
  - {at: 5.06, do: unplug, channel: error_2}
  - {at: 8.06, do: plug, channel: error_2}
commands:
- [2.32, reset]
- - 4.49
  - {}
