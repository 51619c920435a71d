config:
  rate: 2000
  duration: 10
  simulation:
    duct:
      length: 5.78
      reflection: [-0.36, 0.79]
      latency: 0.0005
      speakers: [4.98]
      error_mics: [5.73]
      reference_mics: [0.58]
      virtual_mics: []
    snr_db: 40
    fan: false
    seed: 597
  noise:
    frequencies: [100, 170]
    level: 0.03
  controller: {structure: feedforward, taps: 32}
  model: exact
  identification: {follow: true}
  schedule:
  - {at: 1.37, do: talk, level_db: 9.39, over: 6}
  - {at: 3.43, do: shift-reference, samples: 1}
  - {at: 5.19, do: shift-reference, samples: 1}
  - {at: 8.9, do: unplug, channel: control_1}
  - {at: 13.9, do: plug, channel: control_1}
commands:
- - 3.9
  - controller.band: [70, 250]
- - 7.79
  - {controller.taps: 120}
- - 8.33
  - {baseline: 2}
