config:
  rate: 1000
  duration: 15
  simulation:
    duct:
      length: 6.64
      reflection: [-0.47, -0.46]
      latency: 0.002
      speakers: [5.78, 5.33]
      error_mics: [6.59, 6.29]
      reference_mics: [0.66]
      virtual_mics: []
    snr_db: 50
    fan: true
    seed: 1192
    stray_tone: {frequency: 165, level_db: -5}
  noise:
    kind: fan
    frequencies: [159]
    level: 0.03
  controller: {structure: feedforward}
  model: identify
  identification: {follow: true}
  schedule:
  - {at: 6.87, do: amplifier, gain_db: 8.31, over: 0}
  - {at: 13.38, do: unplug, channel: control_1}
commands:
- [13.58, freeze]
