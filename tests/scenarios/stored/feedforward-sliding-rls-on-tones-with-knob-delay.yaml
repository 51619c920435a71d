config:
  rate: 1000
  duration: 12
  simulation:
    duct:
      length: 3.77
      reflection: [0.78, -0.69]
      latency: 0.0005
      speakers: [3.15]
      error_mics: [3.72]
      reference_mics: [0.38]
      virtual_mics: []
    snr_db: 30
    fan: false
    seed: 521
  noise:
    frequencies: [129, 219]
    level: 0.003
  controller: {structure: feedforward, algorithm: sliding-rls, taps: 32}
  model: exact
  identification: {follow: true}
  safety: {on_divergence: recover, output_limit: 0.2}
  schedule:
  - {at: 6.1, do: amplifier, gain_db: 7.66, over: 0}
  - {at: 9.43, do: delay, samples: 17}
commands:
- - 5.45
  - {noise.level: 0.006}
- - 7.34
  - {baseline: 2}
