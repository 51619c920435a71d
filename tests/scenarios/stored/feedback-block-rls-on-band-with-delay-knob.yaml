config:
  rate: 2000
  duration: 15
  simulation:
    duct:
      length: 4.75
      reflection: [-0.77, 0.52]
      latency: 0.0005
      speakers: [4.08, 3.63]
      error_mics: [4.7, 4.4]
      reference_mics: [0.48]
      virtual_mics: []
    snr_db: 20
    fan: true
    seed: 481
    loudspeaker: {resonance: 83, rated_drive: 0.05}
  noise: {kind: band, level: 0.03}
  controller: {structure: feedback, algorithm: block-rls}
  model: identify
  schedule:
  - {at: 6.91, do: delay, samples: 16}
  - {at: 12.61, do: amplifier, gain_db: 10.0, over: 0}
commands:
- [5.24, reset]
