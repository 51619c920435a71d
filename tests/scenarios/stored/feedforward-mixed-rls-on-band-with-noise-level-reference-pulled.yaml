config:
  rate: 3000
  duration: 14
  simulation:
    duct:
      length: 5.35
      reflection: [-0.75, -0.54]
      latency: 0.001
      speakers: [4.71]
      error_mics: [5.3]
      reference_mics: [0.54, 0.83]
      virtual_mics: []
    snr_db: 30
    fan: true
    seed: 1105
    turbulence_db: -13
    stray_tone: {frequency: 487, level_db: -3}
  noise:
    kind: band
    band: [80, 300]
    level: 0.01
  controller: {structure: feedforward, algorithm: mixed-rls, band: full}
  model: identify
  schedule:
  - {at: 2.47, do: noise-level, level: 0.03, over: 0}
  - {at: 10.13, do: unplug, channel: reference_2}
  - {at: 15.13, do: plug, channel: reference_2}
commands:
- - 1.95
  - {identification.follow: false}
