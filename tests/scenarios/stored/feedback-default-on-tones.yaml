# The error microphones barely hear the output.
config:
  rate: 2000
  duration: 15
  simulation:
    duct:
      length: 4.5
      reflection: [-0.68, 0.81]
      latency: 0.001
      speakers: [3.71]
      error_mics: [4.45]
      reference_mics: [0.45]
      virtual_mics: []
    snr_db: 50
    fan: true
    seed: 2568
    turbulence_db: -14
  noise:
    frequencies: [140]
    level: 0.01
  controller: {structure: feedback, band: full}
  model: identify
  identification: {follow: true}
  schedule: []
commands:
- [1.18, freeze]
- - 11.72
  - {controller.taps: 48}
- [13.21, resume]
