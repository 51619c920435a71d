config:
  rate: 2000
  duration: 14
  simulation:
    duct:
      length: 4.34
      reflection: [-0.68, 0.83]
      latency: 0.0005
      speakers: [3.51]
      error_mics: [4.29]
      reference_mics: [0.43]
      virtual_mics: []
    snr_db: 40
    fan: true
    seed: 997
  noise: {kind: white, level: 0.03}
  controller: {structure: feedforward, algorithm: rls}
  model: identify
  identification: {follow: true}
  schedule:
  - {at: 1.42, do: temperature, celsius: 6, over: 3}
  - {at: 9.83, do: delay, samples: 16}
  - {at: 11.86, do: talk, level_db: 5.11, over: 6}
  - {at: 12.31, do: delay, samples: 16}
commands:
- - 4.61
  - {}
- - 7.47
  - {controller.taps: 120}
