config:
  rate: 1000
  duration: 17
  simulation:
    duct:
      length: 4.85
      reflection: [0.87, -0.77]
      latency: 0.0005
      speakers: [4.09, 3.64]
      error_mics: [4.8, 4.5]
      reference_mics: [0.48]
      virtual_mics: []
    snr_db: 50
    fan: false
    seed: 496
  noise:
    kind: band
    band: [80, 300]
    level: 0.1
  controller: {structure: feedforward, algorithm: kalman, taps: 200}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 2.8, do: unplug, channel: control_2}
  - {at: 5.75, do: delay, samples: 13}
  - {at: 7.72, do: talk, level_db: -5.8, over: 0.2}
  - {at: 14.84, do: unplug, channel: control_1}
  - {at: 17.84, do: plug, channel: control_1}
