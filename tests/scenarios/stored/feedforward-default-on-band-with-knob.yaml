config:
  rate: 1000
  duration: 14
  simulation:
    duct:
      length: 7.34
      reflection: [-0.74, -0.85]
      latency: 0.001
      speakers: [6.49]
      error_mics: [7.29]
      reference_mics: [0.73]
      virtual_mics: []
    snr_db: 50
    fan: true
    seed: 740
    turbulence_db: -12
  noise:
    kind: band
    band: [80, 300]
    level: 0.03
  controller: {structure: feedforward, band: full}
  model: identify
  schedule:
  - {at: 9.57, do: amplifier, gain_db: 1.61, over: 0}
